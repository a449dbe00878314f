"""Sex ratios at birth that no population could have had. All sizes are on the log scale."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

SWAPPED = "swapped sexes: far more girls than boys, and the inverse is plausible"
IMPOSSIBLE = "gross error: far outside 1.00-1.40"
IMPOSSIBLE_IN_GROUP = "gross error: far outside 1.00-4.00"
SWING = "gross error: a brief swing, far beyond sampling error and real change"

_STANDARD_ERRORS = 4
_LOWEST, _USUAL, _HIGHEST, _HIGHEST_IN_GROUP = np.log([1.00, 1.06, 1.40, 4.00])
# The largest non-sampling error that the published model found for any type of source.
_NON_SAMPLING = 0.075
# Real ratios wobble from year to year, and more so where births are sex-selected.
_WOBBLE = 0.004
_WOBBLE_PER_INFLATION = 0.15
_TREND_PER_YEAR = 0.025
_LONGEST_SWING = 3
_LONGEST_END = 2


@dataclass(frozen=True)
class _Series:
    level: NDArray[np.float64]
    error: NDArray[np.float64]
    date: NDArray[np.float64]

    def __getitem__(self, rows: NDArray[np.bool_]) -> "_Series":
        return _Series(self.level[rows], self.error[rows], self.date[rows])

    def is_break(self, early: Any, late: Any, trend: Any) -> NDArray[np.bool_]:
        """Whether two rows differ by more than error, wobble and `trend` explain."""
        inflation = np.maximum(0, np.minimum(self.level[early], self.level[late]) - _USUAL)
        wobble = _WOBBLE + _WOBBLE_PER_INFLATION * inflation
        spread = np.sqrt(self.error[early] ** 2 + self.error[late] ** 2 + wobble**2)
        return np.abs(self.level[late] - self.level[early]) > trend + _STANDARD_ERRORS * spread


def gross_errors(rows: pd.DataFrame, *, of_group: bool = False) -> NDArray[np.object_]:
    """A reason for each implausible row of one series in order of time, else "".

    A group, such as third births, can reach ratios that no whole population has.
    """
    non_sampling = np.where(rows["source_type"] == "VR", 0, _NON_SAMPLING)
    series = _Series(
        np.log(rows["srb"].to_numpy()),
        np.hypot(rows["se_log"].to_numpy(), non_sampling),
        (rows["year_from"].to_numpy() + rows["year_to"].to_numpy()) / 2,
    )
    reasons = np.full(len(rows), "", dtype=object)
    margin = _STANDARD_ERRORS * series.error
    highest, reason = (
        (_HIGHEST_IN_GROUP, IMPOSSIBLE_IN_GROUP) if of_group else (_HIGHEST, IMPOSSIBLE)
    )
    reasons[(series.level + margin < _LOWEST) | (series.level - margin > highest)] = reason
    reasons[_swapped(series)] = SWAPPED
    plausible = np.flatnonzero(reasons == "")
    reasons[plausible[_swings(series[reasons == ""])]] = SWING
    return reasons


def _swapped(series: _Series) -> NDArray[np.bool_]:
    usual = np.median(np.abs(series.level))
    margin = _STANDARD_ERRORS * np.hypot(series.error, 2 * _WOBBLE)
    fits_if_swapped = np.abs(-series.level - usual) < margin
    too_low = series.level + margin < min(usual, _USUAL)
    return (series.level < -_USUAL / 3) & too_low & fits_if_swapped


def _swings(series: _Series) -> NDArray[np.bool_]:
    """Short stretches that a series jumps into and back out of, or that break off at its ends."""
    count = len(series.level)
    rows = np.arange(1, count)
    unseen_years = np.maximum(0, np.diff(series.date) - 1)
    breaks = rows[series.is_break(rows - 1, rows, _TREND_PER_YEAR * unseen_years)]
    rises = np.append(False, np.diff(series.level) > 0)
    swings = np.zeros(count, dtype=bool)
    for start, stop in pairwise(breaks):
        swings[start:stop] = stop - start <= _LONGEST_SWING and rises[start] != rises[stop]
    if breaks.size == 0:
        return swings

    # An end has neighbours on one side only, so it must also outrun the fastest real trend.
    first, last = breaks[0], breaks[-1]
    rest = np.flatnonzero(~swings)
    after, before = rest[rest >= first], rest[rest < last]
    if first <= _LONGEST_END < len(after):
        trend = _TREND_PER_YEAR * (unseen_years[first - 1] + 1)
        swings[:first] = series.is_break(first - 1, after[0], trend)
    if count - last <= _LONGEST_END < len(before):
        # The newest rows may be the start of a real change, so they get twice the room.
        trend = 2 * _TREND_PER_YEAR * (unseen_years[last - 1] + 1)
        swings[last:] = series.is_break(before[-1], last, trend)
    return swings
