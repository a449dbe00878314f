"""Whole robust fits, against the literal program and on places whose truth is known."""

import weakref
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import srbmodel
from srbmodel.core.errors import InputError
from srbmodel.core.registry import with_changes
from srbmodel.inference.summaries import pooled
from srbmodel.models.births import fit as driver
from srbmodel.models.births import inflation as inflation_stage
from srbmodel.models.births.config import default_config
from srbmodel.models.births.draws import chains_differ
from srbmodel.models.births.inflation import particles_for
from srbmodel.models.births.model import MODEL
from srbmodel.models.births.rows import averaging
from tests.births.worlds import (
    NORM,
    blurred_place,
    fitted,
    inputs_of,
    known_config,
    rows_of,
    sampler,
    simulated_world,
)
from tests.engines import assert_engines_agree, assert_same_posterior
from tests.tiny import tiny_config

OBSERVED = np.arange(1975, 2021)


def planted(height):
    return np.interp(OBSERVED, [1988, 1998, 2008, 2025], [0, height, height, 0])


def register(place, excess=0.0, error=0.003, scatter=0.0, seed=0):
    noise = np.random.default_rng(seed).normal(0, np.hypot(error, scatter), len(OBSERVED))
    return rows_of(place, OBSERVED, (NORM + excess) * np.exp(noise), error)


def cumulative(table, place):
    return table.query("place == @place and year_from == 1970 and year_to == 2017").iloc[0]


@pytest.mark.slow
def test_the_posterior_is_that_of_the_literal_program():
    inputs, changes, shown, data, guess = blurred_place()
    ours = fitted(inputs, known_config(8000, **changes), draws=1000, chains=4).draws
    ours = ours.sel(place="A", risk_place="A", scenario="inflation_by_probability")

    literal = sampler(target_accept=0.95, extensions=0, draws=1500).sample(
        "literal", "births/robust_reference", data, [guess] * 4, dense=False
    )

    assert 0.3 < literal["probability"].mean() < 0.9
    assert float(ours["probability"].mean()) == pytest.approx(
        literal["probability"].mean(), abs=0.03
    )
    inflated = np.random.default_rng(0).random((4, 1500)) < literal["probability"]
    inflation = literal["inflation"] * inflated[..., None]
    assert_same_posterior(ours["scenario_srb"].values[..., shown], literal["natural"] + inflation)
    assert_same_posterior(ours["scenario_inflation"].values[..., shown].sum(-1), inflation.sum(-1))
    assert_same_posterior(ours["national_baseline"].values, literal["national"])
    assert_same_posterior(ours["survey_bias"].values, 0.01 * literal["survey_scatter"])
    assert_same_posterior(np.log(ours["register_error"].values), np.log(literal["register_error"]))


def test_off_the_list_too_no_inflation_starts_before_fertility_has_begun_to_fall():
    inputs = inputs_of(register("A", planted(0.1)), not_at_risk=["A"])
    fertility = inputs.covariates["fertility"]
    fertility.values[:] = np.where(fertility["year"] < 1989, 7, 2)
    config = known_config(particles=500)
    config = with_changes(config, inflation={"start_centre": None})
    starts = fitted(inputs, config, draws=100).draws["start"]
    assert starts.min() >= 1989 and starts.median() < 1991


def test_a_register_that_turns_erratic_is_not_taken_for_a_wandering_inflation():
    rows = register("A")
    is_late = rows["year"] >= 2000
    rows["srb"] *= np.exp(is_late * np.random.default_rng(3).normal(0.02, 0.02, len(rows)))
    inputs, scales = inputs_of(rows, not_at_risk=["A"]), {"drift_scale": 0.009, "wander_sd": 0.45}
    steady, erratic = (
        fitted(inputs, known_config(era_scale=scale, **scales)).draws["begun"].mean()
        for scale in (0, 0.0005)
    )
    assert erratic < 0.5 < steady


