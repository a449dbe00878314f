"""Births that were not counted by sex: totals split by an assumed share, and copied years."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from srbmodel.demography.rows import each_series

ASSUMED = "assumed share: the same male share recurs more exactly than chance allows"
HALVED = "assumed share: the total was halved"
COPIED = "copied year: both counts equal those of the adjoining year"

_CHANCE = 1e-4
# In standard errors. Some compilers carried a share forward with a few decimals only.
_NEARLY_EQUAL = 0.025
_CUSTOMARY_SHARES = (0.50, 0.51)
# With fewer births than these, the coincidence in question is not rare.
_LEAST_FOR_MATCH = 1_000
_LEAST_FOR_HALF = 10_000


def uncounted(rows: pd.DataFrame) -> pd.Series:
    """A reason for each row of one file that shows such a pattern, else ""."""
    reasons = pd.Series("", index=rows.index, dtype=str)
    total = rows["males"] + rows["females"]
    proven: set[float] = set()
    for series in each_series(rows):
        if len(series) < 2:
            continue
        for run in [*_constant_runs(series, 0), *_constant_runs(series, _NEARLY_EQUAL)]:
            share = float(np.median(_share(run)))
            reasons[run.index] = ASSUMED
            reasons[series.index[_has_share(series, share)]] = ASSUMED
            proven.update(usual for usual in _CUSTOMARY_SHARES if _has_share(run, usual).all())
        reasons[series.index[_copied(series)]] = COPIED
    # A compiler who assumed a customary share for a run of years did so for single years too.
    for share in proven:
        reasons[_has_share(rows, share)] = ASSUMED
    reasons[_has_share(rows, 0.5) & (total >= _LEAST_FOR_HALF).to_numpy()] = HALVED
    return reasons


def _share(rows: pd.DataFrame) -> NDArray[np.float64]:
    ratio = rows["srb"].to_numpy()
    return ratio / (1 + ratio)


def _has_share(rows: pd.DataFrame, share: float) -> NDArray[np.bool_]:
    males = rows["males"].to_numpy()
    total = males + rows["females"].to_numpy()
    return (np.abs(males - share * total) <= 0.5 + 1e-6) & (total >= _LEAST_FOR_MATCH)


def _copied(series: pd.DataFrame) -> NDArray[np.bool_]:
    counts = series[["males", "females"]].to_numpy()
    repeats = (counts[1:] == counts[:-1]).all(axis=1) & (counts[1:].sum(axis=1) >= _LEAST_FOR_MATCH)
    # Where the total is fixed by design, as in a sample, equal counts are no rare coincidence.
    if (np.diff(counts.sum(axis=1))[~repeats] == 0).sum() > len(repeats) / 2:
        repeats[:] = False
    # Nothing says which of the two years is the true one.
    return np.append(repeats, False) | np.append(False, repeats)


def _constant_runs(series: pd.DataFrame, slack: float) -> list[pd.DataFrame]:
    """Runs of three or more rows whose shares agree, against long odds.

    They agree to within rounding, or to within `slack` standard errors.
    """
    share = _share(series)
    rounding = _rounding_of_share(series)
    spread = share * (1 - share) * series["se_log"].to_numpy()
    error = np.hypot(spread[1:], spread[:-1])
    tolerance = np.fmax(rounding[1:] + rounding[:-1], slack * error)
    agrees = np.abs(np.diff(share)) < tolerance
    chance = np.minimum(1, np.sqrt(2 / np.pi) * tolerance / error)
    edges = np.flatnonzero(np.diff(agrees, prepend=False, append=False)).reshape(-1, 2)
    return [
        series.iloc[start : stop + 1]
        for start, stop in edges
        if stop - start >= 2 and chance[start:stop].prod() < _CHANCE
    ]


def _rounding_of_share(series: pd.DataFrame) -> NDArray[np.float64]:
    """How far rounding may have moved each row's male share."""
    males, females, ratio = series[["males", "females", "srb"]].to_numpy().T
    count_step = np.ones(len(series))
    for step in (10, 100, 1000):
        count_step[(males % step == 0) & (females % step == 0)] = step
    ratio_step = 0.01 if np.allclose(ratio, ratio.round(2), rtol=0, atol=1e-9) else 0.001
    # A quarter step each side lets only equal rounded ratios agree.
    of_ratio = ratio_step / 4 / (1 + ratio) ** 2
    return np.where(np.isnan(males), of_ratio, count_step / 2 / (males + females))
