"""`srbmodel fit` and `srbmodel continue`, as a user meets them."""

import json
import re
import shutil
import subprocess
import sys
import weakref

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import srbmodel
from srbmodel.api import store
from srbmodel.core.registry import model_named
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.stanli_engine import StanliEngine
from srbmodel.runs import write
from tests.tiny import tiny_config


@pytest.fixture
def world(births_run, tmp_path):
    return shutil.copytree(births_run.path.parent / "world", tmp_path / "world")


@pytest.fixture
def small(tmp_path):
    return tiny_config("births", tmp_path / "small", places=3)


@pytest.fixture(scope="module")
def small_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    config = tiny_config("births", folder / "small", places=3)
    return srbmodel.fit(config, folder / "run", engine="stanli")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def without_a_fertility_series(world):
    places, table = (pd.read_csv(world / f"{name}.csv") for name in ("places", "fertility"))
    table[table["place"] != places.query("at_risk")["place"].iloc[0]].to_csv(
        world / "fertility.csv", index=False
    )


def with_a_negative_count(world):
    (world / "observations.csv").write_text("place,year,males,females\nP001,2000,-5,100\n")


BAD_INPUT = [
    (lambda w: edit(w / "config.toml", "chains", "chians"), "did you mean `sampling.chains`"),
    (lambda w: edit(w / "config.toml", "chains = 2", "chains = 1"), "`sampling.chains` is 1"),
    (lambda w: edit(w / "config.toml", '"births"', '"birth"'), "it is 'birth'"),
    (lambda w: edit(w / "config.toml", '"births"', "births"), "not valid TOML"),
    (lambda w: edit(w / "config.toml", "[data]", "[priors]\nro = {upper = 1}\n[data]"), "try rho"),
    (lambda w: edit(w / "config.toml", "[data]", "at_risk = ['Oz']\n[data]"), "names 'Oz'"),
    (lambda w: edit(w / "config.toml", "births.csv", "absent.csv"), "absent.csv: cannot be read"),
    (lambda w: edit(w / "observations.csv", "srb", "sbr"), "srb"),
    (lambda w: edit(w / "observations.csv", "\nP", "\nNowhere"), "row 2, column 'place'"),
    (lambda w: (w / "observations.csv").write_text(""), "empty"),
    (lambda w: (w / "config.toml").write_text("\n"), "config.toml: is empty"),
    (with_a_negative_count, "row 2, column 'males': '-5'"),
    (without_a_fertility_series, "no fertility series for 'P0"),
]


@pytest.mark.parametrize(("spoil", "cause"), BAD_INPUT)
def test_bad_input_stops_the_run_before_sampling(command, world, monkeypatch, spoil, cause):
    monkeypatch.delattr(Sampler, "sample")
    spoil(world)
    result = command("fit", world / "config.toml", "--out", world.parent / "run")
    assert result.status == 2
    assert cause in result.err
    assert [path.name for path in world.parent.iterdir()] == ["world"]


def test_a_fit_that_has_not_converged_says_so_everywhere(command, small, tmp_path):
    result = command("fit", small, "--out", tmp_path / "run", "--engine", "stanli", "--seed", 7)
    assert result.status == 3
    assert "NOT CONVERGED" in result.out and "srbmodel continue" in result.err
    assert "failed" not in result.err
    info = json.loads((tmp_path / "run" / "run.json").read_text())
    assert (info["format_version"], info["converged"], info["seed"]) == (3, False, 7)
    assert len(info["inputs"][0]["sha256"]) == 64
    for path in (tmp_path / "run" / "tables").iterdir():
        assert not pd.read_csv(path)["converged"].any()
    assert srbmodel.open_run(tmp_path / "run").draws.attrs["converged"] == "false"


def test_a_seed_reproduces_a_run_on_any_number_of_cores(births_run, world):
    edit(world / "config.toml", "chains = 2", "chains = 2\ncores = 1")
    again = srbmodel.fit(world / "config.toml", engine="stanli")
    for name in ("estimates", "parameters", "missing_births", "inflation", "projections"):
        pd.testing.assert_frame_equal(again.tables[name], births_run.tables[name])


def test_no_part_of_a_fit_takes_its_threads_from_the_machine(small, monkeypatch):
    def count_threads(*_):
        raise StopIteration({pool["num_threads"] for pool in threadpool_info()})

    monkeypatch.setattr(type(model_named("births")), "fit", count_threads)
    with threadpool_limits(2), pytest.raises(StopIteration) as stopped:
        srbmodel.fit(small, engine="stanli")
    assert stopped.value.value == {1}