@pytest.mark.parametrize("height", [0.10, 0.25])
def test_an_inflation_far_above_the_prior_keeps_its_missing_births(height):
    inputs = inputs_of(register("A", planted(height)))
    # A path as lasting as the world's could absorb a part of it.
    posterior = fitted(inputs, known_config(4000, rho=0.986, sigma_eps=0.0017))
    assert not posterior.problems
    srb = (NORM + planted(height))[OBSERVED <= 2017]
    direct = (100_000 / (1 + srb) * (srb / NORM - 1)).sum()
    found = cumulative(MODEL.tabulate(posterior, inputs, known_config())["missing_births"], "A")
    assert found["median"] == pytest.approx(direct, rel=0.08)
    assert found["lower"] < direct < found["upper"]


def test_particles_that_cannot_reach_the_rows_are_reported():
    """Under a pinned height the evidence is misjudged too, which must not silence the alarm."""
    config = known_config(500, height_sd=0.002, wander_sd=0.01)
    inputs = inputs_of(register("A", planted(0.25), error=0.001))
    wider = fitted(inputs, config, draws=40).parameters
    wider["height_mean"] += np.linspace(-0.05, 0.05, 40)
    posterior = MODEL.fit(inputs, config, sampler(chains=2, draws=40), wider)
    assert len(posterior.problems) == 1
    assert "effective particles" in posterior.problems[0]
    assert "raise" not in posterior.problems[0]


@pytest.fixture(scope="module")
def world():
    spike = register("spike")
    spike.loc[spike["year"] == 1999, "srb"] = 1.13
    late = np.interp(OBSERVED, [2015, 2020], [0, 0.022])
    five_years = np.arange(1975, 2020, 5)
    means = NORM + planted(0.1)[:-1].reshape(-1, 5).mean(axis=1)
    inputs = inputs_of(
        register("clear", planted(0.08)),
        rows_of("doubtful", OBSERVED, NORM + late, 0.008),  # Noise could settle the doubt.
        spike,
        register("noisy", scatter=0.02),
        rows_of("pooled", five_years, means, 0.001, width=5),
        register("unlisted", planted(0.08)),
        register("ordinary"),
        not_at_risk=("unlisted", "ordinary"),
        without_rows=("unseen",),
    )
    posterior = fitted(inputs)
    return inputs, posterior, MODEL.tabulate(posterior, inputs, known_config())


def test_only_real_inflations_are_named(world):
    table = world[2]["inflation"].set_index("place")
    assert set(table.index[table["reported"]]) == {"clear", "pooled", "unlisted"}
    assert table.loc[["spike", "noisy"], "probability"].max() < 0.7
    assert table.index[~table["at_risk"]].tolist() == ["unlisted"]
    assert any("0.02: unlisted" in note for note in world[1].notes)


def test_a_bad_year_is_a_gross_error_and_scatter_a_register_error(world):
    tables = world[2]
    residuals = tables["residuals"].query("place == 'spike'").set_index("year")
    assert residuals.index[residuals["gross_probability"] > 0.5].tolist() == [1999]
    assert residuals.index[residuals["unexplained"]].tolist() == [1999]
    assert tables["estimates"].query("place == 'spike'").set_index("year").at[1999, "upper"] < 1.06
    errors = tables["register_errors"].set_index("place")
    scatter = np.log(world[0].observations.query("place == 'noisy'")["srb"]).std()
    assert errors.at["noisy", "median"] == pytest.approx(scatter, rel=0.15)
    assert errors.loc[["clear", "spike", "ordinary"], "upper"].max() < 0.004


