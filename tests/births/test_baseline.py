"""Stage M1, against dense calculations, reference.stan and a simulated truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import srbmodel
from evidence import reference
from srbmodel.core.errors import InputError
from srbmodel.core.registry import check_config
from srbmodel.inference.engine import program_source
from srbmodel.inference.priors import flatten
from srbmodel.inference.stanli_engine import LogDensity
from srbmodel.inference.summaries import pooled
from srbmodel.models.births import baseline, gibbs
from srbmodel.models.births import fit as model
from srbmodel.models.births.config import (
    BirthsData,
    baseline_parameters,
    births_priors,
    default_config,
)
from srbmodel.models.births.inputs import early_observations
from srbmodel.models.births.predict import predict_rows, residual_table
from srbmodel.models.births.rows import rows_by_place
from srbmodel.models.births.schema import BIRTHS_SOURCE_TYPES
from srbmodel.models.births.smoother import draw_states
from srbmodel.models.births.state_space import Place, all_draws
from srbmodel.models.births.states import Exponential, HalfCauchy, StudentScale
from srbmodel.models.births.wider_fit import group_priors
from tests.births.worlds import (
    NORM,
    place_of,
    repeated,
    rows_of,
    sampler,
    simulated_world,
    small_baseline_world,
)
from tests.engines import assert_engines_agree, assert_gradient_is_right, assert_same_posterior
from tests.sources.loading import load_births_inputs
from tests.tiny import tiny_config

SETTINGS = {
    "2021": {"variant": "2021"},
    "register errors": {"variant": "2021", "register_errors": True},
    "levels": {"variant": "levels"},
    "robust": {"variant": "robust", "lasting_errors": True},
}


def stage_input(kind):
    inputs, _ = small_baseline_world()
    config = default_config(**SETTINGS[kind], priors={"omega[DHS]": {"mean": 0.02, "sd": 0.01}})
    if config.is_ours:
        inputs.observations.loc[[3, 20], "srb"] = 1.25
        inputs.observations.loc[[5, 6, 25], "source_type"] = "Children"
    priors = births_priors(config, inputs.places).select(*baseline_parameters(config.settings))
    rows = rows_by_place(inputs.observations, inputs.places.index, config.settings)
    typical = priors.start({"sigma_eps": 0.004, "omega": 0.02})
    regions = inputs.places["region"]
    return (
        inputs,
        config,
        priors,
        *baseline.stan_input(rows, regions, priors, config.settings, typical),
    )


def scipy_prior(prior):
    """The log density of a size."""
    scale = prior.scale.item()
    if isinstance(prior, HalfCauchy):
        cauchy = stats.halfcauchy(scale=scale)
        return lambda size: cauchy.logpdf(size) - cauchy.logcdf(prior.largest)
    if isinstance(prior, Exponential):
        return stats.expon(scale=scale).logpdf
    weight = stats.gamma(1.5, scale=1 / 1.5)
    return lambda size: weight.logpdf((scale / size) ** 2) + np.log(2 * scale**2 / size**3)


@pytest.mark.parametrize("family", [HalfCauchy, Exponential, StudentScale])
def test_a_size_has_its_density_and_its_quantiles(family):
    prior, shares = family(np.array([0.01])), np.array([0.1, 0.5, 0.9])
    sizes = prior.quantile(shares)
    np.testing.assert_allclose(prior.log_density(sizes), scipy_prior(prior)(sizes))
    slope = (prior.quantile(shares + 1e-6) - prior.quantile(shares - 1e-6)) / 2e-6
    np.testing.assert_allclose(-np.log(slope), prior.log_density(sizes), atol=1e-6)


def dense_log_likelihood(rows, drawn, norm, sizes):
    """Of one place in a published variant."""
    years, rho = rows["year"].to_numpy(), float(drawn["rho"])
    omega = drawn["omega"].sel(source_type=rows["source_type"].to_numpy()).values
    omega = np.where(rows["source_type"] == "VR", sizes.get("VR", 0), omega)
    covariance = (
        float(drawn["sigma_eps"]) ** 2 / (1 - rho**2) * rho ** np.abs(years[:, None] - years)
        + sizes.get("level", float(drawn["sigma_baseline"])) ** 2
        + np.diag(rows["se_log"] ** 2 + omega**2)
    )
    return stats.multivariate_normal(cov=covariance).logpdf(np.log(rows["srb"] / norm))


@pytest.mark.parametrize("kind", SETTINGS)
def test_the_density_is_the_likelihood_plus_the_priors(kind):
    """Published likelihoods are dense normals. Ours is the particles', which is tested apart."""
    inputs, config, priors, data, guess = stage_input(kind)
    density, rng = LogDensity(program_source(baseline.PROGRAM), data), np.random.default_rng(0)
    rows = rows_by_place(inputs.observations, inputs.places.index, config.settings)

    def sizes_at(raw, scale):
        score = data["score_centre"] + data["score_slope"] * raw
        score += data["score_skew"] * np.hypot(1, raw)
        unit = data["rough_scale"] * (scale / data["rough_scale"]) ** data["vagueness"]
        cauchy = stats.halfcauchy(scale=unit)
        return cauchy.ppf(cauchy.cdf(data["largest_size"]) * special.ndtr(score))

    differences = []
    for _ in range(4):
        whitened, size_raw = (rng.normal(0, 0.7, len(own)) for own in guess.values())
        raw = data["raw_centre"] + whitened
        drawn = priors.label(priors.bounded(raw)[None, None])
        values, one = all_draws(drawn), drawn.isel(chain=0, draw=0)
        places, norms = {}, one["baseline"].to_series()[inputs.places["region"]].to_numpy()
        for (name, own), norm in zip(rows.items(), norms, strict=True):
            places[name] = Place.of(own, config.settings, values, np.log(norm))
        # The places are in the order of their lengths already.
        keys = [
            (name, key)
            for family in (HalfCauchy, Exponential, StudentScale)
            for name, place in places.items()
            for key, prior in place.sizes.items()
            if isinstance(prior, family)
        ]
        scale = np.array([places[name].sizes[key].scale.item() for name, key in keys])
        sizes = dict(zip(keys, sizes_at(size_raw, scale), strict=True))
        expected = (
            stats.norm(0.02, 0.01).logpdf(one["omega"].sel(source_type="DHS"))
            + np.log(priors.bounded(raw + 1e-5) - priors.bounded(raw - 1e-5)).sum()
            + np.log(sizes_at(size_raw + 1e-5, scale) - sizes_at(size_raw - 1e-5, scale)).sum()
        )
        for (name, place), norm in zip(places.items(), norms, strict=True):
            own = {key: sizes[name, key] for key in place.sizes}
            expected += sum(scipy_prior(place.sizes[key])(size) for key, size in own.items())
            if config.is_ours:
                particle = place.uninflated(np.reshape(list(own.values()), (-1, 1)))
                expected += place.log_likelihood(particle)[0]
            else:
                table = inputs.observations.query("place == @name")
                expected += dense_log_likelihood(table, one, norm, own)
        differences.append(density(np.r_[whitened, size_raw])[0] - expected)
    assert np.ptp(differences) < (1e-4 if config.is_ours else 1e-5)
    assert_gradient_is_right(density, np.r_[whitened, size_raw])


