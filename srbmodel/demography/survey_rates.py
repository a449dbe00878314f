"""Sex ratios of mortality from surveys' published rates by sex."""

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri

from srbmodel.demography.life_table import child_from_under5
from srbmodel.demography.rows import MORTALITY_COLUMNS, each_series, reject, stack

_SEXES = ("male", "female")
_SURVEY = ["place", "source_type", "series"]
_INTERVAL_WIDTH = 2 * ndtri(0.975)


def survey_ratios(rates: pd.DataFrame) -> pd.DataFrame:
    """A row of observations for each row of `rates`, and a derived one per survey for ages 1-4.

    `rates` has a row per survey and age (infant, under5), with `male`, `male_lower`, `male_upper`
    and the same for `female`: probabilities of dying, with 95% intervals that are symmetric on
    the logit scale.
    """
    rates = rates.assign(**{f"{sex}_variance": _variance(rates, sex) for sex in _SEXES})
    ratios = [
        table.assign(ratio=table["male"] / table["female"], se_log=_error_of_log_ratio(table))
        for table in (rates, _ages_one_to_four(rates[rates["reason"] == ""]))
    ]
    return stack(ratios, MORTALITY_COLUMNS)


def _variance(rates: pd.DataFrame, sex: str) -> pd.Series:
    logit_error = (logit(rates[f"{sex}_upper"]) - logit(rates[f"{sex}_lower"])) / _INTERVAL_WIDTH
    return (logit_error * rates[sex] * (1 - rates[sex])) ** 2


def _error_of_log_ratio(rates: pd.DataFrame) -> pd.Series:
    male, female = (rates[f"{sex}_variance"] / rates[sex] ** 2 for sex in _SEXES)
    return (male + female) ** 0.5


def _ages_one_to_four(rates: pd.DataFrame) -> pd.DataFrame:
    """Solves Var(5q0) = (1 - 4q1)^2 Var(1q0) + (1 - 1q0)^2 Var(4q1), or gives NaN."""
    infant, under5 = (rates[rates["age"] == age].set_index(_SURVEY) for age in ("infant", "under5"))
    infant, under5 = infant.align(under5, join="inner", axis="index")
    child = under5.assign(age="child", derived=True, row=np.nan)
    for sex in _SEXES:
        child[sex] = child_from_under5(infant[sex], under5[sex]).clip(lower=0)
        from_infants = (1 - child[sex]) ** 2 * infant[f"{sex}_variance"]
        variance = (under5[f"{sex}_variance"] - from_infants) / (1 - infant[sex]) ** 2
        child[f"{sex}_variance"] = variance.where(variance > 0)
    return child.reset_index()


def reject_overlapping_rounds(rows: pd.DataFrame, samples: pd.Series | str = "") -> None:
    """Reject, in place, survey rounds that mostly look back over the same years as a later one.

    Within a place and type of source, the latest round is kept. An earlier one is kept if at most
    half of its years lie in the period of a round already kept. Rounds that are known to have
    separate `samples` are not compared.
    """
    reasons = {}
    for rounds in each_series(rows.assign(sample=samples), ["place", "source_type", "sample"]):
        covered_from, covered_by = np.inf, ""
        for (first, last), survey in reversed(list(rounds.groupby(["year_from", "year_to"]))):
            if last - covered_from + 1 > (last - first + 1) / 2:
                reason = f"overlapping round: {covered_by} covers most of the same years"
                reasons.update(dict.fromkeys(survey.index, reason))
            else:
                covered_from, covered_by = first, survey["series"].iloc[0]
    reject(rows, rows.index.isin(list(reasons)), pd.Series(reasons, dtype=str))