def test_a_row_of_several_years_is_their_mean(world):
    inputs, posterior, _ = world
    rows = inputs.observations.query("place == 'pooled'")
    means = averaging(rows[["year_from", "year_to"]].to_numpy()) @ pooled(
        posterior.draws["srb"].sel(place="pooled")
    )
    np.testing.assert_allclose(np.median(means, axis=1), rows["srb"], atol=0.003)
    decades = rows_of("clear", [1983, 2003], np.nan, 0.0, width=10)
    predicted = MODEL.predict(posterior, decades, known_config(), np.random.default_rng(0))
    true = NORM + np.array([planted(0.08)[8:18].mean(), planted(0.08)[28:38].mean()])
    np.testing.assert_allclose(np.median(pooled(predicted), axis=1), true, atol=0.003)


def test_an_inflation_counts_by_its_probability_once_begun(world):
    _, posterior, tables = world
    row = tables["inflation"].set_index("place").loc["doubtful"]
    # The first is a share of the draws, and so has more Monte Carlo error than the second.
    assert 0.1 < row["probability_begun"] < row["probability"] + 0.04 < 0.95
    own = posterior.draws.sel(risk_place="doubtful", scenario="inflation_by_probability")
    counted = own["inflation"].any("year")
    # A few that have begun are too short or too weak to show in any year.
    assert own["begun"].mean() == pytest.approx(row["probability_begun"])
    assert (counted <= own["begun"]).all() and (counted != own["begun"]).mean() < 0.01
    assert (own["start"].where(counted) < 2020).sum() == counted.sum()
    missing = tables["missing_births"].query("year_from == 1970 and year_to == 2020")
    shares = missing.set_index("place")["share_not_named"]
    assert (shares["doubtful"], shares["clear"]) == (1, 0)
    assert 0 < shares["World"] < 0.1


def test_what_was_not_assessed_is_empty(world):
    inputs, posterior, tables = world
    missing = tables["missing_births"]
    empty = missing["place"].isin(["ordinary", "unseen"])
    assert missing.loc[empty, ["median", "lower", "upper"]].isna().all(axis=None)
    assert set(missing.loc[empty, "evidence"]) == {"not_assessed"}
    assert missing.loc[~empty, "median"].notna().all()
    alone = MODEL.quantities(posterior, inputs, ["ordinary"], [(1990, 2000)])
    assert alone["missing_births"].isnull().all()


def test_a_refit_assesses_every_place_and_projects_from_its_last_year(world):
    inputs, posterior, _ = world
    rows = inputs.observations.query("place == 'ordinary'")
    rows = rows.assign(**{name: rows[name] + 4 for name in ("year", "year_from", "year_to")})
    own = inputs_of(rows, not_at_risk=("ordinary",))
    again = MODEL.fit(own, known_config(), sampler(chains=2, draws=250), posterior.parameters)
    tables = MODEL.tabulate(again, own, known_config())
    assert tables["inflation"]["probability"].item() < 0.02
    assert cumulative(tables["missing_births"], "ordinary")["upper"] == 0
    assert tables["projections"]["year_from"].min() == 2025


@pytest.mark.slow
def test_a_simulated_world_is_recovered_and_predicted():
    inputs, truth, config = simulated_world(
        40, 3, 0.3, variant="robust", inflation={"particles": 1500, "stan_particles": 300}
    )
    hidden = np.random.default_rng(0).random(len(inputs.observations)) < 0.3
    seen = replace(inputs, observations=inputs.observations[~hidden])
    posterior = MODEL.fit(seen, config, sampler(chains=2, draws=250))

    def covered(draws, true):
        lower, upper = np.quantile(pooled(draws), [0.025, 0.975], axis=-1)
        return ((lower < true) & (true < upper)).mean()

    past = {"year": slice(1950, 2010)}
    assert 0.9 < covered(posterior.draws["srb"].sel(past), truth["srb"].sel(past).values) < 0.99
    assert covered(posterior.draws["register_error"], truth["register_error"].values) > 0.8
    rows = inputs.observations[hidden]
    predicted = MODEL.predict(posterior, rows, config, np.random.default_rng(1))
    assert 0.92 < covered(predicted, rows["srb"].to_numpy()) < 0.98
    named = posterior.draws["risk_place"].values[posterior.draws["reported"].values]
    assert len(named) and truth["inflated"].sel(place=named).all()