@pytest.mark.parametrize("kind", SETTINGS)
def test_the_gibbs_sampler_keeps_the_likelihood_of_its_values(kind):
    """Each step filters only the places that it reaches."""
    inputs, config, priors, *_ = stage_input(kind)
    rows = rows_by_place(inputs.observations, inputs.places.index, config.settings)
    regions, guess = inputs.places["region"], priors.start({"sigma_eps": 0.004})
    data, sizes = baseline.model_data(rows, regions, priors, config.settings, guess)
    chains = gibbs.Chains(data, sizes, priors, guess, np.random.default_rng(0))
    chains.warm_up(12, lambda _: None)
    for chain in (0, 17):
        drawn = priors.label(chains.values[None, None, : len(guess), chain])
        drawn_sizes = dict(zip(sizes, chains.values[chains.first_size : -1, chain], strict=True))
        for number, (name, own) in enumerate(rows.items()):
            norm = drawn["baseline"].sel(region=regions[name]).item()
            place = Place.of(own, config.settings, all_draws(drawn), np.log(norm))
            own_sizes = np.reshape([drawn_sizes[name, key] for key in place.sizes], (-1, 1))
            expected = place.log_likelihood(place.uninflated(own_sizes))[0]
            assert chains.log_likelihood[number, chain] == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["levels", "register errors", "robust"])
