"""The stored fit of the real data against Alkema, Chao, You, Pedersen and Sawyer (2014)."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from evidence.compare_mortality import comparison, of_places
from evidence.held_out_mortality import held_out, misses, sources_and_recent_years
from srbmodel.core import files
from srbmodel.core.registry import load_config, with_changes
from srbmodel.inference.summaries import SAMPLE, summarise
from srbmodel.models.mortality.fit import fit_world, refit_places
from srbmodel.models.mortality.model import MODEL
from srbmodel.models.mortality.quantities import place_quantities
from srbmodel.models.mortality.tables import mortality_tables
from srbmodel.runs.run import open_run
from srbmodel.runs.write import STEP
from tests.mortality.small_world import sampler

pytestmark = pytest.mark.real
PUBLISHED_TEN = ["IND", "AFG", "PAK", "NPL", "EGY", "BGD", "JOR", "IRN", "BHR", "CHN"]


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
        ("infant", 150, 1.15, 0.03),
        ("infant", 20, 1.26, 0.03),
        ("infant", 5, 1.20, 0.03),
        ("child", 50, 1.01, 0.04),
        ("child", 5, 1.21, 0.04),
    ],
)
def test_curves_are_near_the_published_ones(curve, age, mortality, published, tolerance):
    assert curve["median"][age, mortality] == pytest.approx(published, abs=tolerance)


def test_india_is_flagged_for_female_disadvantage_in_2012(run):
    flags = run.tables["outliers"].query("place == 'IND' and year == 2012 and age == 'under5'")
    assert flags[["rule", "direction"]].values.tolist() == [[2013, "low"], [2014, "low"]]


def test_the_published_model_gives_the_published_india_and_flags_most_of_the_ten(real_data):
    config = with_changes(load_config(files.CONFIGS / "world-mortality.toml"), lasting_errors=False)
    inputs = MODEL.prepare(MODEL.read(config, real_data), config)
    world = fit_world(inputs, sampler(chains=2, draws=200), 1).parameters
    ten = of_places(inputs, *PUBLISHED_TEN)
    refit = refit_places(ten, world, sampler(), 200)
    flags = mortality_tables(refit, ten, 0.9, np.random.default_rng(1), 1)["outliers"]
    flags = flags.query("year == 2012 and age == 'under5' and direction == 'low'")
    india = flags.query("place == 'IND' and rule == 2013")
    assert india["median"].item() == pytest.approx(0.78, abs=0.05)
    assert (flags["rule"] == 2014).sum() > 5


def test_indias_later_surveys_leave_its_other_sources_predicted_as_well(run):
    rows = of_places(run.inputs, "IND").observations
    is_later = (rows["source_type"] == "DHS Direct") & (rows["collected"] > 2012)
    assert rows.loc[is_later, "series"].nunique() == 2
    units = sources_and_recent_years(rows)[~is_later]
    with_them, without = (
        held_out(run, r, units, 500)["crps"].mean() for r in (rows, rows[~is_later])
    )
    assert with_them < 1.05 * without


def test_girls_die_in_excess_in_all_of_the_published_ten(run):
    rows = run.tables["excess"].query("year == 2012 and quantity == 'excess_female_mortality'")
    assert (rows.query("age == 'under5'").set_index("place").loc[PUBLISHED_TEN, "median"] > 0).all()


def test_nearly_every_country_rests_on_data_and_the_rest_say_so(run):
    observed = set(run.inputs.observations["place"])
    assert len(observed) >= 190 and {"CHN", "IRN"} <= observed
    for name in ("estimates", "excess", "rates"):
        table = run.tables[name]
        assert ((table["evidence"] == "prior") == ~table["place"].isin(observed)).all()
    assert run.tables["outliers"]["place"].isin(observed).all()


def test_the_split_of_the_ages_says_where_it_rests_on_the_curves(run):
    rows = run.tables["estimates"].query("year == 2010 and age == 'infant'")
    assert dict(zip(rows["place"], rows["age_split"], strict=True)).items() >= {
        ("CHN", "curve"),
        ("SWE", "data"),
    }


@pytest.mark.parametrize("place", ["IND", "SWE", "EGY"])
def test_a_refit_reproduces_the_medians(run, place):
    own = of_places(run.inputs, place)

    def ratios(seeds):
        draws = run.draws.sizes["draw"]
        fits = [refit_places(own, run.parameters, sampler(seed=seed), draws) for seed in seeds]
        return xr.concat([fit.draws["ratio"] for fit in fits], "chain").sel(year=slice(1970, None))

    refits = ratios(range(2, 12))
    # The stored medians of Egypt have a Monte Carlo error near the limit. So we show that we can
    # draw as the world fit did, and then do that ten times.
    stored = run.draws["ratio"].sel(place=[place], year=slice(1970, None))
    np.testing.assert_allclose(ratios([run.info["seed"]]), stored, atol=STEP)
    difference = refits.median(SAMPLE) - ratios(range(12, 22)).median(SAMPLE)
    assert np.abs(difference).mean() < 0.002


def test_held_out_sources_of_each_type_miss_their_intervals_about_one_time_in_ten(run):
    rows = run.inputs.observations
    table = misses(held_out(run, rows, sources_and_recent_years(rows)))
    assert set(rows["source_type"]) <= set(table["source_type"])
    off = table["outside"] - table["outside"].clip(0.06, 0.15)
    assert (off.abs() <= 2 * table["error"]).all(), table


def test_the_comparison_names_every_source(run, real_data):
    text = comparison(run, real_data)
    assert all(name in text for name in ("India", "UN IGME", "not flagged"))
