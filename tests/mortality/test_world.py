"""The stored fit of the real data against Alkema, Chao, You, Pedersen and Sawyer (2014)."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from evidence.compare_mortality import comparison
from srbmodel.inference.draws import SAMPLE, summarise
from srbmodel.models.mortality.fit import refit_places
from srbmodel.models.mortality.results.quantities import place_quantities
from srbmodel.runs.run import open_run
from tests.mortality.small_world import sampler

pytestmark = pytest.mark.real


@pytest.fixture(scope="module")
def run():
    return open_run(Path(__file__).parents[2] / "runs" / "world-mortality")


@pytest.fixture(scope="module")
def curve(run):
    return run.tables["curve"].set_index(["age", "mortality"]).sort_index()


def test_converged(run):
    assert run.converged


@pytest.mark.parametrize("place", ["IND", "SWE", "CHN", "NGA"])
def test_quantities_without_an_rhat_column_have_converged_too(run, place):
    quantities = place_quantities(run.parameters, run.draws, run.inputs, place)
    assert (
        summarise(quantities.sel(year=slice(1970, None)).to_dataarray(), 0.9)["rhat"].max() < 1.02
    )


@pytest.mark.parametrize(
    "age, mortality, published, tolerance",
    [
        ("infant", 20, 1.26, 0.03),
        ("infant", 5, 1.20, 0.03),
        ("child", 50, 1.01, 0.04),
        ("child", 5, 1.21, 0.04),
    ],
)
def test_curves_are_near_the_published_ones(curve, age, mortality, published, tolerance):
    assert curve["median"][age, mortality] == pytest.approx(published, abs=tolerance)


@pytest.mark.xfail(strict=True, reason="0.034 too high: see docs/mortality-results.md")
def test_infant_curve_is_near_the_published_one_at_150(curve):
    assert curve["median"]["infant", 150] == pytest.approx(1.15, abs=0.03)


def test_infant_curve_at_150_says_that_it_is_beyond_the_data(curve):
    assert curve["evidence"]["infant", 150] == "extrapolated"
    assert curve["median"]["infant", 150] == curve["median"]["infant", 100]


def test_india_is_flagged_for_female_disadvantage_in_2012(run):
    flags = run.tables["outliers"].query("place == 'IND' and year == 2012 and age == 'under5'")
    assert flags[["rule", "direction"]].values.tolist() == [[2013, "low"], [2014, "low"]]
    assert flags["upper"].iloc[0] < 0.92


def test_china_and_iran_read_as_no_data(run):
    for name in ("estimates", "excess", "rates"):
        rows = run.tables[name].query("place in ['CHN', 'IRN']")
        assert set(rows["place"]) == {"CHN", "IRN"}
        assert set(rows["evidence"]) == {"prior"}
    assert not run.tables["outliers"]["place"].isin(["CHN", "IRN"]).any()


@pytest.mark.parametrize("place", ["IND", "SWE", "EGY"])
def test_a_refit_reproduces_the_medians(run, place):
    inputs = run.inputs
    own = replace(
        inputs,
        places=inputs.places.loc[[place]],
        observations=inputs.observations[inputs.observations["place"] == place],
        covariates=inputs.covariates.sel(place=[place]),
    )
    again = refit_places(own, run.parameters, sampler(seed=2), 1000).draws["ratio"]
    stored = run.draws["ratio"].sel(place=[place]).load()
    years = {"year": slice(1970, None)}
    difference = again.sel(years).median(SAMPLE) - stored.sel(years).median(SAMPLE)
    assert np.abs(difference).mean() < 0.002


def test_the_comparison_names_every_source(run, real_data):
    text = comparison(run, real_data)
    assert all(name in text for name in ("India", "UN IGME", "no data"))
