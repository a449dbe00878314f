"""Rank-normalised split R-hat (Vehtari et al. 2021) of many cells at once.

Equal to ArviZ's, which takes a minute for the 36,000 cells of a world run.
"""

from functools import cache

import numpy as np
from scipy import special

_ALL_BUT_SIGN = np.int32(2**31 - 1)


def rank_rhat(draws: np.ndarray, median: np.ndarray) -> np.ndarray:
    """For each cell of (cell, chain, draw), the larger of the bulk's and the tails'."""
    cells, chains, count = draws.shape
    if count % 2:
        draws = np.delete(draws, count // 2, axis=2)
        median = np.median(draws, axis=(1, 2))
    centred = draws - median[:, None, None].astype(draws.dtype)
    halves = 2 * chains
    # Each value carries its half-chain's number in its last bits, so a plain sort does for argsort.
    keys = centred.astype(np.float32, copy=False).view(np.int32).reshape(cells, halves, -1)
    keys &= ~_mask(halves)
    keys |= np.arange(halves, dtype=np.int32)[:, None]
    keys = keys.reshape(cells, -1)
    keys.view(np.float32).sort(axis=1)
    folded = np.sort(keys & _ALL_BUT_SIGN, axis=1)
    return np.fmax(_split_rhat(keys, halves), _split_rhat(folded, halves))


def _mask(halves: int) -> np.int32:
    return np.int32(2 ** (halves - 1).bit_length() - 1)


@cache
def _normal_scores(count: int) -> np.ndarray:
    """The score of each doubled rank; doubling makes the mean rank of ties a whole number."""
    return special.ndtri((np.arange(2 * count - 1) / 2 + 1 - 3 / 8) / (count + 1 / 4))


def _split_rhat(keys: np.ndarray, halves: int) -> np.ndarray:
    """From sorted keys over (cell, draw)."""
    total, mask = keys.shape[1], _mask(halves)
    table, count = _normal_scores(total), total // halves
    untied = np.ascontiguousarray(table[::2])
    half = (keys & mask).astype(np.intp)
    is_new = (keys[:, 1:] ^ keys[:, :-1]).view(np.uint32) > mask
    sums, squares = np.empty((len(keys), halves)), np.full(len(keys), untied @ untied)
    for cell, new in enumerate(is_new):
        scores = untied
        # A stray tie, as float32 gives, moves a score by nothing that matters; many ties do.
        if np.count_nonzero(new) < 0.9 * len(new):
            first = np.flatnonzero(np.r_[True, new])
            lengths = np.diff(first, append=total)
            scores = np.repeat(table[2 * first + lengths - 1], lengths)
            squares[cell] = scores @ scores
        sums[cell] = np.bincount(half[cell], scores)

    means = sums / count
    within = np.maximum(squares - count * (means**2).sum(axis=1), 0) / (halves * (count - 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.sqrt((count - 1) / count + means.var(axis=1, ddof=1) / within)
    return np.where(is_new.any(axis=1), rhat, np.nan)
