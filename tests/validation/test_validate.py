"""`srbmodel validate`, on tiny simulated worlds."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from srbmodel.api.setup import write_world
from srbmodel.api.validate import validate
from srbmodel.core.files import read_csv
from srbmodel.inference import jobs
from srbmodel.models.births.simulate import simulated_world
from tests.tiny import tiny_config

EXERCISES = ["recent", "random"]
CHOSEN = [f"--exercise={name}" for name in EXERCISES]
QUICK = ("--repeats", 1, "--workers", 1, "--engine", "stanli")
PLACES = 6
FORECASTS = ["median", "lower", "upper", "last_observation", "regional_mean"]


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return tiny_config("births", tmp_path_factory.mktemp("validation") / "world", places=PLACES)


@pytest.fixture(scope="module")
def births(config):
    out = config.parent.parent / "out"
    return validate(config, out, exercises=EXERCISES, repeats=1, workers=1, engine="stanli")


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(jobs, "run_local", lambda *_: pytest.fail("a fit was started"))


def overall(validation):
    return validation.scores.query("subset == 'all' and by == 'all'").set_index("exercise")


@pytest.mark.slow
def test_a_true_model_predicts_its_own_world(tmp_path):
    config = tiny_config("births", tmp_path / "world")
    scores = overall(
        validate(config, tmp_path / "out", repeats=1, folds=2, workers=1, engine="stanli")
    )
    assert set(scores.index) == {"recent", "projection", "random", "inflation"}
    for _, row in scores.loc[["recent", "random"]].iterrows():
        assert 0 < row["missed_of_all_rows"] < 0.12
        assert 0.08 < row["below_80"] + row["above_80"] < 0.35
        assert row["median_absolute_error"] < row["regional_mean"]


def test_changing_the_left_out_ratios_changes_no_prediction(births, config, tmp_path):
    changed = shutil.copytree(config.parent, tmp_path / "world")
    rows = read_csv(changed / "observations.csv")
    rows.loc[rows["collected"] >= births.info["cutoff"], "srb"] *= 1.002
    rows.to_csv(changed / "observations.csv", index=False)
    again = validate(changed / config.name, tmp_path / "out", exercises="recent", engine="stanli")

    before = births.predictions.query("exercise == 'recent'")
    pd.testing.assert_frame_equal(again.predictions[FORECASTS], before[FORECASTS])
    assert (again.predictions["observed"] > before["observed"]).all()


def test_unconverged_fits_show_in_every_output(births, config, command, no_fitting):
    result = command("validate", config, "--out", births.path, "--force", *CHOSEN, *QUICK)
    assert result.status == 3
    assert "2 of 2 are already finished" in result.err
    for text in (result.out, (births.path / "summary.txt").read_text()):
        assert "NOT CONVERGED" in text and "SIMULATED" in text
    for name in ("scores", "predictions", "fits"):
        assert not read_csv(births.path / f"{name}.csv")["converged"].any()
    assert json.loads((births.path / "validation.json").read_text())["converged"] is False


def test_an_interrupted_validation_resumes_without_force(births, config, command, tmp_path):
    kept = shutil.copytree(births.path / "fits", tmp_path / "out" / "fits")
    next(kept.glob("*/random-1.*")).unlink()
    result = command("validate", config, "--out", kept.parent, *CHOSEN, *QUICK)
    assert "1 of 2 are already finished" in result.err
    assert (kept.parent / "scores.csv").read_text() == (births.path / "scores.csv").read_text()


def test_mortality_is_scored_by_age_without_the_rows_after_until(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = tiny_config("mortality", tmp_path / "world")
    command("validate", config, "--exercise", "recent", "--cutoff", 2000, "--until", 2012, *QUICK)
    out = tmp_path / "runs" / "validation-config"
    assert read_csv(out / "predictions.csv")["collected"].agg(["min", "max"]).tolist() == [
        2000,
        2012,
    ]
    rows = read_csv(tmp_path / "world" / "observations.csv")
    assert read_csv(out / "fits.csv")["training_rows"].item() == (rows["collected"] < 2000).sum()
    scores = read_csv(out / "scores.csv").set_index(["by", "group"])
    assert {"infant", "child"} <= set(scores.loc["age"].index)
    assert 0.02 < scores.loc[("all", "all"), "missed_of_all_rows"] < 0.25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--exercise", "latest"), "unknown exercise 'latest'"),
        (("--cutoff", 2050), "cut-off 2050 leaves nothing to predict"),
        (("--cutoff", 1900), "cut-off 1900 leaves nothing to fit"),
        (("--cutoff", 2000, "--exercise", "random"), "cut-off 2000 is for"),
        (("--until", 1900), "no observation collected up to 1900"),
        (("--share", 20), "between 0 and 1, not 20"),
        (("--repeats", 0), "at least 1, not 0"),
        (("--folds", 1), "at least 2, not 1"),
        (("--workers", 0), "at least 1, not 0"),
        (("--workers", 2, "--scheduler", "never used"), "one or the other"),
    ],
)
def test_bad_input_is_refused_before_any_fit(
    arguments, message, config, command, tmp_path, no_fitting
):
    result = command("validate", config, "--out", tmp_path / "out", *arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert not (tmp_path / "out").exists()


def test_no_folder_is_overwritten_unasked(births, config, command, no_fitting):
    assert "use --force" in command("validate", config, "--out", births.path).err
    assert "other files" in command("validate", config, "--out", config.parent, "--force").err
    assert "not a writable folder" in command("validate", config, "--out", config).err


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["2016", "transition", "levels"])
def test_the_other_births_variants(variant, tmp_path):
    config = tiny_config("births", tmp_path / "world", variant=variant)
    config.write_text(config.read_text() + "[priors]\nbaseline = { lower = 1, upper = 1.1 }")
    scores = overall(validate(config, tmp_path / "out", repeats=1, folds=2, workers=1))
    assert ("inflation" in scores.index) == (variant != "levels")
    assert scores.loc["random", "missed_of_all_rows"] < 0.15


@pytest.mark.long
def test_a_converged_validation_of_a_true_model_has_the_stated_coverage(command, tmp_path):
    world = simulated_world(80, np.random.default_rng(1), variant="2021")
    config = write_world(tmp_path / "world", "births", world)
    arguments = ("--exercise", "random", "--repeats", 2)
    result = command("validate", config, "--out", tmp_path / "out", *arguments)
    assert result.status == 0 and "Every fit has converged" in result.out
    assert 0.03 < read_csv(tmp_path / "out" / "scores.csv")["missed_of_all_rows"][0] < 0.07
