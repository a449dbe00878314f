"""A place's draws and left-out rows, against dense matrices and refits."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

from srbmodel.inference.summaries import pooled
from srbmodel.models.mortality.curves import label_splines, spline_bases
from srbmodel.models.mortality.draws import log_likelihood
from srbmodel.models.mortality.fit import refit_places
from srbmodel.models.mortality.state_space import Tangent, model_rows, resolve_priors
from srbmodel.models.mortality.tables import source_error_table
from tests.mortality.small_world import (
    SOURCE_ERRORS,
    YEARS,
    dense_covariances,
    sampler,
    small_world,
)

DRAWS = 1500
VALUES = {"rho": 0.9, "sigma_eps": 0.015, "omega": 0.02, "nu": 1e4, "break_chance": 0}
LEVEL_GRID = np.linspace(-3, np.log(1.6), 60001)


@pytest.fixture(scope="module")
def fixed(posterior):
    """Many copies of one set of hyperparameters."""
    copies = posterior.parameters.mean(("chain", "draw")).expand_dims(chain=2, draw=DRAWS)
    copies = copies.assign_coords(chain=[0, 1], draw=np.arange(DRAWS)).copy(deep=True)
    copies["sigma_eps"][:], copies["rho"][:], copies["nu"][:] = 0.02, 0.8, 4
    return copies


# A register's row, an outlier, rows between both ages' own, and a level at its bound.
@pytest.mark.parametrize("label", [3, 16, 19, 22, 23, 26, 27])
def test_density_is_that_of_a_refit_without_the_row(inputs, fixed, label):
    row = inputs.observations.loc[label]
    own = small_world(places=[row["place"]])
    without = replace(own, observations=own.observations.drop(label))
    refit = refit_places(without, fixed, sampler(), DRAWS)
    true = refit.draws["ratio"].sel(place=row["place"], age=row["age"], year=row["year"])
    omega = fixed["omega"].sel(error_group=f"{row['age']},{row['source_type']}").mean().item()
    nu = 4 if row["age"] == "under5" else np.inf
    errors = stats.t(nu, np.log(true.values), np.hypot(row["se_log"], omega))

    found = log_likelihood(refit, own, np.random.default_rng(1)).sel(row=label)
    harmonic_mean = 1 / np.exp(-found).mean().item()
    assert harmonic_mean == pytest.approx(errors.pdf(np.log(row["ratio"])).mean(), rel=0.12)


def refitted(inputs, values):
    """At fixed hyperparameters, with flat curves at a ratio of 1."""
    rows = model_rows(inputs)
    fixed = {name: {"value": value} for name, value in values.items()}
    fixed |= {f"sigma_level[{age}]": fixed["sigma_level"] for age in ("infant", "child")}
    priors = resolve_priors(rows["error_group"], fixed, lasting_errors=True)
    bases = spline_bases(rows)
    flat = np.zeros((2, DRAWS, sum(basis.size for basis in bases.values())))
    world = priors.draw(2, DRAWS, np.random.default_rng(0)).assign(
        spline=label_splines(bases, flat)
    )
    return refit_places(inputs, world, sampler(), DRAWS)


def assert_normal_draws(drawn, mean, covariance):
    sd = np.sqrt(covariance.diagonal())
    assert (drawn.mean(axis=1) - mean) / sd == pytest.approx(0, abs=0.08)
    assert drawn.std(axis=1) == pytest.approx(sd, rel=0.06)


def test_ratios_lasting_errors_and_left_out_rows_equal_dense_matrices():
    rows = [("A", 2000 + k, "infant", 1.1 - 0.01 * k, 0.02, "VR") for k in range(0, 12, 2)]
    rows += [("A", 2003, "child", 1.1, 0.04, "VR"), ("A", 2011, "under5", 1.05, 0.03, "VR")]
    rows += [("A", year, "under5", 0.95, 0.03, "DHS Direct") for year in (2001, 2004, 2009)]
    inputs = small_world(sorted(rows), ["A"])
    observations = inputs.observations.assign(relative_level=np.linspace(0.6, 1, len(rows)))
    inputs = replace(inputs, observations=observations.assign(rough_se=lambda r: r["ratio"] < 1))
    values = VALUES | SOURCE_ERRORS | {"sigma_level": 1e-5}
    refit, rows = refitted(inputs, values), model_rows(inputs)

    value, weights = (
        rows["log_ratio"].to_numpy(),
        Tangent.at(rows, np.zeros((len(rows), 2))).weights,
    )
    paths, lasting, noise = dense_covariances(rows, weights, values)
    inverse = np.linalg.inv(paths + lasting + noise)
    true = refit.draws["ratio"].sel(dict(rows[["place", "age", "year"]].to_xarray().items()))
    assert_normal_draws(
        np.log(pooled(true)), paths @ inverse @ value, paths - paths @ inverse @ paths
    )

    table = source_error_table(refit, inputs, 0.6827, np.random.default_rng(1))
    table = observations.merge(table, on=["source_type", "year"])
    sd = np.sqrt((lasting - lasting @ inverse @ lasting).diagonal())
    assert table["median"].to_numpy() == pytest.approx(lasting @ inverse @ value, abs=0.003)
    assert (table["upper"] - table["lower"]).to_numpy() == pytest.approx(2 * sd, rel=0.08)

    found = log_likelihood(refit, inputs, np.random.default_rng(1)).mean(("chain", "draw"))
    precision = inverse.diagonal()
    expected = stats.norm.logpdf(inverse @ value / precision, 0, precision**-0.5)
    assert found.values == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("step", [0, 0.09, 0.2])
def test_breaks_equal_a_sum_over_all_their_years(step):
    years = YEARS[[0, 1, 2, 3, 6, 7, 9]]
    value = step * (years > 2004)
    rows = [("A", t, "infant", np.exp(v), 0.015, "VR") for t, v in zip(years, value, strict=True)]
    inputs = small_world(rows, ["A"])
    inputs = replace(inputs, observations=inputs.observations.assign(complete=True))
    values = VALUES | {"sigma_level": 1e-5, "break_chance": 0.01, "break_size": 0.15}
    drawn = np.log(pooled(refitted(inputs, values).draws["ratio"].sel(place="A", age="infant")))

    paths = 0.015**2 / (1 - 0.9**2) * 0.9 ** np.abs(YEARS[:, None] - YEARS)
    shapes = [0.15 * 0.9 ** (YEARS - year) * (year <= YEARS) for year in range(2001, 2010)]
    choices = [(1, 0), *((0.01 / 2, np.outer(shape, shape)) for shape in shapes)]
    at, weights, means, squares = years - 2000, [], [], []
    for (odds, first), (other_odds, second) in product(choices, repeat=2):
        prior = paths + first + second
        observed = prior[np.ix_(at, at)] + 0.015**2 * np.eye(len(at))
        gain = prior[:, at] @ np.linalg.inv(observed)
        weights.append(odds * other_odds * stats.multivariate_normal.pdf(value, cov=observed))
        means.append(gain @ value)
        squares.append(prior - gain @ prior[at] + np.outer(means[-1], means[-1]))
    mean, square = (np.average(values, axis=0, weights=weights) for values in (means, squares))
    assert_normal_draws(drawn, mean, square - np.outer(mean, mean))


def test_the_leap_of_a_register_that_becomes_complete_is_no_break():
    rows = [("A", year, "infant", 1.2 if year < 2006 else 1, 0.005, "VR") for year in YEARS]
    inputs, values = small_world(rows, ["A"]), VALUES | SOURCE_ERRORS | {"sigma_level": 0.02}
    leaps = []
    for level in (1, 0.4):
        rows = inputs.observations.assign(relative_level=np.where(YEARS < 2006, level, 1))
        refit = refitted(replace(inputs, observations=rows), values | {"break_chance": 0.001})
        medians = refit.draws["ratio"].sel(place="A", age="infant").median(("chain", "draw"))
        leaps.append(float(medians.sel(year=2005) - medians.sel(year=2006)))
    # Dense matrices, summed over the years of breaks, shrink the leap of 0.2 to 0.171.
    assert leaps[0] == pytest.approx(0.171, abs=0.005) and abs(leaps[1]) < 0.03


@pytest.mark.parametrize("estimate, error", [(0, 1e3), (-0.15, 0.05), (0.5, 0.03), (1.2, 0.02)])
def test_levels_are_drawn_from_their_conditional_distribution(estimate, error):
    inputs = small_world([("A", 2000, "infant", np.exp(estimate), error, "VR")], ["A"])
    inputs = replace(inputs, observations=inputs.observations.assign(complete=True))
    refit = refitted(inputs, VALUES | {"sigma_level": 0.03, "sigma_eps": 1e-7})
    drawn = np.log(pooled(refit.draws["ratio"].sel(place="A", age="infant", year=2000)))
    log_density = stats.t.logpdf(LEVEL_GRID, 3, scale=0.03)
    log_density += stats.norm.logpdf(estimate, LEVEL_GRID, error)
    mass = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    assert stats.kstest(drawn, lambda x: np.interp(x, LEVEL_GRID, mass / mass[-1])).pvalue > 0.001
