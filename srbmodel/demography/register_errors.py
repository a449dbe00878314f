"""Sampling errors for registers and other yearly series of mortality that come without any."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from srbmodel.demography.ages_apart import IMPLIED_RATES, source_of
from srbmodel.demography.registration import BIRTHS, DEATHS, RATES, counts_error, pool_series
from srbmodel.demography.rows import Notes, each_series, in_use, listed

# UN IGME pools a register's years until they hold this many deaths.
_ENOUGH_DEATHS = 100
# Producers print a tiny rate in place of zero.
_NO_DEATHS = 0.5
_LEAST_STEPS = 7
# The error of 40,000 deaths. Less scatter than that is more likely a sign of smoothing.
_LEAST_ERROR = 0.01


def rates_of(rows: pd.DataFrame) -> NDArray[np.float64]:
    """Each row's probabilities of dying (row, sex): its own, or those that its ratio implies."""
    own = rows[RATES].notna().all(axis="columns").to_numpy()[:, None]
    return np.where(own, rows[RATES], rows[IMPLIED_RATES]) / 1000


def awaits_poisson_error(rows: pd.DataFrame) -> pd.Series:
    """The rows of complete registers that have no error, but whose deaths can be worked out."""
    known = np.isfinite(rates_of(rows) * rows[BIRTHS].to_numpy()).all(axis=1)
    return in_use(rows) & (rows["source_type"] == "VR") & ~(rows["se_log"] > 0) & known


def fill_poisson_errors(rows: pd.DataFrame, notes: Notes) -> None:
    """Give those rows, in place, the error of their deaths, after pooling years with few.

    BIRTHS holds those who enter the row's age in its period.
    """
    bare = awaits_poisson_error(rows)
    if not bare.any():
        return
    rows[DEATHS] = rates_of(rows) * rows[BIRTHS].to_numpy()

    def precise_enough(sums: NDArray[np.float64]) -> bool:
        return bool(sums[:2].min() >= _NO_DEATHS and sums[:2].sum() >= _ENOUGH_DEATHS)

    pooled = rows[bare & (rows["derived"] | ~rows["unscreened"])]
    for series in each_series(pooled, ["place", "table", "age"]):
        carriers = pool_series(rows, series, [*DEATHS, *BIRTHS], precise_enough, max_years=None)
        male, female = (rows.loc[carriers, DEATHS] / rows.loc[carriers, BIRTHS].values).T.values
        with np.errstate(divide="ignore", invalid="ignore"):
            rows.loc[carriers, "ratio"] = male / female
    bare &= in_use(rows)
    rows.loc[bare, "se_log"] = counts_error(*(rows.loc[bare, name] for name in DEATHS))
    rows.loc[bare & (rows[DEATHS] < _NO_DEATHS).any(axis="columns"), "ratio"] = np.nan
    if len(estimated := rows[bare & ~rows["derived"]]):
        notes.tell(
            f"{len(estimated)} registered ratios without an error take the Poisson error of the "
            f"deaths that their births imply: {listed(estimated['place'])}."
        )


def fill_errors_from_scatter(rows: pd.DataFrame, notes: Notes) -> None:
    """Give yearly series of unknown size, in place, the error that their own scatter shows.

    These are sample registration, and any yearly rates by sex. The true ratio changes little in a
    year, so a step from one year's log ratio to the next has twice the variance of each. The error
    is taken to be the same in all years, since samples are enlarged as deaths grow rarer. It
    includes that of rounding.
    """
    has_rates = rows[RATES].notna().all(axis="columns") & rows["source_type"].str.contains(
        "VR|Direct"
    )
    bare = (has_rates | (rows["source_type"] == "SRS")) & ~(rows["se_log"] > 0)
    bare &= rows["year_from"] == rows["year_to"]
    found = []
    for series in each_series(rows.assign(source=source_of(rows))[bare], ["source", "age"]):
        steps = np.diff(np.log(series["ratio"]))[np.diff(series["year_from"]) == 1]
        # A series that never moves was not counted year by year.
        if len(steps) >= _LEAST_STEPS and not np.allclose(steps, 0):
            error = max(np.sqrt(np.mean(steps**2) / 2), _LEAST_ERROR)
            rows.loc[series.index, "se_log"] = error
            found.append(f"{series['place'].iloc[0]} {series['age'].iloc[0]} {error:.3f}")
    if found:
        notes.tell(
            "Yearly series without errors take them from their steps between years, on the log "
            f"scale: {listed(found)}. For a smoothed series that is too little: give `se_log`."
        )
