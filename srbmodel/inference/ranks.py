"""Rank-normalised split R-hat (Vehtari et al. 2021) of many cells at once.

Equal to ArviZ's, which takes a minute for the 36,000 cells of a world run.
"""

from functools import cache

import numpy as np
from scipy import special

from srbmodel.inference.compiled import compiled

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
    bulk = _split_rhat(keys, halves)
    keys &= _ALL_BUT_SIGN
    keys.sort(axis=1)
    return np.fmax(bulk, _split_rhat(keys, halves))


def _mask(halves: int) -> np.int32:
    return np.int32(2 ** (halves - 1).bit_length() - 1)


@cache
def _normal_scores(count: int) -> np.ndarray:
    """The score of each doubled rank; doubling makes the mean rank of ties a whole number."""
    return special.ndtri((np.arange(2 * count - 1) / 2 + 1 - 3 / 8) / (count + 1 / 4))


def _split_rhat(keys: np.ndarray, halves: int) -> np.ndarray:
    """From sorted keys over (cell, draw)."""
    total = keys.shape[1]
    sums, squares = np.zeros((len(keys), halves)), np.zeros(len(keys))
    _add_scores(keys, _mask(halves), _normal_scores(total), sums, squares)
    count = total // halves
    means = sums / count
    within = np.maximum(squares - count * (means**2).sum(axis=1), 0) / (halves * (count - 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.sqrt((count - 1) / count + means.var(axis=1, ddof=1) / within)
    return np.where(squares > 0, rhat, np.nan)


@compiled()
def _add_scores(
    keys: np.ndarray, mask: np.int32, scores: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> None:
    """Adds up each cell's scores by half-chain, and their squares."""
    for cell in range(keys.shape[0]):
        own, first, square = keys[cell], 0, 0.0
        while first < own.size:
            end = first + 1
            while end < own.size and (own[end] | mask) == (own[first] | mask):
                end += 1
            score = scores[first + end - 1]
            square += (end - first) * score * score
            while first < end:
                sums[cell, own[first] & mask] += score
                first += 1
        squares[cell] = square
