"""The births runs of `make world`, against the published results and against a refit."""

from pathlib import Path

import pytest

import srbmodel
from evidence.compare_births import PUBLISHED, differences, distance_from_published, missing_births
from evidence.compare_groups import INDIAN_YEARS, korean_total
from srbmodel.core.files import write_csv
from srbmodel.runs.earlier import shipped_world

pytestmark = pytest.mark.real
RUNS = Path(__file__).parents[2] / "runs"


@pytest.fixture(scope="module")
def world():
    return srbmodel.open_run(RUNS / "world-births")


def overlap(ours, theirs):
    return ours[1] <= theirs[2] and theirs[1] <= ours[2]


@pytest.mark.parametrize(
    "name",
    [
        "world-births",
        "world-births-2016",
        "india-states",
        "india-states-levels",
        "pakistan-provinces",
    ],
)
def test_the_runs_converge(name):
    assert srbmodel.open_run(RUNS / name).converged


@pytest.mark.parametrize("seed", [2, 3])
def test_other_seeds_converge_and_agree(world, real_data, seed):
    """A few wild rows of registers give the baseline stage a second mode."""
    config = RUNS.with_name("configs") / "world-births.toml"
    other = srbmodel.fit(config, seed=seed, data_dir=real_data)
    assert other.converged, other.info["problems"]
    assert (
        other.tables["estimates"]["median"] - world.tables["estimates"]["median"]
    ).abs().mean() < 0.001
    totals = [missing_births(run, "World", (1970, 2017))[0] for run in (world, other)]
    assert totals[0] == pytest.approx(totals[1], rel=0.03)


def test_every_country_has_every_year_and_those_at_risk_have_data(world):
    assert len(world.tables["estimates"]) == 236 * 151
    observed = world.inputs.places.loc[world.inputs.observations["place"].unique()]
    assert len(observed) >= 205 and observed["at_risk"].sum() >= 29


def test_well_observed_countries_match_the_published_medians(world, real_data):
    assert distance_from_published(world, real_data)["HMD, not at risk"] <= 0.002
    assert 1.055 <= world.parameters["baseline"].sel(region="ENAN").median() <= 1.061


def test_the_published_inflations_are_named_and_bad_years_are_not(world):
    inflation = world.tables["inflation"].set_index("place")
    # Montenegro is small, and its register might have drifted.
    assert (inflation.loc[list(PUBLISHED), "probability_begun"] > 0.8).all()
    assert inflation.loc[list(PUBLISHED), "reported"].sum() >= 11
    assert not inflation.loc[["EGY", "PAK", "SLV", "TJK", "TUR", "VEN"], "reported"].any()
    assert (inflation.loc[["SLV", "VEN"], "probability_begun"] < 0.5).all()
    assert inflation.at["KOR", "end_lower"] > 2003


# docs/births-results.md says why India's count and Hong Kong's start differ.
@pytest.mark.parametrize("place", PUBLISHED)
def test_starts_and_missing_births_overlap_the_published_intervals(world, place):
    inflation = world.tables["inflation"].set_index("place").loc[place]
    start = inflation[["start", "start_lower", "start_upper"]].tolist()
    assert overlap(start, PUBLISHED[place][0]) or place == "HKG"
    ours = [births / 1000 for births in missing_births(world, place, (1970, 2017))]
    if place == "HKG":  # Over the years of the published inflation.
        sums = srbmodel.aggregate(world, {"own": place}, [(2004, 2017)]).set_index("quantity")
        ours = (sums.loc["missing_births", ["median", "lower", "upper"]] / 1000).tolist()
    assert overlap(ours, PUBLISHED[place][1]) or place == "IND"


def test_india_is_named_from_a_natural_level_and_agrees_with_its_states(world):
    assert world.tables["inflation"].set_index("place").at["IND", "reported"]
    assert world.tables["estimates"].query("place == 'IND'")["natural"].max() < 1.068
    states = missing_births(srbmodel.open_run(RUNS / "india-states"), "IND", INDIAN_YEARS)[0]
    sums = srbmodel.aggregate(world, {"India": "IND"}, [INDIAN_YEARS]).set_index("quantity")
    assert sums.at["missing_births", "median"] == pytest.approx(states, rel=1 / 3)


def test_good_censuses_count(world):
    estimates = world.tables["estimates"].set_index(["place", "year"])
    census = world.inputs.observations.query("place == 'NPL' and source_type == 'Census'")
    latest = census.nlargest(1, "year")["srb"].item()
    assert estimates.at[("NPL", 2021), "median"] == pytest.approx(latest, abs=0.015)
    assert estimates.at[("CHN", 2020), "upper"] - estimates.at[("CHN", 2020), "lower"] < 0.06