def test_the_sampler_of_the_published_variants_is_refused():
    with pytest.raises(InputError, match="robust"):
        default_config(variant="robust", inflation_method="nuts")


def test_a_config_may_ask_for_the_register_errors_that_it_has_anyway():
    assert default_config(variant="robust", register_errors=True) == default_config(
        variant="robust"
    )


def test_one_chains_stay_among_long_inflations_is_noticed():
    rng = np.random.default_rng(1)

    def differ(shares):
        lasts = rng.random((4, 500)) < np.array(shares)[:, None]
        late = xr.DataArray(lasts * rng.random((4, 500)), dims=("chain", "draw"))
        late = late.expand_dims(year=[2060])
        return chains_differ(xr.Dataset({"inflation": 0 * late, "scenario_inflation": late}))

    assert differ([0.12, 0.003, 0.003, 0.003]) and not differ([0.03] * 4)


def test_no_particles_or_earlier_draws_are_in_memory_when_paths_are_drawn(monkeypatch):
    made, alive = [], []

    def watched(function, parts):
        def call(*arguments, **keys):
            alive.append(sum(part() is not None for part in made))
            result = function(*arguments, **keys)
            made.extend(map(weakref.ref, parts(result)))
            return result

        return call

    particles = watched(inflation_stage.enough_particles, lambda sets: sets["A"])
    monkeypatch.setattr(inflation_stage, "enough_particles", particles)
    paths = watched(driver.draw_places, lambda draws: [draws["srb"].values.base])
    monkeypatch.setattr(driver, "draw_places", paths)
    monkeypatch.setattr(driver, "chains_differ", lambda draws: True)
    config = with_changes(known_config(500), priors={"height_mean": {"lower": 0, "upper": 0.1}})
    fitted(inputs_of(register("A", planted(0.08))), config, draws=400)
    assert made and alive == [0] * 6


def test_chains_that_still_differ_when_longer_get_more_particles(monkeypatch):
    asked, learn = [], inflation_stage.learn_hierarchy

    def watched(places, priors, config, sampler, *, longer):
        asked.append((longer, config.inflation.particles))
        return learn(places, priors, config, sampler, longer=longer)

    monkeypatch.setattr(inflation_stage, "learn_hierarchy", watched)
    monkeypatch.setattr(driver, "chains_differ", lambda draws: True)
    config = with_changes(known_config(500), priors={"height_mean": {"lower": 0, "upper": 0.1}})
    fitted(inputs_of(register("A", planted(0.08))), config, draws=400)
    assert asked == [(False, 500), (True, 500), (True, 2000)]


def test_only_far_more_places_at_risk_than_the_real_worlds_get_more_particles():
    config = default_config(variant="robust")
    assert particles_for(29, config) == config
    many = particles_for(256, config).inflation
    assert (many.particles, many.stan_particles) == (16_000, 1600)


@pytest.mark.cmdstan("births/robust_reference")
def test_the_engines_agree_on_the_literal_program():
    *_, data, guess = blurred_place()
    compared = ("national", "height", "probability")
    assert_engines_agree("births/robust_reference", data, guess, compared, dense=False)


@pytest.mark.cmdstan
def test_auto_takes_cmdstan_for_a_whole_fit(births_run, tmp_path):
    run = srbmodel.fit(tiny_config("births", tmp_path / "world"), tmp_path / "run")
    assert run.info["engine"] == "cmdstan"
    difference = run.tables["estimates"]["median"] - births_run.tables["estimates"]["median"]
    assert difference.abs().mean() < 0.002


def test_a_config_without_a_variant_is_robust_and_a_run_stores_its_settings(births_run):
    assert default_config().variant == "robust"
    assert births_run.info["details"]["settings"]["states"] == list(
        default_config().settings.states
    )
