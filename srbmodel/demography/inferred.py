"""Periods and errors that a source does not state, inferred from a series itself."""

import numpy as np
import pandas as pd

from srbmodel.demography.rows import each_series

_LEAST_FOR_SCATTER = 10
# A sample of 40,000 births. Less scatter than this is more likely smoothing than precision.
_LEAST_SCATTER = 0.01


def series_scatter(rows: pd.DataFrame) -> pd.Series:
    """For each row of a long series, the error that its changes from row to row imply.

    Real change counts as error too, so this errs on the large side. Short series get NaN.
    """
    scatter = pd.Series(np.nan, index=rows.index)
    for series in each_series(rows):
        if len(series) >= _LEAST_FOR_SCATTER:
            steps = np.diff(np.log(series["srb"].to_numpy()))
            scatter[series.index] = np.sqrt(np.mean(steps**2) / 2)
    return scatter


def error_from_scatter(rows: pd.DataFrame) -> pd.Series:
    """The scatter of a series that has no errors, but no less than a large survey's error."""
    return series_scatter(rows).clip(lower=_LEAST_SCATTER)


def adjoining_periods(middles: np.ndarray) -> np.ndarray | None:
    """The (first, last) years of periods that have these middles and leave no gap or overlap.

    The first period's length fixes all the others. Of the lengths that work, the one that gives
    the most even periods is taken. None if no length works.
    """
    twice = np.round(2 * middles).astype(int)
    if not np.allclose(twice, 2 * middles, rtol=0, atol=0.1):
        return None
    fitting = []
    for first_length in range(2 - twice[0] % 2, twice[1] - twice[0], 2):
        edges = [(twice[0] - first_length) // 2]
        for middle in twice:
            edges.append(middle - edges[-1])
        if (np.diff(edges) > 0).all():
            fitting.append(np.array(edges))
    if not fitting:
        return None
    best = min(fitting, key=lambda edges: float(np.var(np.diff(edges))))
    return np.column_stack([best[:-1], best[1:] - 1])


def pooled_years(register: pd.DataFrame, annual_births: pd.Series) -> np.ndarray:
    """The (first, last) years of one register's rows, each widened to hold its births.

    A counting error implies a number of births. A row grows by a year on each side while that
    brings it nearer to this number and takes no year of another row.
    """
    counted = (1 + register["srb"]) ** 2 / register["srb"] / register["se_log"] ** 2
    lengths = (counted / annual_births[register.index]).to_numpy()
    periods = register[["year_from", "year_to"]].to_numpy(dtype=float, copy=True)
    for period, length in zip(periods, lengths, strict=True):
        while np.isfinite(length) and period[1] - period[0] + 2 < length:
            wider = period + np.array([-1, 1])
            if ((periods[:, 0] <= wider[1]) & (wider[0] <= periods[:, 1])).sum() > 1:
                break
            period[:] = wider
    return periods
