"""stan/births/reference.stan against SciPy. test_baseline.py holds the fit against it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from evidence import reference
from evidence.calibration import births
from srbmodel.inference.engine import program_source
from srbmodel.inference.stanli_engine import LogDensity
from srbmodel.models.births.config import default_config
from srbmodel.models.births.schema import BIRTHS_SOURCE_TYPES
from srbmodel.models.births.simulate import invent_design
from srbmodel.models.births.states import SHAPES
from tests.births.worlds import MILD_PRIORS, small_baseline_world
from tests.engines import assert_engines_agree, assert_standard_normal, log_jacobian

YEARS = np.arange(2005, 2023)


@pytest.fixture(scope="module")
def world():
    """Four places: two at risk, and one with no rows."""
    rng, config = np.random.default_rng(1), births.births_config(births.PRIORS)
    inputs = births.draw_world(invent_design(4, rng, 0.5), config, rng)[0]
    rows = inputs.observations
    rows = rows[
        rows["year"].isin(YEARS) & (rows["place"] != reference.births_order(inputs).index[-1])
    ]
    inputs = replace(inputs, observations=rows)
    data, start = reference.births_input(inputs, config, YEARS)
    density = LogDensity(program_source(reference.BIRTHS), data)
    centre = density.unconstrain(start | {"start": np.array([2001.3, 2010.6])})
    return inputs, data, start, density, centre + 0.3 * rng.standard_normal((3, len(centre)))


def row_densities(at, inputs):
    """For each place, its rows' log densities without an inflation and with one."""
    path = at["shock"].copy()
    path[:, 0] /= np.sqrt(1 - at["rho"] ** 2)
    for year in range(1, len(YEARS)):
        path[:, year] += at["rho"] * path[:, year - 1]
    natural = np.exp(at["log_national_baseline"][:, None] + path)
    omega = dict(zip(BIRTHS_SOURCE_TYPES, at["omega"], strict=True))
    for c, (place, at_risk) in enumerate(reference.births_order(inputs)["at_risk"].items()):
        rows, added = inputs.observations[inputs.observations["place"] == place], 0
        if at_risk:
            height, *phases = (at[shape][c] for shape in SHAPES)
            corners = at["start"][c] + np.cumsum([0, *phases])
            added = np.interp(rows["year"], corners, [0, height, height, 0])
        error = np.hypot(rows["se_log"], rows["source_type"].map(omega).astype(float))
        without = natural[c, rows["year"] - YEARS[0]]
        yield stats.norm.logpdf(np.log(rows["srb"]), np.log([without, without + added]), error)


def written_out(at, inputs, data):
    total = stats.norm.logpdf(at["baseline"], 1.05, 0.015).sum()
    norms = np.log(at["baseline"][data["region"] - 1])
    total += stats.norm.logpdf(at["log_national_baseline"], norms, at["sigma_baseline"]).sum()
    total += stats.norm.logpdf(at["shock"], 0, at["sigma_eps"]).sum()
    for shape in SHAPES:
        mean, sd = at[f"{shape}_mean"], at[f"{shape}_sd"]
        total += stats.truncnorm.logpdf(at[shape], -mean / sd, np.inf, mean, sd).sum()
    start = stats.t(3, data["start_centre"], at["start_sd"])
    total += (start.logpdf(at["start"]) - start.logsf(data["start_earliest"])).sum()
    typical = special.expit(at["probability_centre"])
    total += stats.norm.logpdf(at["logit_p"], typical, at["probability_sd"]).sum()
    chances = [*special.expit(at["logit_p"]), 0, 0]
    for chance, fits in zip(chances, row_densities(at, inputs), strict=True):
        total += special.logsumexp(fits.sum(axis=1), b=[1 - chance, chance])
    return total


def test_it_has_the_printed_density_and_its_gradient(world):
    inputs, data, start, density, points = world
    gaps = [
        density(point)[0]
        - log_jacobian(density, density.constrain(point, start))
        - written_out(density.constrain(point, start), inputs, data)
        for point in points
    ]
    assert np.ptp(gaps) < 1e-4

    step = 1e-6 * np.random.default_rng(2).standard_normal(points.shape[1])
    change = density(points[0] + step)[0] - density(points[0] - step)[0]
    assert change == pytest.approx(2 * density(points[0])[1] @ step, rel=1e-5)


def test_log_lik_and_replicates_follow_the_drawn_ratios(world):
    inputs, data, start, density, points = world
    fit = density.model.sample(
        chains=1, seed=1, warmup=0, samples=40, inits=points[0], max_depth=1, refresh=0
    )
    for draw in range(3):
        by_place = row_densities({name: fit[name][draw] for name in start}, inputs)
        inflated = [*fit["inflated"][draw].astype(int), 0, 0]
        expected = np.concatenate([fits[k] for fits, k in zip(by_place, inflated, strict=True)])
        np.testing.assert_allclose(fit["log_lik"][draw], expected, atol=1e-8)
    place = np.repeat(range(4), data["last_row"] - data["first_row"] + 1)
    true = np.log(fit["srb"][:, place, data["year"] - 1])
    assert_standard_normal((fit["log_replicated"] - true) / fit["error_sd"])


@pytest.mark.cmdstan("births/reference")
def test_engines_agree():
    inputs, _ = small_baseline_world()
    inputs = replace(inputs, places=inputs.places.assign(at_risk=[False, True, False, False]))
    config = default_config(
        variant="2021", priors={**births.PRIORS, **MILD_PRIORS}, inflation={"start_centre": 1990}
    )
    data, start = reference.births_input(inputs, config, range(1990, 2002))
    compared = ("rho", "baseline", "height", "probability", "srb", "log_lik", "log_replicated")
    assert_engines_agree(reference.BIRTHS, data, start, compared, dense=False)
