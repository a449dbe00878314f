"""The fit against reference.stan and a simulated truth, and the refit against the fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from evidence import reference
from srbmodel.core.inputs import AGES
from srbmodel.inference.engine import program_source
from srbmodel.inference.priors import flatten
from srbmodel.inference.stanli_engine import LogDensity
from srbmodel.inference.summaries import SAMPLE, pooled, summarise, thin
from srbmodel.models.mortality.curves import curves_of
from srbmodel.models.mortality.fit import fit_world, refit_places
from srbmodel.models.mortality.simulate import (
    draw_prior,
    invent_design,
    invent_parameters,
    simulate,
)
from srbmodel.models.mortality.state_space import model_rows
from srbmodel.models.mortality.tables import mortality_tables
from tests.engines import assert_engines_agree, assert_same_posterior, assert_standard_normal
from tests.mortality.small_world import OVERRIDES, PLACES, ROWS, YEARS, sampler, small_world

SHARED = ["rho", "sigma_eps", "sigma_curve", "nu", "sigma_level", "curve_level", "spline"]


def assert_same_ratios(first, second):
    """Compared as logs, in the cells that have totals."""
    first, second = (np.log(x).reshape(*x.shape[:2], -1).astype(float) for x in (first, second))
    known = np.isfinite(first[0, 0])
    assert_same_posterior(first[..., known], second[..., known])


@pytest.mark.slow
def test_fit_equals_the_reference_program(inputs):
    data, start = reference.mortality_input(inputs, OVERRIDES)
    start["sigma_level"] = np.full(2, 0.1)
    patient = sampler(chains=2, draws=2000, max_depth=8, extensions=0)
    literal = patient.sample("literal", reference.MORTALITY, data, [start] * 2, dense=False)
    literal["spline"] = np.concatenate([literal["infant_spline"], literal["child_spline"]], axis=-1)
    fast = fit_world(inputs, sampler(chains=2, draws=2000), 2000, OVERRIDES)
    for name in SHARED:
        assert_same_posterior(fast.parameters[name].values, literal[name])
    for age in AGES:
        assert_same_ratios(fast.draws["ratio"].sel(age=age).values, literal[age])


def test_refit_reproduces_the_fit(inputs, posterior):
    again = refit_places(inputs, posterior.parameters, sampler(seed=2), 1000)
    assert again.parameters is posterior.parameters
    assert not again.problems
    assert_same_ratios(*(fit.draws["ratio"].values[..., ::3] for fit in (posterior, again)))


def test_refit_needs_only_stored_and_thinned_parameters(posterior, tmp_path):
    thin(posterior.parameters, 50).to_netcdf(tmp_path / "world.nc", engine="h5netcdf")
    stored = xr.load_dataset(tmp_path / "world.nc", engine="h5netcdf")
    one = small_world(places=["D"])
    first, second = (
        refit_places(one, world, sampler(), 1000)
        for world in (stored, thin(posterior.parameters, 50))
    )
    xr.testing.assert_equal(first.draws, second.draws)


def test_refit_follows_precise_under_five_rows(posterior):
    rows = [("C", year, "under5", 0.9, 0.004, "VR") for year in YEARS]
    again = refit_places(small_world(rows, ["C"]), thin(posterior.parameters, 100), sampler(), 1000)
    assert not again.problems
    assert again.draws["ratio"].sel(age="under5").median(SAMPLE).values == pytest.approx(0.9, 0.01)


def test_refit_gives_weight_to_a_kind_of_row_that_the_fit_never_saw(posterior):
    rows = [("C", year, "infant", 0.9, 0.02, "MICS Direct") for year in YEARS]
    again = refit_places(small_world(rows, ["C"]), thin(posterior.parameters, 100), sampler(), 1000)
    assert again.draws["ratio"].sel(age="infant").median().item() == pytest.approx(0.9, abs=0.02)
    assert any("infant,MICS Direct" in note for note in again.notes)


def test_under_five_rows_beyond_the_bound_on_levels_are_unexplained(posterior):
    inputs = small_world([("C", year, "under5", 4.0, 0.01, "VR") for year in YEARS], ["C"])
    again = refit_places(inputs, thin(posterior.parameters, 50), sampler(), 1000)
    tables = mortality_tables(again, inputs, 0.9, np.random.default_rng(1), cores=1)
    assert tables["residuals"]["unexplained"].all()


def test_log_lik_and_replicates_follow_the_drawn_ratios(inputs):
    data, start = reference.mortality_input(inputs, OVERRIDES)
    density, rows = LogDensity(program_source(reference.MORTALITY), data), model_rows(inputs)
    point = density.unconstrain(start | {"nu": np.array(3.5)})
    point += 0.3 * np.random.default_rng(0).standard_normal(len(point))
    fit = density.model.sample(
        chains=1, seed=1, warmup=0, samples=100, inits=point, max_depth=1, refresh=0
    )
    ratios = np.stack([fit[age].reshape(-1, len(PLACES), len(YEARS)) for age in AGES], axis=1)
    cells = rows["age"].map(AGES.index), rows["place"].map(PLACES.index), rows["year"] - YEARS[0]
    scale = np.hypot(data["se_log"], fit["omega"][:, data["error_group"] - 1])
    freedom = np.where(rows["age"] == "under5", fit["nu"][:, None], np.inf)
    errors = stats.t(freedom, np.log(ratios[:, *cells]), scale)
    np.testing.assert_allclose(fit["log_lik"], errors.logpdf(rows["log_ratio"]), atol=1e-8)
    assert_standard_normal(stats.norm.ppf(errors.cdf(fit["log_replicated"])))


def test_levels_have_their_truncated_prior(inputs):
    data, start = reference.mortality_input(inputs, OVERRIDES)
    density = LogDensity(program_source(reference.MORTALITY), data)
    start |= dict.fromkeys(("infant_level", "child_level"), np.linspace(-0.2, 0.3, len(PLACES)))
    gaps = []
    for scale in np.array([[0.03, 0.05], [0.4, 0.1], [0.2, 0.9]]):
        levels = stats.t(3, 0, scale)
        expected = (levels.logpdf(start["child_level"][:, None]) - levels.logcdf(np.log(1.6))).sum()
        expected += stats.gamma.logpdf(scale**-2, 0.5, scale=2 / np.square([0.03, 0.04])).sum()
        jacobian = np.log(scale**-3 * scale * (1 - scale)).sum()
        found = density(density.unconstrain(start | {"sigma_level": scale}))[0]
        gaps.append(found - jacobian - expected)
    assert np.ptp(gaps) < 1e-8


@pytest.mark.cmdstan("mortality/reference")
def test_engines_agree_on_the_reference_program():
    inputs = small_world([row for row in ROWS if row[0] == "D"], ["D"])
    data, start = reference.mortality_input(inputs, OVERRIDES)
    compared = ("rho", "curve_level", "under5", "log_true")
    assert_engines_agree(reference.MORTALITY, data, start, compared, dense=False)


@pytest.mark.slow
def test_the_worlds_have_the_authors_mix_of_sources():
    worlds = [invent_design(195, np.random.default_rng(seed)).observations for seed in range(6)]
    rows = pd.concat(worlds)
    assert len(rows) / len(worlds) == pytest.approx(10_084, rel=0.05)
    assert (rows["age"] == "under5").mean() == pytest.approx(0.063, abs=0.01)
    assert (rows["source_type"] == "VR").mean() == pytest.approx(0.61, abs=0.04)
    assert {own["place"].nunique() for own in worlds} == {195 - 11}


@pytest.mark.slow
def test_the_short_cut_equals_nuts():
    rng = np.random.default_rng(1)
    design = invent_design(100, rng)
    rows = design.observations.query("source_type == 'VR' and year % 3 == 0")
    design = replace(design, observations=rows)
    inputs, _ = simulate(invent_parameters(design, rng), design, rng)
    samplers = [sampler(chains=2, draws=600, method=method) for method in ("auto", "nuts")]
    quick, nuts = (flatten(fit_world(inputs, s, 10).parameters).values for s in samplers)
    assert [s.fits["mortality"]["treedepth__"].any() for s in samplers] == [False, True]
    varies = np.ptp(nuts, axis=(0, 1)) > 0
    assert_same_posterior(quick[..., varies], nuts[..., varies])


def with_incomplete_sources(places, rng):
    design = invent_design(places, rng)
    rows = design.observations
    levels = pd.Series(rng.uniform(0.5, 1.2, places).clip(max=1), design.places.index)
    rows = rows.assign(
        relative_level=rows["place"].map(levels), rough_se=rows["source_type"] != "VR"
    )
    return replace(design, observations=rows)


@pytest.mark.slow
def test_intervals_cover_the_truth_where_sources_have_lasting_errors():
    rng = np.random.default_rng(1)
    design = with_incomplete_sources(195, rng)
    parameters = invent_parameters(design, rng, lasting_errors=True)
    inputs, truth = simulate(parameters, design, rng)
    posterior = fit_world(inputs, sampler(chains=2, draws=200), 200, lasting_errors=True)
    for name in ("sigma_source", "sigma_incomplete", "se_factor", "sigma_eps", "spline"):
        drawn = posterior.parameters[name]
        assert (abs(drawn.mean(SAMPLE) - parameters[name]) < 3.5 * drawn.std(SAMPLE)).all(), name

    rows = summarise(posterior.draws["ratio"], 0.9, rhat=False)
    covered = (rows["lower"] < truth.values.ravel()) & (truth.values.ravel() < rows["upper"])
    coverage = covered.groupby(rows["age"]).mean()
    assert coverage.between(0.86, 0.94).all()

    drawn = pooled(posterior.parameters["spline"])
    miss = parameters["spline"].values.ravel() - drawn.mean(axis=1)
    assert stats.chi2.sf(miss @ np.linalg.solve(np.cov(drawn), miss), len(miss)) > 0.01


@pytest.mark.slow
def test_intervals_cover_the_curves_of_many_worlds():
    """A curve errs as a whole, so one world says little: a right model covers under 60% of one of
    its curves one time in ten. Over these 24 curves the share has a standard error of 0.035."""
    priors = {"sigma_curve": {"upper": 0.03}, "curve_slope": {"lower": -0.02, "upper": 0.02}}
    totals, inside = np.geomspace(0.001, 0.4, 100), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        design = with_incomplete_sources(12, rng)
        true = invent_parameters(design, rng, lasting_errors=True)
        true["spline"] = draw_prior(design, priors, rng)["spline"]
        short = sampler(seed=seed, chains=2, draws=100)
        fit = fit_world(simulate(true, design, rng)[0], short, 10, priors, lasting_errors=True)
        for age, curve in curves_of(fit.parameters).items():
            lower, upper = np.quantile(curve.log_ratio(totals), [0.05, 0.95], axis=1)
            value = curves_of(true)[age].log_ratio(totals)[:, 0]
            inside.append((lower < value) & (value < upper))
    assert 0.8 < np.mean(inside) < 0.98