def test_nothing_is_replaced_without_force_and_only_a_run_with_it(
    command, small, small_run, tmp_path
):
    shutil.copytree(small_run.path, tmp_path / "run")
    first = small_run.tables["estimates"]
    assert "--force" in command("fit", small, "--out", tmp_path / "run").err
    assert "is not a run" in command("fit", small, "--out", small.parent, "--force").err
    inside = shutil.copytree(small.parent, tmp_path / "run" / "mine") / "config.toml"
    assert "would be lost" in command("fit", inside, "--out", tmp_path / "run", "--force").err
    second = srbmodel.fit(small, tmp_path / "run", engine="stanli", seed=2, force=True)
    assert not first.equals(second.tables["estimates"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run", "small"]


@pytest.mark.slow
def test_an_interrupted_fit_spares_the_earlier_run_and_resumes(births_run, world, monkeypatch):
    out = shutil.copytree(births_run.path, world.parent / "run")
    before = contents(out)

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(write, "write_groups", interrupt)
        srbmodel.fit(world / "config.toml", out, engine="stanli", force=True)
    assert contents(out) == before

    monkeypatch.delattr(StanliEngine, "run")
    monkeypatch.delattr("srbmodel.models.births.particles.draw_particles")
    resumed = srbmodel.fit(world / "config.toml", out, engine="stanli", force=True)
    pd.testing.assert_frame_equal(resumed.tables["estimates"], births_run.tables["estimates"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "nuts"])
def test_continuing_converges_and_nuts_keeps_its_draws_so_far(command, tmp_path, method):
    config = tiny_config("births", tmp_path / "world", places=3, variant="2021")
    priors = "rho = { value = 0.9 }\nsigma_baseline = { value = 0.01 }\nomega = { value = 0.03 }"
    edit(config, "[data]", f"[priors]\n{priors}\n[data]")
    edit(config, "[sampling]", f'[sampling]\nmethod = "{method}"')
    short = srbmodel.fit(config, tmp_path / "short", engine="stanli")
    shutil.rmtree(config.parent)
    assert not short.converged
    assert command("continue", short.path, "--out", tmp_path / "long").status == 0
    long = srbmodel.open_run(tmp_path / "long")
    assert long.parameters.sizes["draw"] == 1000
    if method == "nuts":
        np.testing.assert_array_equal(
            long.parameters["sigma_eps"][:, :100], short.parameters["sigma_eps"]
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_is_read(world, encoding):
    from srbmodel.core.registry import load_config

    config = world / "config.toml"
    expected = load_config(config)
    config.write_bytes(
        config.read_text().replace("\n", "\r\n").replace(" = ", "\xa0=\xa0").encode(encoding)
    )
    assert load_config(config) == expected


@pytest.mark.parametrize("model", ["births", "mortality"])
@pytest.mark.slow
def test_the_templates_of_init_can_be_fitted(command, tmp_path, model):
    assert command("init", tmp_path, "--model", model).status == 0
    assert command("init", tmp_path, "--model", model).status == 2
    edit(tmp_path / "config.toml", "# draws =", "draws = 20\nchains = 2\n#")
    edit(tmp_path / "config.toml", "# level =", 'figures = "none"\n# level =')
    run = srbmodel.fit(tmp_path / "config.toml", tmp_path / "run", engine="stanli")
    assert set(run.tables["estimates"]["name"]) == {"Northland", "Southland"}
    assert run.tables["excluded"].empty


def test_help_loads_no_scientific_library():
    script = (
        "import sys\nfrom srbmodel.cli import main\ntry: main(['--help'])\n"
        "finally: print({'numpy', 'pandas', 'pydantic', 'matplotlib'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "refit" in printed and printed.endswith("set()\n")


def test_doctor_names_the_engine_and_the_missing_data(command, tmp_path):
    printed = command("doctor", "--data-dir", tmp_path).out
    assert "auto chooses" in printed and "not here" in printed
    assert re.search("india_srs +found", printed), "the project carries these official figures"
    assert re.search("hmd_births +not here", printed)


def test_many_draws_have_left_memory_before_the_figures_read_them_back(
    small, small_run, tmp_path, monkeypatch
):
    shutil.copytree(small_run.path / "stages", tmp_path / ".run.unfinished" / "stages")
    monkeypatch.setattr(write, "_PACKED_FROM_BYTES", 0)
    tabulated, ratios, in_memory = store.tabulated, [], []

    def watched(posterior, *arguments, **keys):
        ratios.append(weakref.ref(posterior.draws["srb"].values.base))
        return tabulated(posterior, *arguments, **keys)

    monkeypatch.setattr(store, "tabulated", watched)
    monkeypatch.setattr(store, "illustrate", lambda _: in_memory.append(ratios[0]() is not None))
    srbmodel.fit(small, out=tmp_path / "run", engine="stanli")
    assert in_memory == [False]
