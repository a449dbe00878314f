"""Joining consecutive years into periods that are precise enough to use."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike


def pool_periods(
    years: ArrayLike,
    precise_enough: Callable[[slice], bool],
    *,
    last_years: ArrayLike | None = None,
    max_years: int | None = None,
    join_remainder: bool = False,
) -> list[slice]:
    """Split the rows of one series into periods, as slices in order of time.

    `years` is each row's first year, ascending, and `last_years` its last (by default the same).
    A period starts at the latest free row and takes in earlier ones until it is precise enough,
    would exceed `max_years`, or meets a gap. With `join_remainder`, an oldest period that is
    still too thin joins the period after it, whatever the length.
    """
    first = np.asarray(years)
    last = first if last_years is None else np.asarray(last_years)

    def follows_previous(row: int) -> bool:
        return 0 < row < len(first) and first[row] == last[row - 1] + 1

    periods: list[slice] = []
    stop = len(first)
    while stop > 0:
        start = stop - 1
        while (
            not precise_enough(slice(start, stop))
            and follows_previous(start)
            and (max_years is None or last[stop - 1] - first[start - 1] < max_years)
        ):
            start -= 1
        is_oldest = not follows_previous(start) and follows_previous(stop)
        if join_remainder and is_oldest and not precise_enough(slice(start, stop)):
            stop = periods.pop().stop
        periods.append(slice(start, stop))
        stop = start
    return periods[::-1]
