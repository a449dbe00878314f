"""Registered births and deaths: stochastic errors, pooling of thin years, and completeness.

A pooled period is carried by its latest row. Its other rows get the reason "merged into ...".
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from srbmodel.demography.life_table import child_probability, infant_probability
from srbmodel.demography.pooling import pool_periods
from srbmodel.demography.rows import (
    MORTALITY_COLUMNS,
    SERIES,
    Notes,
    each_series,
    fill_collected,
    in_use,
    listed,
    model_year,
    period_name,
    reject,
    stack,
)

DEATHS = ["male_deaths", "female_deaths"]
EXPOSURES = ["male_exposure", "female_exposure"]
BIRTHS = ["male_births", "female_births"]
RATES = ["male_rate", "female_rate"]

_COMPLETE_TO_ENTER = 0.80
_COMPLETE_TO_STAY = 0.75
_TOO_MANY = 2
_DRAWS = 2000


def counts_error(males: pd.Series, females: pd.Series) -> pd.Series:
    """The large-sample standard error of log(males / females); infinite where a count is zero."""
    return (1 / males + 1 / females) ** 0.5


def fill_errors_from_births(rows: pd.DataFrame, annual_births: pd.Series, notes: Notes) -> None:
    """Give registered ratios without counts or errors, in place, the error of their births."""
    births = annual_births * (rows["year_to"] - rows["year_from"] + 1)
    females = births / (1 + rows["srb"])
    bare = rows[["se_log", "males"]].isna().all(axis="columns")
    bare &= in_use(rows) & (rows["source_type"] == "VR") & (births > 0)
    rows["se_log"] = rows["se_log"].mask(bare, counts_error(births - females, females))
    if bare.any():
        notes.tell(
            f"{bare.sum()} registered ratios without counts take their sampling error from total "
            f"births: {listed(rows.loc[bare, 'place'])}."
        )


def merge_thin_births(rows: pd.DataFrame, se_log: float, max_years: int) -> None:
    """Merge years, in place, until their error is at most `se_log` or they span `max_years`.

    Only rows whose error comes from their counts are merged: counts cannot pool a survey's own.
    """
    counted = rows[np.isclose(rows["se_log"], counts_error(rows["males"], rows["females"]), 1e-3)]
    has_thin_year = counted.groupby(SERIES)["se_log"].transform("max") > se_log

    def precise_enough(counts: NDArray[np.float64]) -> bool:
        return bool(counts.min() > 0 and (1 / counts).sum() <= se_log**2)

    surveys = counted[has_thin_year].assign(
        survey=counted["collected"].where(counted["source_type"] != "VR").fillna(0)
    )
    for series in each_series(surveys, [*SERIES, "survey"]):
        merged = pool_series(rows, series, ["males", "females"], precise_enough, max_years)
        males, females = rows.loc[merged, "males"], rows.loc[merged, "females"]
        rows.loc[merged, "srb"] = males / females
        rows.loc[merged, "se_log"] = counts_error(males, females)


def mortality_ratios(
    counts: pd.DataFrame, *, infant_share_lived: float = 0.1, max_cv: float = 0.10, seed: int = 0
) -> pd.DataFrame:
    """Sex ratios of mortality from registered deaths, with Monte Carlo errors.

    `counts` has `place, age` (infant or child), `year_from, year_to`, DEATHS, and EXPOSURES
    (person-years) or, for infants only, BIRTHS. Years are pooled until the deaths of both sexes
    have a coefficient of variation of at most `max_cv`. The result has a row for each row given,
    in the columns of observations, with the pooled counts and a `reason` (blank if it is usable).
    """
    amounts = [*DEATHS, *(EXPOSURES if EXPOSURES[0] in counts else BIRTHS)]
    rows = stack([counts], [*MORTALITY_COLUMNS, *amounts])
    rows["source_type"] = rows["source_type"].replace("", "VR")
    reject(rows, rows[amounts].isna().any(axis=1), "missing value")
    if EXPOSURES[0] not in counts:
        reject(rows, rows["age"] != "infant", "ages 1-4 need person-years, not births")

    def precise_enough(sums: NDArray[np.float64]) -> bool:
        return bool(sums[:2].min() > 0 and sums[:2].sum() * max_cv**2 >= 1)

    def probability(deaths: NDArray[np.float64], base: NDArray[np.float64], age: str) -> NDArray:
        if EXPOSURES[0] not in counts:
            return deaths / base
        if age == "infant":
            return infant_probability(deaths, base, infant_share_lived)
        return child_probability(deaths, base)

    for series in each_series(rows, [*SERIES, "age"]):
        pool_series(rows, series, amounts, precise_enough, max_years=None)
    reject(rows, (rows[amounts] <= 0).any(axis=1), "no ratio: a sex has no deaths in the period")

    generator = np.random.default_rng(seed)
    for age, periods in rows[in_use(rows)].groupby("age"):
        deaths, base = np.hsplit(periods[amounts].to_numpy(), 2)
        male, female = probability(deaths, base, str(age)).T
        rows.loc[periods.index, "ratio"] = male / female
        draws = generator.poisson(deaths, (_DRAWS, *deaths.shape)).astype(float)
        # A draw without deaths has no ratio, and is discarded.
        draws[draws == 0] = np.nan
        logs = np.log(probability(draws, base, str(age)))
        rows.loc[periods.index, "se_log"] = np.nanstd(logs[..., 0] - logs[..., 1], axis=0, ddof=1)
    fill_collected(rows)
    return rows


def pool_series(
    rows: pd.DataFrame,
    series: pd.DataFrame,
    amounts: Sequence[str],
    precise_enough: Callable[[NDArray[np.float64]], bool],
    max_years: int | None,
) -> pd.Index:
    """Sum the amounts of one series by period, in `rows`. Gives the rows that now hold sums."""
    values = series[list(amounts)].to_numpy()
    first, last = series["year_from"].to_numpy(), series["year_to"].to_numpy()
    periods = pool_periods(
        first,
        lambda period: precise_enough(values[period].sum(axis=0)),
        last_years=last,
        max_years=max_years,
        join_remainder=max_years is None,
    )
    pooled = [period for period in periods if period.stop - period.start > 1]
    carriers = series.index[[period.stop - 1 for period in pooled]]
    if not pooled:
        return carriers
    rows.loc[carriers, list(amounts)] = [values[period].sum(axis=0) for period in pooled]
    rows.loc[carriers, "year_from"] = [first[period.start] for period in pooled]
    rows["year"] = model_year(rows["year_from"], rows["year_to"])
    reasons = {
        label: f"merged into the row for {period_name(first[period.start], last[period.stop - 1])}"
        for period in pooled
        for label in series.index[period][:-1]
    }
    rows.loc[list(reasons), "reason"] = list(reasons.values())
    return carriers


def reject_incomplete(rows: pd.DataFrame, expected_births: pd.Series) -> None:
    """Reject, in place, registration far from the number of births that are thought to occur.

    The lower limits are those of Chao and colleagues: 80% for a series to enter, and then 75%.
    """
    completeness = (rows["males"] + rows["females"]) / expected_births
    best = completeness.groupby([rows[key] for key in SERIES]).transform("max")
    reject(
        rows,
        (completeness < _COMPLETE_TO_STAY) | ((best < _COMPLETE_TO_ENTER) & completeness.notna()),
        completeness.map("incomplete registration: {:.0%} of the estimated births".format),
    )
    reject(rows, completeness > _TOO_MANY, "gross error: over twice the estimated births")
