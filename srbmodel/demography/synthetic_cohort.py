"""Probabilities of dying by the synthetic cohort method of the Guide to DHS Statistics."""

from itertools import pairwise

import numpy as np
import pandas as pd

from srbmodel.demography.calendars import calendar_year
from srbmodel.demography.jackknife import number_clusters, tabulate

SEGMENTS = {"infant": (0, 1, 3, 6, 12), "child": (12, 24, 36, 48, 60)}
"""The ages, in months, that bound each age group's segments."""


def cluster_totals(births: pd.DataFrame, age: str, years: np.ndarray) -> np.ndarray:
    """Weighted deaths and children at risk, as (year, sex, deaths or at risk, segment, cluster).

    A child who reaches a segment counts half in the year of entering it and half in the year of
    leaving it. Summed over a period, this gives the Guide's three cohorts, and so any period's
    totals are those of its years. When the interview comes first, the second half is not at risk
    and a death counts in full.
    """
    born, interviewed, male = (
        births[name].to_numpy(int) for name in ("born", "interviewed", "male")
    )
    weight = births["weight"].to_numpy()
    age_at_death = np.where(births["dead"] == 1, births["age_at_death"], np.inf)
    cluster, clusters = number_clusters(births["cluster"])

    def count(children: np.ndarray, month: np.ndarray) -> np.ndarray:
        cells = (calendar_year(month[children]) - years[0], male[children], cluster[children])
        return tabulate(cells, (len(years), 2, clusters), weight[children] / 2)

    totals = np.empty((len(years), 2, 2, len(SEGMENTS[age]) - 1, clusters))
    for segment, (youngest, oldest) in enumerate(pairwise(SEGMENTS[age])):
        enters, leaves = born + youngest, born + oldest
        at_risk = (age_at_death >= youngest) & (enters < interviewed)
        dies, complete = at_risk & (age_at_death < oldest), leaves < interviewed
        deaths = count(dies, enters) + count(dies, np.where(complete, leaves, enters))
        totals[:, :, 0, segment] = deaths
        totals[:, :, 1, segment] = count(at_risk, enters) + count(at_risk & complete, leaves)
    return totals


def probability_of_dying(sums: np.ndarray) -> np.ndarray:
    """From (..., deaths or at risk, segment, replicate) to (..., replicate).

    The result is NaN where nobody is at risk in some segment.
    """
    with np.errstate(invalid="ignore"):
        by_segment = sums[..., 0, :, :] / sums[..., 1, :, :]
    return 1 - np.prod(1 - np.minimum(by_segment, 1), axis=-2)
