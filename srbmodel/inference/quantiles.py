"""Exact quantiles of many rows at once. A world run has half a million rows of 2,000 draws."""

import numpy as np

_BLOCK = 100


def row_quantiles(rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """As `numpy.quantile`, which is slower than a sort, over (row, share).

    A row with a NaN has only NaN.
    """
    ordered, position = np.sort(rows, axis=1), shares * (rows.shape[1] - 1)
    below, above = (
        ordered[:, end(position).astype(int)].astype(float) for end in (np.floor, np.ceil)
    )
    return np.where(np.isnan(ordered[:, -1:]), np.nan, below + (position % 1) * (above - below))


def weighted_positions(weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Where the running sum of each row of `weights` reaches each of its shares (row, share).

    A running sum is slow, so it is taken over blocks, and then only within the block found.
    """
    count, rows = weights.shape[1], np.arange(len(weights))[:, None]
    sums = np.add.reduceat(weights, np.arange(0, count, _BLOCK), axis=1).astype(float)
    ends = sums.cumsum(axis=1)
    wanted = shares * ends[:, -1:]
    block = (ends[:, None, :-1] < wanted[..., None]).sum(axis=-1)
    wanted -= (ends - sums)[rows, block]
    members = np.minimum(_BLOCK * block[..., None] + np.arange(_BLOCK - 1), count - 1)
    within = weights[rows[..., None], members].cumsum(axis=-1, dtype=float)
    return np.minimum(_BLOCK * block + (within < wanted[..., None]).sum(axis=-1), count - 1)
