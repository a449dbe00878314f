"""Which labels of a breakdown are totals of others, by their words and by arithmetic."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from srbmodel.places import match_country
from srbmodel.tables.words import TOTAL, key

_TOTALS = frozenset(map(key, TOTAL))
_SUBTOTAL = re.compile(r"\b(?:sub-?)?totals?\b", re.IGNORECASE)
_ALL_OF = re.compile(r"(?:all|both)[ _](?!other)|total\b|.*, total$", re.IGNORECASE)
# First births, or towns, may well be half of all, so such labels need far more evidence.
_PLAIN_PART = re.compile(r"(?!(?:0+|99+)$)\d|first|second|urban|rural", re.IGNORECASE)
_MORE_EVIDENCE = 1000
_MOST_CHANCE = 0.02
_MOST_IN_RUNS = 4000
_MOST_IN_SUBSETS = 16


@dataclass(frozen=True)
class Totals:
    """A mask over the labels for each finding."""

    at_any_level: np.ndarray
    grand: np.ndarray
    """Totals of all the other labels."""
    doubtful: np.ndarray
    """Nearly the sum of the others, so neither clearly a total nor clearly a part."""


def is_total(label: str) -> bool:
    return key(label) in _TOTALS


def find_totals(
    labels: Sequence[str], counts: np.ndarray | None, codes: Mapping[str, Sequence[str]]
) -> Totals:
    """`counts` has a row for each label, and a column for each sex of each year, place and so on.

    It is zero where a label is absent, and None for values that cannot be added up.
    """

    def coded(meaning: str) -> np.ndarray:
        return np.isin(list(map(key, labels)), list(map(key, codes.get(meaning, ()))))

    def matching(test: Callable[[str], object]) -> np.ndarray:
        return np.array([bool(test(label)) for label in labels])

    free = ~coded("part")
    grand = (matching(is_total) | coded("total")) & free
    worded = matching(_ALL_OF.match) & free
    if counts is None:
        grand = grand if grand.any() or worded.sum() > 1 else worded
        return Totals(grand | worded, grand, np.zeros_like(grand))

    largest = (counts >= counts.max(axis=0)).all(axis=1, where=counts > 0)
    if not grand.any():
        grand = worded & largest
    plain = matching(_PLAIN_PART.match)
    doubts = np.where(free, np.where(plain, _MORE_EVIDENCE, 1), np.inf)
    totals = _with_sums(counts, grand | (matching(_SUBTOTAL.search) & free), doubts)
    rest = counts[~totals].sum(axis=0) - counts * ~totals[:, None]
    present = counts > 0
    several = ((counts[~totals] > 0).sum(axis=0) > 2) & present
    # Two or three levels of parts, in any order, add up to a multiple of their total.
    alone = (present & (counts >= counts.max(axis=0))).sum(axis=0) == 1
    for at in np.flatnonzero(largest & free & ~grand):
        others = counts.sum(axis=0) - counts[at]
        grand[at] = (totals[at] and _agree(counts[at], rest[at], 1)) or any(
            _agree(counts[at], others / levels * alone, 3 * doubts[at]) for levels in (2, 3, 4)
        )
    open_to_doubt = free & ~totals & several.any(axis=1) & ~plain
    covering = open_to_doubt & (counts >= 0.99 * rest).all(axis=1, where=present)
    if covering.any() and not grand.any() and len(labels) <= _MOST_IN_RUNS:
        countries = matching(lambda label: len(label) > 3 and match_country(label).place)
        grand = covering & countries & (countries.sum() == 1)
    near = covering & (counts <= 1.02 * rest).all(axis=1) & (counts.max(axis=1) >= 500)
    beside_grand = (present & present[grand].any(axis=0)).any(axis=1)
    return Totals(totals | grand, grand, near & ~beside_grand)


def _agree(total: np.ndarray, parts: np.ndarray, tries: float) -> bool:
    """Whether most cells are equal, in more digits than chance would give in so many tries."""
    present = total > 0
    equal = present & (np.abs(total - parts) <= 1e-5 * total)
    if equal.sum() <= 0.6 * present.sum():
        return False
    values = np.sort(total[equal])
    # Round numbers agree more easily.
    while not (values % 10).any():
        values = values / 10
    # Given one cell, the others follow it to within about their Poisson error.
    log_chance = -np.log(values[-1]) - 0.5 * np.log(np.maximum(6 * values[:-1], 1)).sum()
    return bool(log_chance + np.log(tries) < np.log(_MOST_CHANCE))


def _with_sums(counts: np.ndarray, known: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """Add the labels that are sums of others, from the smallest up, so that levels nest."""
    totals = known.copy()
    ascending = np.argsort(counts.max(axis=1), kind="stable")
    if len(counts) > _MOST_IN_RUNS:
        ascending = ascending[-1:]
    # A region with one province repeats it, which is evidence only beside other totals.
    for fewest in (2, 1):
        for at in ascending:
            if totals[at] or not counts[at].any():
                continue
            column = counts[:, counts[at].argmax()]
            leaves = np.flatnonzero(~totals & (column > 0) & (column <= column[at]))
            totals[at] = any(
                len(parts) >= fewest
                and _agree(counts[at], _sum(counts, parts, column), tries * doubts[at])
                for parts, tries in _candidates(column, at, leaves[leaves != at])
            )
        if (totals == known).all():
            break
    return totals


def _sum(counts: np.ndarray, parts: np.ndarray, column: np.ndarray) -> np.ndarray:
    """The sum of the parts, and of any among them that only other years have."""
    between = np.arange(parts.min(), parts.max())
    return counts[[*parts, *between[column[between] == 0]]].sum(axis=0)


def _candidates(
    column: np.ndarray, at: int, leaves: np.ndarray
) -> Iterator[tuple[np.ndarray, float]]:
    """Sets of leaves that add up to one label in one column, each with the tries that it took."""
    target, slack = column[at], 1e-5 * column[at]
    sums = np.concatenate([[0], column[leaves].cumsum()])
    ends = np.minimum(np.searchsorted(sums, sums + target - slack), len(leaves))
    beside = np.searchsorted(leaves, at)
    for start in np.flatnonzero(np.abs(sums[ends] - sums - target) <= slack):
        run = leaves[start : ends[start]]
        tries = len(column) * (2 if beside in (start, ends[start]) else len(leaves))
        yield run, 1 if len(run) == np.count_nonzero(column) - 1 else tries
    if 2 < len(leaves) <= _MOST_IN_SUBSETS:
        subsets = np.zeros(1)
        for value in column[leaves]:
            subsets = np.concatenate([subsets, subsets + value])
        for members in np.flatnonzero(np.abs(subsets - target) <= slack)[:50]:
            yield leaves[members >> np.arange(len(leaves)) & 1 == 1], len(subsets) * len(column)
