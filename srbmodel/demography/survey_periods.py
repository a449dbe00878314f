"""Observations from one place's birth histories: ratios by period, with jackknife errors."""

import numpy as np
import pandas as pd

from srbmodel.demography import synthetic_cohort
from srbmodel.demography.calendars import calendar_year
from srbmodel.demography.jackknife import jackknife, number_clusters, tabulate
from srbmodel.demography.pooling import pool_periods
from srbmodel.demography.rows import reject

CHILD_PERIOD_YEARS = 5


def _log_ratio(by_sex: np.ndarray) -> np.ndarray:
    """The first axis is female, male."""
    return np.log(by_sex[1] / by_sex[0])


def births_by_period(births: pd.DataFrame, max_se_log: float, max_years: int) -> pd.DataFrame:
    """The weighted ratio, with years merged until the error of its log is at most `max_se_log`."""
    years, year, sizes = np.unique(
        calendar_year(births["born"].to_numpy(int)), return_inverse=True, return_counts=True
    )
    cluster, clusters = number_clusters(births["cluster"])
    cells = (year, births["male"].to_numpy(int), cluster)
    totals = tabulate(cells, (len(years), 2, clusters), births["weight"].to_numpy())

    def log_srb(period: slice) -> tuple[float, float]:
        return jackknife(totals[period].sum(axis=0), _log_ratio, around_mean=True)

    periods = pool_periods(
        years, lambda period: log_srb(period)[1] <= max_se_log, max_years=max_years
    )
    estimates, errors = np.transpose([log_srb(period) for period in periods])
    return _dated(years, periods).assign(
        srb=np.exp(estimates), se_log=errors, sample_births=[sizes[each].sum() for each in periods]
    )


def mortality_by_period(births: pd.DataFrame, max_cv: float, max_years: int) -> pd.DataFrame:
    """Sex ratios of mortality at age 0 and at ages 1-4, and the rates per 1,000 behind them.

    Infants get Pedersen and Liu's periods: the shortest in which the rate of both sexes has a
    coefficient of variation of at most `max_cv`. Ages 1-4 always get five years.
    """
    interviewed = births["interviewed"].to_numpy(int)
    first_year = calendar_year(min(births["born"].to_numpy(int).min(), interviewed.min() - 1))
    years = np.arange(first_year, calendar_year(interviewed.max() - 1) + 1)
    # The half exposures of children whom the interview cuts short are right only all together.
    widest_segment = np.diff(synthetic_cohort.SEGMENTS["infant"]).max()
    cut_short_from = calendar_year(interviewed.min() - widest_segment)

    infants = synthetic_cohort.cluster_totals(births, "infant", years)

    def precise_enough(period: slice) -> bool:
        both_sexes = infants[period].sum(axis=(0, 1))
        probability, error = jackknife(both_sexes, synthetic_cohort.probability_of_dying)
        return bool(years[period.start] <= cut_short_from and error <= max_cv * probability)

    infant_periods = pool_periods(years, precise_enough, max_years=max_years)
    child_periods = pool_periods(years, lambda _: False, max_years=CHILD_PERIOD_YEARS)
    children = synthetic_cohort.cluster_totals(births, "child", years)
    return pd.concat(
        [
            _mortality_ratios(infants, years, infant_periods).assign(age="infant"),
            _mortality_ratios(children, years, child_periods).assign(age="child"),
        ],
        ignore_index=True,
    )


def _mortality_ratios(totals: np.ndarray, years: np.ndarray, periods: list[slice]) -> pd.DataFrame:
    def log_ratio(sums: np.ndarray) -> np.ndarray:
        return _log_ratio(synthetic_cohort.probability_of_dying(sums))

    def measure(period: slice) -> tuple[float, ...]:
        by_cluster = totals[period].sum(axis=0)
        estimate, error = jackknife(by_cluster, log_ratio)
        whole = by_cluster.sum(axis=-1, keepdims=True)
        female, male = 1000 * synthetic_cohort.probability_of_dying(whole)[:, 0]
        return np.exp(estimate), error, male, female

    columns = ["ratio", "se_log", "male_rate", "female_rate"]
    return _dated(years, periods).join(pd.DataFrame(map(measure, periods), columns=columns))


def _dated(years: np.ndarray, periods: list[slice]) -> pd.DataFrame:
    spans = [(years[period.start], years[period.stop - 1]) for period in periods]
    return pd.DataFrame(spans, columns=["year_from", "year_to"])


def reject_periods(
    periods: pd.DataFrame, ratio: str, survey_date: float, recall_years: int
) -> None:
    """Give each period a `reason`, in place: blank, or why it cannot be an observation."""
    periods["reason"] = ""
    years_before = survey_date - (periods["year_from"] + periods["year_to"] + 1) / 2
    recall = f"recall: more than {recall_years} years before the survey"
    reject(periods, years_before > recall_years, recall)
    has_ratio = (periods[ratio] > 0) & np.isfinite(periods[ratio])
    events = "births" if ratio == "srb" else "deaths, or no children at some age"
    reject(periods, ~has_ratio, f"no ratio: a sex has no {events}")
    reject(periods, np.isinf(periods["se_log"]), "no jackknife error: too few clusters have data")
