"""The delete-one-cluster jackknife, for any statistic of sums over a survey's records.

Leaving a cluster out only subtracts its totals, so all replicates come from one pass over the
records and one over the clusters.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError

Statistic = Callable[[np.ndarray], np.ndarray]
"""From sums whose last axis runs over replicates, to one value for each replicate."""

MOST_CLUSTERS = 200_000
_ROUNDING = 1e-12


def number_clusters(clusters: pd.Series) -> tuple[np.ndarray, int]:
    """Each record's cluster as 0, 1, ..., and how many there are.

    Categories without records count too: a domain's error needs all the design's clusters.
    """
    clusters = clusters.astype("category")
    numbers, distinct = clusters.cat.codes.to_numpy(int), clusters.cat.categories
    if len(distinct) > MOST_CLUSTERS:
        raise InputError(f"{len(distinct):,} clusters are over the limit of {MOST_CLUSTERS:,}")
    return numbers, len(distinct)


def tabulate(cells: Sequence[np.ndarray], shape: Sequence[int], weights: np.ndarray) -> np.ndarray:
    """The sum of the weights in each cell. `cells` holds each record's position on each axis."""
    flat = np.ravel_multi_index(tuple(cells), shape)
    return np.bincount(flat, weights, minlength=int(np.prod(shape))).astype(float).reshape(shape)


def jackknife(
    totals: np.ndarray, statistic: Statistic, *, around_mean: bool = False
) -> tuple[float, float]:
    """A statistic and its standard error, from `totals` whose last axis runs over clusters.

    Replicates deviate from the whole sample's value, or with `around_mean` from their own mean.
    The error is infinite if a replicate has no value, or if the clusters show no variation.
    """
    whole = totals.sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate, replicates = float(statistic(whole)[0]), statistic(whole - totals)
        deviations = replicates - (replicates.mean() if around_mean else estimate)
        error = float(np.sqrt((len(replicates) - 1) * np.mean(deviations**2)))
    return estimate, error if error > _ROUNDING else np.inf
