"""Find the under-five rows that the filter of pairs would get wrong.

The filter judges how far out a row lies by the rows before it. An outlier at the start of a series
is taken at its word, and the good rows after it are then doubted. So each such row gets the
variance of its error as a parameter, which leaves nothing to approximate. Which rows are chosen
changes only how closely the filter follows the model.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from srbmodel.inference.ar1 import Ar1
from srbmodel.models.mortality.levels import DEGREES_OF_FREEDOM
from srbmodel.models.mortality.rough import age_shares

START_WIDTH = 9.0
"""The filter starts a level with this many squared scales of variance, plus its room."""

# Errors in the log likelihood. Of the slight ones only the worst are worth a parameter.
_SLIGHT, _GRAVE, _MOST_SLIGHT = 0.02, 0.5, 24
_REWEIGHTINGS = 6
_POSITIONS = np.arange(3.5, -14, -0.7)[:, None]


def awkward_rows(
    rows: pd.DataFrame, curves: np.ndarray, room: pd.DataFrame, guesses: xr.Dataset
) -> pd.Series:
    """How far each awkward row lies from its place's true ratio, roughly, by the row's label.

    `guesses` are a few rough draws of the hyperparameters, along `draw`.
    """
    shares, count = age_shares(rows), guesses.sizes["draw"]
    residual = rows["log_ratio"].to_numpy() - (shares * curves).sum(axis=1)
    omega = guesses["omega"].sel(error_group=rows["error_group"].to_numpy()).values
    scale_squared = rows["sampling_variance"].to_numpy() + omega**2
    under5, years = (rows["age"] == "under5").to_numpy(), rows["year"].to_numpy()
    rho, sigma_eps, nu, sigma_level = (
        guesses[name].values for name in ("rho", "sigma_eps", "nu", "sigma_level")
    )
    found = np.zeros((2, len(rows)))
    for place, own in rows.groupby("place").indices.items():
        own_room = room.loc[place].to_numpy()
        for draw in range(count if under5[own].any() else 0):
            ar1 = Ar1(rho[draw], sigma_eps[draw])
            paths = ar1.covariance(years[own]) * (shares[own] @ shares[own].T)
            levels = sigma_level[draw] ** 2, own_room
            errors = scale_squared[draw, own], under5[own], nu[draw]
            found[:, own] += _filter_errors(residual[own], shares[own], paths, *levels, *errors)
    error, distance = found / count
    is_worst = error >= np.sort(error)[-_MOST_SLIGHT:][0]
    chosen = under5 & ((error > _GRAVE) | (is_worst & (error > _SLIGHT)))
    return pd.Series(distance, rows.index)[chosen]


def _filter_errors(
    residual: np.ndarray,
    shares: np.ndarray,
    paths: np.ndarray,
    level_scale_squared: np.ndarray,
    room: np.ndarray,
    scale_squared: np.ndarray,
    under5: np.ndarray,
    nu: float,
) -> np.ndarray:
    """The size of the filter's error at each of a place's rows, and the row's smoothed distance.

    In effect the filter puts a normal curve in place of a row's t density. The error is how the two
    differ where all the other rows put the true ratio.
    """
    noise, level_variance = scale_squared, level_scale_squared
    for _ in range(_REWEIGHTINGS):
        inverse = np.linalg.inv(paths + (shares * level_variance) @ shares.T + np.diag(noise))
        pull, precision = inverse @ residual, inverse.diagonal()
        distance, others_variance = noise * pull, np.maximum(1 / precision - noise, 1e-12)
        noise = np.where(under5, (nu * scale_squared + distance**2) / (nu + 1), scale_squared)
        level = level_variance * (pull @ shares)
        level_variance = (DEGREES_OF_FREEDOM * level_scale_squared + level**2) / DEGREES_OF_FREEDOM
    miss = pull / precision
    right = _student_moments(miss, others_variance, scale_squared, nu)[0]

    start = START_WIDTH * level_scale_squared + room
    root = np.linalg.cholesky(paths + (shares * start) @ shares.T + np.diag(noise))
    surprise = root.diagonal() * np.linalg.solve(root, residual)
    variance = np.maximum(root.diagonal() ** 2 - noise, 1e-12)
    height, slope, shrink = _student_moments(surprise, variance, scale_squared, nu)
    # The row moves the predicted mean by `slope * variance`, and leaves the variance `after`.
    after = variance * (1 - shrink * variance)
    gap, curvature, tilt = surprise - miss, 1 / after - 1 / variance, slope * variance / after
    spread = np.maximum(1 + curvature * others_variance, 0.05)
    taken = (
        height
        + (np.log(variance / (after * spread)) - tilt * slope * variance) / 2
        + (2 * tilt * gap - curvature * gap**2 + tilt**2 * others_variance) / (2 * spread)
    )
    return np.array([np.abs(taken - right) * under5, distance])


def _student_moments(
    value: np.ndarray, variance: np.ndarray, scale_squared: np.ndarray, nu: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log density of a normal plus a t, up to a constant, and minus its two derivatives."""
    log_precision = _POSITIONS * np.sqrt(2 / nu)
    precision = 1 / (variance + scale_squared * np.exp(-log_precision))
    terms = nu * (log_precision - np.exp(log_precision)) + np.log(precision) - precision * value**2
    height = special.logsumexp(terms / 2, axis=0)
    weight = np.exp(terms / 2 - height)
    mean = (weight * precision).sum(axis=0)
    return height, mean * value, mean - value**2 * (weight * (precision - mean) ** 2).sum(axis=0)
