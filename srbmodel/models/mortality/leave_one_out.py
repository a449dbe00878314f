"""The density of each row's log ratio given its place's other rows, for each draw.

A precise row decides its own year's state, so the states are integrated out. What stays, beside
the hyperparameters, is a draw of the normals that the levels and the other rows' errors came from.
"""

import math

import numpy as np
import xarray as xr
from numba import njit

from srbmodel.core.inputs import Inputs
from srbmodel.core.posterior import PosteriorDraws
from srbmodel.inference.draws import SAMPLE
from srbmodel.models.mortality import pair_chain
from srbmodel.models.mortality.design import Overrides, model_rows
from srbmodel.models.mortality.levels import DEGREES_OF_FREEDOM, HIGHEST_LEVEL
from srbmodel.models.mortality.pair_chain import GAIN_X, GAIN_Y, KEPT, PRECISION, SURPRISES
from srbmodel.models.mortality.paths import Hierarchy
from srbmodel.models.mortality.under5 import chain_input, sweeps_for

_compiled = njit(cache=True, nogil=True, error_model="numpy")
# A level that is often this close to its bound is not normal. It is held at its draw instead.
_NEAR_BOUND, _OFTEN, _HELD = 0.1, 0.01, 1e12


def log_likelihood(
    posterior: PosteriorDraws,
    inputs: Inputs,
    rng: np.random.Generator,
    overrides: Overrides | None = None,
) -> xr.DataArray:
    """Over (row, chain, draw), for the rows of `inputs` in their order."""
    parameters = posterior.parameters.sel(draw=posterior.draws["draw"])
    rows, shape = model_rows(inputs), [parameters.sizes[name] for name in SAMPLE]
    given_order = np.argsort(inputs.observations["year"].to_numpy(int), kind="stable")
    hierarchy, sweeps = Hierarchy.of(parameters, rows, rng, overrides), sweeps_for(rows)
    density = np.empty((len(rows), len(hierarchy.nu)))
    for own in rows.groupby("place").indices.values():
        place, draws = chain_input(rows.iloc[own], hierarchy, rng)
        _, levels, noise = pair_chain.follow(place, draws, shape[1], sweeps, rng)
        spread = DEGREES_OF_FREEDOM * draws.sigma_level**2 + levels**2
        precision = rng.chisquare(DEGREES_OF_FREEDOM + 1, levels.shape) / spread
        held = (levels > HIGHEST_LEVEL - _NEAR_BOUND).mean(axis=0) > _OFTEN
        priors = np.where(held, levels, 0.0), np.where(held, _HELD, precision)
        density[given_order[own]] = _densities(place, draws, noise, *priors).T
    coords = {name: parameters[name].values for name in SAMPLE}
    return xr.DataArray(
        density.reshape(len(rows), *shape),
        dims=("row", *SAMPLE),
        coords={"row": inputs.observations.index.to_numpy(), **coords},
    )


@_compiled
def _densities(
    rows: pair_chain.Rows,
    draws: pair_chain.Draws,
    noise: np.ndarray,
    level_mean: np.ndarray,
    level_precision: np.ndarray,
) -> np.ndarray:
    """Over (draw, row), by the deletion residuals of de Jong (1989)."""
    n_draws, n_rows = noise.shape
    density, value = np.empty((n_draws, n_rows)), np.empty(n_rows)
    filtered, miss = np.empty((n_rows, pair_chain.COLUMNS)), np.empty(3)
    for draw in range(n_draws):
        for row in range(n_rows):
            value[row] = rows.log_ratio[row] - rows.height[row]
            for age in range(2):
                centre = draws.expected[draw, row, age] + level_mean[draw, age]
                value[row] -= rows.weights[row, age] * centre
        a, b, aa, ab, bb = pair_chain.filter_rows(
            rows, value, noise[draw], draws.rho[draw], draws.sigma_eps[draw], filtered
        )
        aa, bb = aa + level_precision[draw, 0], bb + level_precision[draw, 1]
        determinant = aa * bb - ab**2
        first, second = (bb * a - ab * b) / determinant, (aa * b - ab * a) / determinant

        # What later rows say of the two paths: a pull for each kind of surprise, and a precision.
        pulls = np.zeros((3, 2))
        xx = xy = yy = 0.0
        for row in range(n_rows - 1, -1, -1):
            kept, u, v = filtered[row, KEPT], rows.weights[row, 0], rows.weights[row, 1]
            gain_x, gain_y = filtered[row, GAIN_X], filtered[row, GAIN_Y]
            precision = filtered[row, PRECISION]
            for kind in range(3):
                x, y = pulls[kind, 0], pulls[kind, 1]
                miss[kind] = precision * filtered[row, SURPRISES + kind] - gain_x * x - gain_y * y
                pulls[kind, 0], pulls[kind, 1] = (
                    kept * (x + u * miss[kind]),
                    kept * (y + v * miss[kind]),
                )
            with_x, with_y = xx * gain_x + xy * gain_y, xy * gain_x + yy * gain_y
            precision += gain_x * with_x + gain_y * with_y
            xx = kept**2 * (xx + u * (precision * u - 2 * with_x))
            xy = kept**2 * (xy + precision * u * v - u * with_y - v * with_x)
            yy = kept**2 * (yy + v * (precision * v - 2 * with_y))

            own, of_a, of_b = miss[0], miss[1], miss[2]
            precision -= (bb * of_a**2 - 2 * ab * of_a * of_b + aa * of_b**2) / determinant
            surprise = (own - first * of_a - second * of_b) / precision
            if rows.is_under5[row]:
                variance = max(1 / precision - noise[draw, row], 0.0)
                scale_squared, nu = draws.scale_squared[draw, row], draws.nu[draw]
                density[draw, row] = _normal_plus_student(surprise, variance, scale_squared, nu)
            else:
                density[draw, row] = (math.log(precision / math.tau) - precision * surprise**2) / 2
    return density


@_compiled
def _normal_plus_student(value: float, variance: float, scale_squared: float, nu: float) -> float:
    """The log density of their sum, by the trapezoid rule over the log of the t's precision."""
    width = math.sqrt(2 / (nu + 1))
    highest, step = 3.5 * width, 0.9 * width
    lowest = -math.log1p(value**2 / (nu * scale_squared)) - 7 * width
    total, log_precision = 0.0, highest
    while log_precision > lowest:
        precision = math.exp(log_precision)
        spread = variance + scale_squared / precision
        power = nu * (1 + log_precision - precision) - value**2 / spread
        total += math.exp(power / 2) / math.sqrt(spread)
        log_precision -= step
    constant = nu / 2 * (math.log(nu / 2) - 1) - math.lgamma(nu / 2)
    return constant + math.log(total * step / math.sqrt(math.tau))
