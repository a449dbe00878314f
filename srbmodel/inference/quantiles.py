"""Exact quantiles of many rows at once. A world run has half a million rows of 2,000 draws."""

import numpy as np

# NumPy sorts up to this many numbers in vector registers. Longer rows cost up to six times as
# much a number, and `numpy.quantile` more still.
SHORT_ROW = 256
_FEWEST_PARTS = 4
# The reach of a window, in standard deviations of where a quantile falls within one part.
_REACH = 3.7
_BLOCK = 100


def row_quantiles(rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """As `numpy.quantile`, over (row, share). A row with a NaN has only NaN."""
    count = rows.shape[1]
    position = shares * (count - 1)
    ranks = np.column_stack([np.floor(position), np.ceil(position)]).astype(int)
    fewest = max(_FEWEST_PARTS, -(-count // SHORT_ROW))
    parts = next((each for each in range(fewest, 2 * fewest) if count % each == 0), None)
    if parts is None or count <= 2 * SHORT_ROW:
        found = _by_sorting(rows, ranks)
    else:
        found, is_sure = _by_windows(rows, ranks, parts)
        found[~is_sure] = _by_sorting(rows[~is_sure], ranks)
    below, above = found.astype(float).transpose(2, 0, 1)
    return below + (position % 1) * (above - below)


def _by_sorting(rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    ordered = np.sort(rows, axis=1)
    return np.where(np.isnan(ordered[:, -1, None, None]), np.nan, ordered[:, ranks])


def _by_windows(rows: np.ndarray, ranks: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort each part of a row, and then only the stretches of the parts that lie round each rank.

    The answer is sure if all that was left out lies on the side where it was counted.
    """
    ordered = np.sort(rows.reshape(len(rows), parts, -1), axis=2)
    length = ordered.shape[2]
    found = np.empty((len(rows), *ranks.shape), rows.dtype)
    is_sure = ~np.isnan(ordered[:, :, -1]).any(axis=1)
    for number, pair in enumerate(ranks):
        centre = pair[0] // parts
        reach = 2 + int(_REACH * np.sqrt(centre * (1 - centre / length)))
        first, stop = max(centre - reach, 0), min(centre + reach + 1, length)
        window = np.sort(ordered[:, :, first:stop].reshape(len(rows), -1), axis=1)
        found[:, number] = window[:, pair - parts * first]
        if first > 0:
            is_sure &= ordered[:, :, first - 1].max(axis=1) <= found[:, number, 0]
        if stop < length:
            is_sure &= ordered[:, :, stop].min(axis=1) >= found[:, number, 1]
    return found, is_sure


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