def test_the_worlds_direct_count_leaves_out_places_that_were_assessed_for_high_rows(world):
    inflation = world.tables["inflation"].query("evidence == 'data'").set_index("place")
    sums = world.tables["missing_births"].query("year_from == 1970 and year_to == 2017")
    direct, is_counted = sums.set_index("place")["direct"], inflation.eval("at_risk or reported")
    assert direct[is_counted.index[~is_counted]].sum() > 0.03 * direct["World"]
    # A place's own count stops at 0, and in a sum it offsets the others.
    assert 0.97 < direct["World"] / direct[is_counted.index[is_counted]].sum() <= 1


def test_no_inflation_is_negative_in_any_draw(world):
    assert world.draws["inflation"].min() >= 0


@pytest.mark.parametrize("place", ["CHN", "IND", "VNM"])
def test_the_largest_inflations_follow_their_latest_rows(world, place):
    latest = world.inputs.observations.query("place == @place").nlargest(1, "year").iloc[0]
    estimates = world.tables["estimates"].query("place == @place").set_index("year")
    errors = world.tables["source_errors"].query("place == @place and series == @latest.series")
    error = errors.set_index("year")["median"].get(latest["year"], 0)
    shown = estimates.at[latest["year"], "median"] * (1 + error)
    assert shown == pytest.approx(latest["srb"], abs=0.015)


def test_indias_states_add_up_to_the_published_total():
    ours = missing_births(srbmodel.open_run(RUNS / "india-states-levels"), "IND", (1990, 2016))
    assert overlap(ours, (14.9e6, 13.2e6, 16.5e6))


@pytest.mark.parametrize("from_run", [True, False])
def test_a_refit_reproduces_the_world_fit(world, tmp_path, from_run):
    rows = world.inputs.observations.query("place in ['ARM', 'HKG', 'IND', 'SWE', 'TUR', 'ZAF']")
    columns = ["place", "year_from", "year_to", "srb", "se_log", "source_type", "series"]
    # A user's `complete` holds for a whole series, and Hong Kong's early years are not so.
    is_early = (rows["source_type"] == "VR") & ~rows["complete"].eq(True) & (rows["place"] == "HKG")
    rows = rows.assign(series=rows["series"].mask(is_early, "Early registration"))
    write_csv(rows[[*columns, "complete"]], tmp_path / "own.csv")
    run = srbmodel.refit(
        world if from_run else None, data=tmp_path / "own.csv", out=tmp_path / "run", screen=False
    )
    both = run.tables["estimates"].merge(world.tables["estimates"], on=["place", "year"])
    differences = (both["median_x"] - both["median_y"]).abs().groupby(both["place"]).max()
    print(differences.round(4).to_dict())
    assert len(differences) == 6 and differences.max() <= 0.002


@pytest.mark.parametrize("model", ["births", "mortality"])
def test_the_shipped_posterior_is_that_of_the_world_fit(model):
    shipped, fitted = shipped_world(model).parameters, srbmodel.open_run(RUNS / f"world-{model}")
    sample = ("chain", "draw")
    for name, draws in fitted.parameters.data_vars.items():
        shift = abs(shipped[name].median(sample) - draws.median(sample))
        assert (shift.fillna(0) <= 0.3 * draws.std(sample).fillna(0) + 1e-6).all(), name


@pytest.fixture(scope="module")
def replication():
    return srbmodel.open_run(RUNS / "world-births-2021")


def test_the_replication_converges(replication):
    assert replication.converged


def test_the_medians_are_the_published_ones(replication, real_data):
    by_country = differences(replication, real_data)
    assert len(by_country) == 211
    assert by_country.mean() <= 0.0015


def test_the_worlds_missing_births_are_inside_the_published_interval(replication):
    assert 36.4e6 <= missing_births(replication, "World", (1970, 2017))[0] <= 54.8e6


def test_the_published_inflations_are_found(replication):
    inflation = replication.tables["inflation"]
    assert set(inflation.loc[inflation["reported"], "place"]) == set(PUBLISHED)


def test_koreas_sex_selection_was_in_later_births():
    run = srbmodel.open_run(RUNS / "korea-birth-order")
    named = run.tables["inflation"].set_index("group")["reported"]
    assert named.to_dict() == {"1": False, "2": True, "3+": True}
    third = run.tables["estimates"].query("group == '3+' and year == 1993")
    assert third["median"].item() == pytest.approx(2.1, abs=0.05)


@pytest.mark.parametrize("name", ["korea-birth-order", "korea-provinces"])
def test_koreas_groups_add_up_to_the_national_fit(name):
    run, world = (srbmodel.open_run(RUNS / each) for each in (name, "world-births"))
    assert run.converged
    assert korean_total(run)["median"] == pytest.approx(korean_total(world)["median"], rel=0.15)


@pytest.mark.parametrize("state", ["Punjab", "Haryana"])
def test_indias_clearest_states_agree_with_the_published_model(state):
    ours, levels = (
        missing_births(srbmodel.open_run(RUNS / name), state, INDIAN_YEARS)
        for name in ("india-states", "india-states-levels")
    )
    assert ours[1] < levels[0] < ours[2]