def test_the_gibbs_sampler_agrees_with_nuts(kind):
    inputs, config, *_ = stage_input(kind)
    inputs.observations["se_log"] /= 3  # So that the rows know some sizes, and not others.
    quick, nuts = (
        flatten(model.Stages(inputs, config, sampler(method=method)).fit_baselines())
        for method in ("auto", "nuts")
    )
    is_free = quick.std(("chain", "draw")).values > 1e-12
    assert_same_posterior(quick.values[..., is_free], nuts.values[..., is_free])


@pytest.mark.cmdstan("births/baseline")
@pytest.mark.parametrize("kind", ["levels", "robust"])
def test_the_engines_agree(kind):
    assert_engines_agree(baseline.PROGRAM, *stage_input(kind)[3:])


def test_posterior_and_paths_are_those_of_the_reference_program():
    inputs, _ = small_baseline_world()
    bounds = {"rho": 0.95, "sigma_eps": 0.02, "omega": 0.05, "sigma_baseline": 0.02}
    config = default_config(
        variant="2021", priors={name: {"upper": upper} for name, upper in bounds.items()}
    )
    ours = model.fit(inputs, config, sampler())

    data, start = reference.births_input(inputs, config, range(1988, 2004))
    literal = sampler(target_accept=0.95, extensions=0).sample(
        "literal", reference.BIRTHS, data, [start] * 4, dense=False
    )
    literal["omega"] = literal["omega"][..., BIRTHS_SOURCE_TYPES.index("DHS")]

    hyperparameters = ours.parameters.sel(source_type="DHS")
    for name in (*bounds, "baseline"):
        assert_same_posterior(hyperparameters[name].values, literal[name])
    paths = np.log(ours.draws["srb"].sel(year=slice(1988, 2003)))
    assert_same_posterior(paths.values, np.log(literal["srb"]))


@pytest.mark.parametrize("observed", [0.0, 0.03, 0.12])
def test_a_heavy_tailed_baseline_follows_its_exact_posterior(observed):
    table, rng = rows_of("A", [2000], NORM * np.exp(observed), 0.02), np.random.default_rng(0)
    place = place_of(table, default_config(variant="levels"), sigma_eps=1e-6, sigma_baseline=0.01)
    under = repeated(place, 6000)
    drawn = draw_states(under.with_sizes(place.draw_sizes(under, rng)), None, rng).baseline
    grid = np.linspace(-0.3, 0.4, 14_001)
    log_density = stats.t(3, 0, 0.01).logpdf(grid) + stats.norm(grid, 0.02).logpdf(observed)
    exact = special.softmax(log_density).cumsum()
    assert stats.kstest(np.interp(np.log(drawn / NORM), grid, exact), "uniform").pvalue > 0.001


def test_the_2016_model_has_no_national_baselines():
    inputs, _ = small_baseline_world()
    fitted = model.fit(inputs, default_config(variant="2016"), sampler(chains=2, draws=50))
    norms = fitted.parameters["baseline"].sel(
        region=xr.DataArray(["A", "B", "A", "B"], dims="place")
    )
    np.testing.assert_allclose(fitted.draws["national_baseline"], norms, rtol=1e-6)
    assert "probability_centre" not in fitted.parameters


@pytest.mark.parametrize(("years", "error"), [(2, 0.0), (40, 0.0), (40, 0.02)])
def test_a_registers_error_follows_its_exact_posterior(years, error):
    rng, config = np.random.default_rng(1), default_config(**SETTINGS["register errors"])
    srb = np.exp(rng.normal(0.055, np.hypot(0.002, error), years))
    table = rows_of("A", 1960 + np.arange(years), srb, 0.002)
    known = {"rho": 0.9, "sigma_eps": 0.001, "sigma_baseline": 0.005}
    place = place_of(table, config, omega=0.004, **known)
    drawn = xr.Dataset(known | {"omega": ("source_type", [0.0])}, {"source_type": ["VR"]})
    grid = np.arange(0.00005, 0.06, 0.0001)
    log_likelihood = [dense_log_likelihood(table, drawn, NORM, {"VR": size}) for size in grid]
    chance = special.softmax(log_likelihood - grid / 0.004)
    below = chance.cumsum() - chance / 2
    sizes = place.draw_sizes(repeated(place, 3000), rng)["VR"]
    assert (
        stats.kstest(sizes, lambda at: np.interp(at, np.r_[0, grid], np.r_[0, below])).statistic
        < 0.035
    )


