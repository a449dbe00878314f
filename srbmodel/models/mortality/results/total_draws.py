"""The uncertainty of total mortality, as draws of the factor by which it may be off."""

import zlib

import numpy as np
import xarray as xr
from scipy.special import ndtri

from srbmodel.models.mortality.totals import BOUNDS

# UN IGME's intervals hold 90% of the probability.
_AT_BOUND = ndtri(0.95)


def total_factors(covariates: xr.Dataset, place: str, draws: int) -> np.ndarray | None:
    """Factors over (year, draw) whose median is 1 and which give back the totals' bounds.

    A draw stands at one quantile in all of a place's years and at both ages, since errors in the
    level last. Places are independent. The quantiles are evenly spaced, in an order that depends
    on the place alone, so that every table and sum of a run meets the same ones.
    """
    if BOUNDS[0] not in covariates:
        return None
    own = covariates.sel(place=place)
    below, above = (np.nan_to_num(np.log(own[name] / own["u5mr"]))[:, None] for name in BOUNDS)
    order = np.random.default_rng(zlib.crc32(place.encode())).permutation(draws)
    steps = ndtri((order + 0.5) / draws) / _AT_BOUND
    factors = np.exp(np.where(steps < 0, -below, above) * steps)
    # Wide bounds round the worst crises must not give more deaths than children.
    return np.fmin(factors, np.fmax(1, 800 / own["u5mr"].values[:, None])).astype(np.float32)
