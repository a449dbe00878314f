"""Runs that a release stored keep opening, and damaged ones are refused in words."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import srbmodel
from srbmodel.inference.summaries import import_arviz
from srbmodel.places.regions import with_group_codes
from srbmodel.runs.folder import FORMAT_VERSION

STORED = Path(__file__).parents[1] / "stored"
RUNS = sorted(STORED.glob("format-*/*"))


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(STORED / "format-1" / "births", tmp_path / "run")


def test_each_model_has_a_fixture_of_the_current_format():
    names = sorted(path.name for path in STORED.glob(f"format-{FORMAT_VERSION}/*"))
    assert names == ["births", "groups", "mortality", "refit"], "run `python -m tests.write_stored`"


@pytest.mark.parametrize("path", RUNS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_run_opens_whole_and_can_be_used(path, tmp_path):
    run = srbmodel.open_run(path)
    assert all("converged" in table for table in run.tables.values())
    first = with_group_codes(run.tables["estimates"]).iloc[0]
    draws = run.draws["srb" if run.model == "births" else "ratio"]
    cell = draws.sel({name: first[name] for name in ("place", "year", "age") if name in first})
    assert float(cell.median()) == pytest.approx(first["median"], abs=1e-5)
    assert "rho" in run.to_arviz(predictive=False).posterior
    assert "rho" in import_arviz().from_netcdf(path / "posterior.nc").posterior
    assert "NOT CONVERGED" in repr(run) and "NOT CONVERGED" in run._repr_html_()

    assert srbmodel.write_report(run, tmp_path / "report.html").stat().st_size > 10_000
    assert len(srbmodel.aggregate(run, {"All": [first["place"]]}, ["2010-2012"]))
    assert (
        "estimates"
        in pd.ExcelFile(srbmodel.export(run, "xlsx", tmp_path / "a.xlsx"), "calamine").sheet_names
    )

    rows = run.inputs.observations.drop(columns=["year", "file", "row", "derived"])
    rows = rows.dropna(axis=1, how="all").head(4)
    if path.name == "groups":
        rows = pd.DataFrame({"province": ["Pelewick"], "order": "2+", "year": 2013})
        rows = rows.assign(boys=11_000, girls=9_000)
    again = srbmodel.refit(run, data=rows)
    assert again.variant == json.loads((path / "run.json").read_text())["config"].get("variant")
    assert len(again.inputs.observations) > len(rows)


@pytest.mark.parametrize("name", ["refit", "groups"])
def test_an_old_refit_no_longer_claims_the_wider_fits_sampling(name):
    run = srbmodel.open_run(STORED / "format-2" / name)
    inherited = run.tables["parameters"].set_index("parameter")["inherited"]
    assert "stanli" not in repr(run) and inherited["rho"]
    assert inherited.all() == (name == "refit")


def test_a_newer_format_is_refused(command, copy):
    info = json.loads((copy / "run.json").read_text())
    (copy / "run.json").write_text(json.dumps(info | {"format_version": 99}))
    result = command("report", copy)
    assert result.status == 2 and "format version 99" in result.err and "upgrade" in result.err


def cut(path):
    path.write_bytes(path.read_bytes()[:200])


@pytest.mark.parametrize("damage", [cut, Path.unlink])
@pytest.mark.parametrize(
    "name", ["draws.nc", "posterior.nc", "inputs/observations.csv", "run.json"]
)
def test_damage_is_named(copy, name, damage):
    damage(copy / name)
    with pytest.raises(srbmodel.InputError, match=name):
        len(srbmodel.open_run(copy).inputs.places)
