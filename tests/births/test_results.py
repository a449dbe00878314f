"""The tables of a run, recalculated from its draws by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import srbmodel
from srbmodel.models.births import fit as model
from srbmodel.models.births import quantities
from srbmodel.models.births.config import default_config
from srbmodel.models.births.hierarchy import start_priors, year_fertility_falls_to
from srbmodel.models.births.quantities import single_places
from srbmodel.models.births.tables import missing_births_table, tabulate
from tests.births.worlds import MILD_PRIORS, sampler, simulated_world
from tests.tiny import tiny_config

SAMPLE = ("chain", "draw")
BRIEF = {"inflation": {"particles": 1000, "stan_particles": 200}}


def interval(draws):
    return np.quantile(draws, [0.5, 0.025, 0.975])


def summary_of(table, **labels):
    row = table[(table[list(labels)] == pd.Series(labels)).all(axis=1)]
    return row[["median", "lower", "upper"]].to_numpy(float).squeeze(axis=0)


def test_toy_example_of_missing_births():
    one = np.ones((1, 1, 1, 1))
    draws = xr.Dataset(
        {
            "srb": ((*SAMPLE, "place", "year"), 1.20 * one),
            "inflation": ((*SAMPLE, "risk_place", "year"), 0.14 * one),
        },
        coords={"place": ["A"], "risk_place": ["A"], "year": [2000]},
    )
    births = xr.DataArray([[100.0]], {"place": ["A"], "year": [2000]})
    assert quantities.girls_missing(draws, births, ["A"]).item() == pytest.approx(6.003, abs=5e-4)
    assert quantities.females_born(draws, births, ["A"]).item() == pytest.approx(45.455, abs=5e-4)


def test_every_place_has_every_year_and_says_what_it_rests_on(births_run):
    estimates, rows = births_run.tables["estimates"], births_run.inputs.observations
    assert len(estimates) == 151 * len(births_run.inputs.places)
    assert estimates[["median", "lower", "upper"]].notna().all(axis=None)
    prior_only = set(estimates.loc[estimates["evidence"] == "prior", "place"])
    assert prior_only == set(births_run.inputs.places.index) - set(rows["place"]) != set()
    assert set(rows.merge(estimates, on=["place", "year"])["evidence"]) == {"data"}
    assert "data" not in set(estimates.loc[estimates["year"] > 2022, "evidence"])


def test_aggregates_and_missing_births_are_formed_draw_by_draw(births_run):
    draws, births = births_run.draws, births_run.inputs.covariates["births"]
    srb = draws["srb"].astype(float)
    females = births / (1 + srb)
    world = ((births - females).sum("place") / females.sum("place")).sel(year=2005)
    found = summary_of(births_run.tables["aggregates"], place="World", year=2005)
    np.testing.assert_allclose(found, interval(world), atol=2e-6)

    natural = srb - draws["inflation"].rename(risk_place="place")
    missing = ((births - females) / natural - females).sel(year=slice(1970, 2017))
    table = births_run.tables["missing_births"]
    found = summary_of(table, place="World", year_from=1970, year_to=2017)
    assert found[1] > 0
    np.testing.assert_allclose(found, interval(missing.sum(("place", "year"))), atol=0.1)


def test_only_strong_evidence_is_reported_and_no_data_is_no_evidence(tmp_path):
    config = tiny_config("births", tmp_path / "world", variant="2021")
    tables = srbmodel.fit(config, tmp_path / "run", engine="stanli").tables
    inflation, missing = tables["inflation"].set_index("place"), tables["missing_births"]
    shown = set(missing.loc[(missing["kind"] == "place") & (missing["upper"] != 0), "place"])
    assert shown == set(inflation.index[inflation["probability"] >= 0.95]) != set()

    unobserved = inflation.index[inflation["evidence"] == "prior"]
    assert inflation.loc[unobserved, "probability"].between(0.6, 0.68).all()
    world = missing[missing["place"] == "World"]
    assert set(world["lacks_data_for"]) == {"; ".join(unobserved)} != {""}


def test_scenarios_add_inflation_in_order(births_run):
    table = births_run.tables["projections"]
    whole = table[(table["place"] == "World") & (table["year_to"] > table["year_from"])]
    upper = whole.set_index("scenario")["upper"]
    assert upper["strong_evidence_only"] < upper["inflation_by_probability"]
    listed = births_run.inputs.places.query("at_risk").index
    assert births_run.draws["inflated"].sel(scenario="inflation_certain", risk_place=listed).all()
    first = births_run.tables["scenario_estimates"].query("scenario == 'strong_evidence_only'")
    named = births_run.tables["inflation"].query("reported")["place"]
    both = first[first["place"].isin(named)].merge(
        births_run.tables["estimates"], on=["place", "year"]
    )
    assert len(both) == 151 * len(named) > 0
    np.testing.assert_allclose(both["median_x"], both["median_y"], atol=0.005)


def test_outliers_follow_both_rules(births_run):
    outliers, estimates = births_run.tables["outliers"], births_run.tables["estimates"]

    def cells(table):
        return set(zip(table["place"], table["year"], strict=True))

    def flagged(rule, direction):
        return cells(outliers[(outliers["rule"] == rule) & (outliers["direction"] == direction)])

    assert flagged("fixed_range", "high") == cells(estimates[estimates["lower"] > 1.07]) != set()
    assert flagged("fixed_range", "low") == cells(estimates[estimates["upper"] < 1.04])
    regions = births_run.inputs.places["region"].to_xarray()
    ratio = births_run.draws["srb"] / births_run.parameters["baseline"].sel(region=regions)
    # Within one draw of the quantile, either answer is right.
    lower = ratio.quantile([0.02, 0.03], SAMPLE).to_dataframe("ratio").reset_index()
    surely, perhaps = (cells(part[part["ratio"] > 1]) for _, part in lower.groupby("quantile"))
    assert set() != surely <= flagged("regional_norm", "high") <= perhaps


def test_a_period_with_unknown_births_is_cut_where_they_are(births_run):
    inputs = births_run.inputs
    births = inputs.covariates["births"]
    gappy = births.where((births["year"] != 2000) & (births["year"] >= 1990))
    inputs = replace(inputs, covariates=inputs.covariates.assign(births=gappy))
    place = single_places(inputs)[:1]
    table = missing_births_table(births_run.draws, inputs, place, [(1970, 2017)], 0.95, [], (0, 0))
    assert table[["year_from", "year_to"]].to_numpy().tolist() == [[1990, 1999], [2001, 2017]]


def test_start_year_priors_follow_fertility():
    years = np.arange(1950, 2101)
    series = [np.interp(years, [1950, 2050], ends) for ends in ((7, 2), (2.5, 2), (8, 7))]
    fertility = xr.DataArray(series, {"place": ["falling", "low", "high"], "year": years})
    assert year_fertility_falls_to(fertility, 3).values.tolist() == [2030, 1950, 2100]

    bounds = xr.concat([fertility - 0.5, fertility + 0.5], pd.Index([0.1, 0.9], name="quantile"))
    covariates = xr.Dataset({"fertility": fertility, "fertility_bounds": bounds})
    now, then = (
        start_priors(covariates, ["falling", "low"], default_config(variant=variant))
        for variant in ("2021", "2016")
    )
    assert (now["falling"].centre, now["falling"].earliest) == (2032, 1970)
    assert (now["low"].centre, then["low"].centre, then["low"].latest) == (1970, 1950, 2100)
    spread = np.quantile(now["falling"].centres, [0.1, 0.9])
    np.testing.assert_allclose(spread, [2022, 2042], atol=1.01)


def test_the_2016_model_gives_every_place_at_risk_an_inflation():
    inputs, _, config = simulated_world(10, at_risk_share=0.3, variant="2016", **BRIEF)
    tables = tabulate(model.fit(inputs, config, sampler(chains=2, draws=50)), inputs, config)
    assert tables["inflation"]["probability"].tolist() == [1, 1, 1]
    assert tables["inflation"]["reported"].all()
    assert tables["inflation"]["start_lower"].min() >= 1970


def test_the_whole_stan_program_gives_the_same_tables_as_the_particles():
    found = {}
    for method in ("particles", "nuts"):
        settings = {"inflation_method": method, "priors": MILD_PRIORS, **BRIEF}
        inputs, _, config = simulated_world(4, at_risk_share=0.5, **settings)
        fitted = model.fit(inputs, config, sampler(chains=2, warmup=40, draws=150, max_depth=6))
        found[method] = tabulate(fitted, inputs, config)
    ours, theirs = (found[method]["inflation"] for method in found)
    assert "data" in set(ours["evidence"])
    np.testing.assert_allclose(ours["probability"], theirs["probability"], atol=0.15)
    ours, theirs = (found[method]["estimates"]["median"] for method in found)
    assert (ours - theirs).abs().mean() < 0.003


def test_a_wrong_row_is_flagged_though_the_path_follows_it():
    inputs, _, config = simulated_world(10, at_risk_share=0)
    rows = inputs.observations
    wrong = rows.loc[rows["source_type"] == "VR", "se_log"].idxmin()
    rows.loc[wrong, "srb"] *= 1.04
    fitted = model.fit(inputs, config, sampler(chains=2, draws=100))
    residuals = tabulate(fitted, inputs, config)["residuals"]
    assert residuals.loc[residuals["z"].idxmax(), ["row", "unexplained"]].tolist() == [
        rows.at[wrong, "row"],
        True,
    ]
    assert residuals["z"].std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    "variant",
    [
        pytest.param("robust", marks=pytest.mark.slow),
        pytest.param("2021", marks=pytest.mark.long),
        pytest.param("2016", marks=pytest.mark.long),
    ],
)
def test_intervals_cover_the_truth_of_a_world_of_the_papers_size(variant):
    inputs, truth, config = simulated_world(212, variant=variant)
    tables = tabulate(model.fit(inputs, config, sampler()), inputs, config)
    both = tables["estimates"].merge(truth["srb"].to_dataframe().reset_index())
    covered = both["srb"].between(both["lower"], both["upper"])
    print(f"coverage {covered.mean():.3f}", covered.groupby(both["evidence"]).mean().to_dict())
    assert 0.92 <= covered.mean() <= 0.98
    assert 0.92 <= covered[both["evidence"] == "data"].mean() <= 0.98