def test_a_noisy_register_is_found_and_only_its_intervals_widen():
    inputs, truth, config = simulated_world(12, at_risk_share=0, register_errors=True)
    rows = inputs.observations.query("source_type == 'VR'").assign(se_log=0.003)
    noisy, quiet = rows["place"].value_counts().index[:2]
    true = truth["srb"].to_series()[pd.MultiIndex.from_frame(rows[["place", "year"]])].to_numpy()
    error = np.hypot(0.003, 0.02 * (rows["place"] == noisy))
    rows = rows.assign(srb=true * np.exp(np.random.default_rng(2).normal(0, error)))
    inputs = replace(inputs, observations=rows)
    posterior = model.fit(inputs, config, sampler(chains=2, draws=150))

    found = posterior.draws["register_error"].median(("chain", "draw"))
    assert 0.014 < found.sel(place=noisy) < 0.027
    assert found.sel(place=quiet) < 0.003
    predicted = predict_rows(posterior, rows, config, np.random.default_rng(3))
    spread = pd.Series(pooled(predicted).std(axis=1)).groupby(rows["place"].to_numpy()).mean()
    assert spread[noisy] > 3 * spread[quiet]
    residuals = residual_table(posterior, inputs, config)
    assert 0.7 < residuals.loc[residuals["place"] == noisy, "z"].std() < 1.3


def test_a_run_reports_its_registers_and_a_refit_keeps_the_option(tmp_path):
    config = tiny_config("births", tmp_path / "world", variant="2021")
    config.write_text("register_errors = true\n" + config.read_text())
    run = srbmodel.fit(config, tmp_path / "run", engine="stanli")
    rows = run.inputs.observations.query("source_type == 'VR'")
    table = run.tables["register_errors"].set_index("place")
    assert set(table.index) == set(rows["place"])
    assert any("not part of the published model" in note for note in run.info["notes"])

    place = table.query("evidence == 'data'").index[0]
    data = tmp_path / "new.csv"
    lines = [f"{place},{2022 + k},{1.05 + 0.03 * (-1) ** k:.2f},0.002,VR" for k in range(4)]
    data.write_text("\n".join(["place,year,srb,se_log,source_type", *lines]))
    refit = srbmodel.refit(run, data=data, out=tmp_path / "refit", replace=True, screen=False)
    assert refit.tables["register_errors"]["median"].item() > 2 * table["median"].median()


@pytest.mark.parametrize("variant", ["robust", "groups"])
def test_a_prior_for_a_family_reaches_the_elements_that_have_their_own_default(variant):
    def priors(**given):
        config = default_config(variant=variant, priors=given)
        if variant == "groups":
            return group_priors(config).by_name
        return births_priors(config, pd.DataFrame({"region": ["R"]})).by_name

    assert priors()["omega[Census]"].value == 0.01
    given = priors(omega={"upper": 0.1}, gross_sd={"value": 0.07})
    assert (given["omega[Census]"].value, given["omega[Census]"].upper) == (None, 0.1)
    assert (given["omega[VR]"].value, given["gross_sd[not VR]"].value) == (0, 0.07)


def test_the_models_for_provinces_refuse_the_option():
    with pytest.raises(InputError, match="`register_errors` needs variant 2021 or 2016"):
        default_config(register_errors=True, variant="levels")


EARLY = """place,year,srb,se_log,source_type,series
SWE,1960,1.06,0.004,VR,A
SWE,1900,1.05,0.005,VR,A
SWE,1900,1.07,0.005,VR,B
SWE,1890,1.04,0.020,Census,C
SWE,1880,1.04,,Census,C
NOR,1960,1.05,0.006,VR,A
"""


def test_early_rows_count_once_if_they_have_an_error(tmp_path):
    (tmp_path / "rows.csv").write_text(EARLY)
    data = BirthsData(observations=tmp_path / "rows.csv", screen=False)
    early = early_observations(load_births_inputs(data, at_risk=())).sort_values("year")
    assert early[["place", "year", "se_log"]].to_numpy().tolist() == [
        ["SWE", 1890, 0.02],
        ["SWE", 1900, 0.005],
    ]


@pytest.mark.parametrize(("variant", "screen"), [("2021", True), ("robust", False)])
def test_early_rows_are_for_replications_only(variant, screen):
    data = {"sources": ["chao2020"], "screen": screen}
    with pytest.raises(InputError, match="early_rows"):
        check_config({"model": "births", "variant": variant, "early_rows": True, "data": data})
