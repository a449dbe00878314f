"""DataFrames in the place of files, and runs that stay in memory."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import srbmodel
from srbmodel import InputError

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
COUNTS = pd.DataFrame(
    {"place": "Nepal", "year": [2001, 2002, 2003], "males": 5300, "females": [5000, 5010, 5020]}
)


def example(name):
    return pd.read_csv(EXAMPLES / f"{name}.csv")


@pytest.fixture(scope="module")
def in_memory(mortality_run, tmp_path_factory):
    """The same fit as `mortality_run`, from a dict of DataFrames."""
    world = mortality_run.path.parent / "world"
    config = tomllib.loads((world / "config.toml").read_text())
    config["data"] = {key: pd.read_csv(world / file) for key, file in config["data"].items()}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("empty"))
        run = srbmodel.fit(config, engine="stanli")
        assert list(Path.cwd().iterdir()) == []
    return run


def test_a_fit_of_dataframes_in_memory_is_the_fit_of_their_files(in_memory, mortality_run):
    assert in_memory.path is None and "in memory" in repr(in_memory)
    assert list(in_memory.tables) == list(mortality_run.tables)
    for name in ("estimates", "parameters", "residuals"):
        ours, theirs = (
            run.tables[name].drop(columns=["file", "row"], errors="ignore")
            for run in (in_memory, mortality_run)
        )
        pd.testing.assert_frame_equal(ours, theirs)
    assert {file.name for file in in_memory.inputs.files} >= {"DataFrame (observations)"}


def test_a_saved_run_is_whole_and_can_be_saved_again(in_memory, tmp_path):
    saved = in_memory.save(tmp_path / "first").save(tmp_path / "second")
    assert (saved.path / "report.html").is_file()
    for name, table in in_memory.tables.items():
        pd.testing.assert_frame_equal(saved.tables[name], table)
    xr.testing.assert_allclose(saved.draws, in_memory.draws)
    with pytest.raises(InputError, match="holds a run already"):
        in_memory.save(tmp_path / "first")
    with pytest.raises(InputError, match="inside itself"):
        saved.save(saved.path / "copy")


def test_a_run_in_memory_goes_wherever_a_stored_one_does(in_memory, mortality_run, tmp_path):
    places = in_memory.inputs.places.index[:2]
    groups = pd.DataFrame({"group": "Two", "place": places})
    pd.testing.assert_frame_equal(
        srbmodel.aggregate(in_memory, groups, [2000]),
        srbmodel.aggregate(mortality_run, {"Two": list(places)}, [2000]),
        rtol=1e-3,
    )
    assert not srbmodel.compare(in_memory, mortality_run).estimates["change"].any()
    assert srbmodel.export(in_memory, "trajectories", tmp_path / "draws.csv", draws=1).is_file()
    with pytest.raises(InputError, match="no folder"):
        srbmodel.write_report(in_memory)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("one-country", srbmodel.read),
        ("mortality", srbmodel.read),
        ("registered-births", lambda t: srbmodel.prepare_registered_births(t, place="NPL")),
        ("registered-deaths", lambda t: srbmodel.prepare_registered_deaths(t, place="NPL")),
        (
            "birth-histories",
            lambda t: srbmodel.prepare_survey_births(srbmodel.Survey(t, 2020, "NPL")),
        ),
        ("counts", lambda t: pd.DataFrame(srbmodel.read_samples(t, "year"))),
    ],
)
def test_a_dataframe_reads_as_its_file_does(name, read):
    found = (read(table) for table in (example(name), EXAMPLES / f"{name}.csv"))
    pd.testing.assert_frame_equal(*(getattr(each, "observations", each) for each in found))


@pytest.mark.parametrize(
    "changed",
    [
        COUNTS.set_index(["place", "year"]),
        COUNTS.set_index("year", drop=False),
        COUNTS.astype({"place": "category", "year": float, "males": "Int64", "females": "float32"}),
        COUNTS.assign(year=pd.PeriodIndex(COUNTS["year"].astype(str), freq="Y")),
        COUNTS.assign(year=pd.cut(COUNTS["year"], [2000, 2001, 2002, 2003])),
        COUNTS.pivot(index="place", columns="year"),
        COUNTS.reindex([0, 1, 7, 2]),
    ],
)
def test_any_shape_of_dataframe_means_the_same(changed):
    before = changed.copy()
    pd.testing.assert_frame_equal(srbmodel.read(changed), srbmodel.read(COUNTS))
    pd.testing.assert_frame_equal(changed, before)


def test_a_number_with_three_decimals_is_not_read_as_thousands():
    ratios = COUNTS[["place", "year"]].assign(srb=np.float32(1.062), se_log=0.01)
    assert srbmodel.read(ratios)["srb"].tolist() == [1.062] * 3


def test_an_error_names_the_row_by_its_index():
    wrong = COUNTS.assign(males=[5300, -1, 5300]).set_axis([30, 10, 20])
    with pytest.raises(InputError, match=r"^DataFrame, row 10, column 'males'.*negative"):
        srbmodel.read(wrong)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: srbmodel.read(COUNTS.iloc[:0]), "no rows"),
        (lambda: srbmodel.read(COUNTS.to_dict()), "path or a pandas DataFrame, not dict"),
        (lambda: srbmodel.fit(COUNTS), "TOML file or a dict"),
        (lambda: srbmodel.fit({"model": "births", "data": {"rows": COUNTS}}), "unknown key"),
    ],
)
def test_what_is_no_table_is_refused_in_words(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
