"""A place's states given its rows and the hyperparameters, for fits that do not run Stan.

Every draw of the hyperparameters gets a short Markov chain of its own. Both t distributions are
normals with gamma-distributed precisions. Given those, a Kalman smoother with the under-five ratio
linearised proposes both ages at once, and a Metropolis step corrects for the linearisation and
for the bound on levels.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from srbmodel.inference.ar1 import Ar1
from srbmodel.models.mortality.cohort import MODELLED_AGES, Totals, under5_ratio
from srbmodel.models.mortality.design import totals_in
from srbmodel.models.mortality.levels import DEGREES_OF_FREEDOM, HIGHEST_LEVEL
from srbmodel.models.mortality.paths import Hierarchy, States

_SETTLING_SWEEPS = 6
_SWEEPS = 30
_DIFFERENCE = 1e-5


class _Linear(NamedTuple):
    """Rows as `value = slope . log multipliers + noise`; slopes are over (row, age, draw)."""

    value: np.ndarray
    slope: np.ndarray


def draw_states(
    rows: pd.DataFrame, hierarchy: Hierarchy, rng: np.random.Generator
) -> tuple[States, float]:
    """The states of the place with these rows, and the share of its chains that never moved."""
    under5 = (rows["age"] == "under5").to_numpy()
    years, totals = rows["year"].to_numpy(), totals_in(rows).select(under5).as_columns()
    observed = rows[["log_ratio"]].to_numpy()
    expected = np.stack(
        [hierarchy.curves[age].log_ratio(rows[age].to_numpy()) for age in MODELLED_AGES], axis=1
    )
    scale_squared = hierarchy.noise(rows)
    level_scale = np.stack([hierarchy.sigma_level[age] for age in MODELLED_AGES])

    def miss(multipliers: np.ndarray) -> np.ndarray:
        return observed[under5] - _log_under5(totals, (expected + multipliers)[under5])

    multipliers, levels = np.zeros_like(expected), np.zeros_like(level_scale)
    # Levels start with room to spare, so that an outlying place is found at once.
    noise, level_variance = scale_squared.copy(), 9 * level_scale**2
    moved = np.zeros(len(hierarchy.nu), dtype=bool)
    for sweep in range(_SETTLING_SWEEPS + _SWEEPS):
        if sweep <= _SETTLING_SWEEPS:
            linear = _linearise(rows, totals, expected, multipliers.mean(axis=2, keepdims=True))
        proposed, proposed_levels = _smooth(
            years, linear, noise, level_variance, hierarchy.ar1, rng
        )
        accepted = np.ones_like(moved)
        if sweep >= _SETTLING_SWEEPS:
            gain = [
                (_unexplained(linear, at)[under5] ** 2 - miss(at) ** 2) / (2 * noise[under5])
                for at in (proposed, multipliers)
            ]
            accepted = rng.standard_exponential(len(moved)) > (gain[1] - gain[0]).sum(axis=0)
            accepted |= (levels > HIGHEST_LEVEL).any(axis=0)
            accepted &= (proposed_levels <= HIGHEST_LEVEL).all(axis=0)
            moved |= accepted
        multipliers = np.where(accepted, proposed, multipliers)
        levels = np.where(accepted, proposed_levels, levels)
        level_variance = _mixing_variance(levels, level_scale**2, DEGREES_OF_FREEDOM, rng)
        noise[under5] = _mixing_variance(
            miss(multipliers), scale_squared[under5], hierarchy.nu, rng
        )

    _, one_per_year = np.unique(years[under5], return_index=True)
    return multipliers[under5][one_per_year].transpose(1, 0, 2), float(1 - moved.mean())


def _log_under5(totals: Totals, log_ratios: np.ndarray) -> np.ndarray:
    return np.log(under5_ratio(totals, np.exp(log_ratios[:, 0]), np.exp(log_ratios[:, 1])))


def _unexplained(linear: _Linear, multipliers: np.ndarray) -> np.ndarray:
    return linear.value - (linear.slope * multipliers).sum(axis=1)


def _mixing_variance(
    value: np.ndarray,
    scale_squared: np.ndarray,
    freedom: np.ndarray | int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw the variance of the normal that a t-distributed value came from."""
    return (freedom * scale_squared + value**2) / rng.chisquare(freedom + 1, value.shape)


def _linearise(
    rows: pd.DataFrame, totals: Totals, expected: np.ndarray, around: np.ndarray
) -> _Linear:
    """Exact at age 0 and ages 1-4, and the tangent at the multipliers `around` under five."""
    ages = rows[["age"]].to_numpy()
    under5 = ages[:, 0] == "under5"
    slope = np.broadcast_to((ages == MODELLED_AGES)[..., None], expected.shape).astype(float)
    at_zero = (slope * expected).sum(axis=1)

    point = (expected + around)[under5]
    height = _log_under5(totals, point)
    steps = _DIFFERENCE * np.eye(2)[..., None]
    by_age = [(_log_under5(totals, point + step) - height) / _DIFFERENCE for step in steps]
    slope[under5] = np.stack(by_age, axis=1)
    at_zero[under5] = height - (slope * around)[under5].sum(axis=1)
    return _Linear(rows[["log_ratio"]].to_numpy() - at_zero, slope)


def _smooth(
    years: np.ndarray,
    linear: _Linear,
    noise: np.ndarray,
    level_variance: np.ndarray,
    ar1: Ar1,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw log multipliers (row, age, draw) and levels (age, draw) given linear rows.

    This is the simulation smoother of Durbin and Koopman (2002). Its state holds both ages'
    AR(1) values, then both levels.
    """
    count, draws = noise.shape
    kept, fresh = np.ones((count, 4, draws)), np.zeros((count, 4, draws))
    kept[:, :2] = ar1.rho ** np.diff(years, prepend=-np.inf)[:, None, None]
    fresh[:, :2] = ar1.variance * (1 - kept[:, :2] ** 2)
    fresh[0, 2:] = level_variance
    shocks = np.zeros_like(fresh)
    shocks[fresh > 0] = np.sqrt(fresh[fresh > 0]) * rng.standard_normal(np.count_nonzero(fresh))
    slope = np.tile(linear.slope, (1, 2, 1))
    perturbed = linear.value + np.sqrt(noise) * rng.standard_normal(noise.shape)

    state, covariance = np.zeros((4, draws)), np.zeros((4, 4, draws))
    gains, weighted = np.empty_like(kept), np.empty_like(noise)
    for row in range(count):
        state = kept[row] * state + shocks[row]
        covariance *= kept[row] * kept[row, :, None]
        covariance[range(4), range(4)] += fresh[row]
        shared = (covariance * slope[row]).sum(axis=1)
        total = (shared * slope[row]).sum(axis=0) + noise[row]
        weighted[row] = (perturbed[row] - (slope[row] * state).sum(axis=0)) / total
        gains[row] = shared / total
        state += shared * weighted[row]
        covariance -= shared * gains[row, :, None]

    pull = np.zeros((4, draws))
    for row in reversed(range(count)):
        pull += slope[row] * (weighted[row] - (gains[row] * pull).sum(axis=0))
        shocks[row] += fresh[row] * pull
        pull *= kept[row]
    for row in range(1, count):
        shocks[row] += kept[row] * shocks[row - 1]
    return shocks[:, :2] + shocks[:, 2:], shocks[0, 2:]
