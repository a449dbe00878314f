"""From sex ratios of mortality as they were read to the rows that are fitted.

The cleaning rules are those of Alkema, Chao, You, Pedersen and Sawyer (2014), but that an
under-five row beside an infant one gives a row for ages 1-4 instead of being dropped.
"""

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.demography.ages_apart import IMPLIED_RATES, overlapping, source_of, with_child_rows
from srbmodel.demography.register_errors import (
    awaits_poisson_error,
    fill_errors_from_scatter,
    fill_poisson_errors,
)
from srbmodel.demography.rows import (
    MORTALITY_COLUMNS,
    OWN_TABLE,
    REGISTERS,
    Notes,
    fill_collected,
    fill_default_errors,
    in_use,
    listed,
    registered_twice,
    reject,
    reject_outside_model_years,
    report_screening,
    split,
    stack,
)
from srbmodel.models.mortality.data_config import MortalityPreparation
from srbmodel.models.mortality.implied import with_implied_amounts
from srbmodel.models.mortality.schema import SCHEMA

_EXTREME = 5
# So many separate rounds cannot agree to within this on a ratio that no population shows.
_ROUNDS, _ALIKE, _UNHEARD_OF = 5, 0.02, 1.5


def prepare_mortality_observations(
    rows: pd.DataFrame,
    settings: MortalityPreparation,
    notes: Notes | None = None,
    covariates: xr.Dataset | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to fit and the rows left out, on the terms of `prepare_births_observations`.

    `covariates` give rates and births to the rows that have none.
    """
    notes = Notes() if notes is None else notes
    rows = stack([rows], [*SCHEMA.given_columns, *IMPLIED_RATES])
    reject_outside_model_years(rows)
    if covariates is not None:
        rows = with_implied_amounts(rows, covariates)
    # A register's thin years are judged once they are pooled.
    screened = _reject_unusable(rows, ~awaits_poisson_error(rows))
    _reject_registered_twice(rows)
    _reject_surveys_given_again(rows)
    rows = with_child_rows(rows, notes)
    _reject_registered_twice(rows)
    _reject_ages_used_twice(rows, notes)
    fill_poisson_errors(rows, notes)
    screened = screened.union(_reject_unusable(rows, in_use(rows)))
    _reject_assumed_ratios(rows)
    verdicts = rows["reason"].where(rows["reason"].str.match("extreme ratio|assumed ratio"), "")
    report_screening(rows.assign(reason=verdicts).loc[screened], notes)
    fill_errors_from_scatter(rows, notes)

    # Indirect ratios below age five are too few to have a non-sampling error of their own.
    by_age = in_use(rows) & _is_indirect(rows) & (rows["age"] != "under5")
    rows.loc[by_age, "source_type"] = "Others Direct"
    fill_default_errors(rows, settings.default_se_log, notes)
    fill_collected(rows)
    return split(stack([rows], MORTALITY_COLUMNS))


def _is_indirect(rows: pd.DataFrame) -> pd.Series:
    return rows["source_type"].str.endswith("Indirect")


def _reject_unusable(rows: pd.DataFrame, among: pd.Series) -> pd.Index:
    """Gives the rows that were screened."""
    no_ratio = ~np.isfinite(rows["ratio"]) | (rows["ratio"] <= 0)
    reject(rows, among & no_ratio, "no ratio: a sex has no deaths")
    infinite = np.isinf(rows["se_log"])
    reject(rows, among & infinite, "no information: the sampling error is infinite")
    candidates = among & in_use(rows) & ~rows["unscreened"]
    extreme = ~rows["ratio"].between(1 / _EXTREME, _EXTREME)
    reject(rows, candidates & extreme, f"extreme ratio: outside {1 / _EXTREME}-{_EXTREME}")
    return rows.index[candidates]


def _reject_assumed_ratios(rows: pd.DataFrame) -> None:
    """Such ratios come from a model life table, not from counted deaths."""
    far = np.abs(np.log(rows["ratio"].where(in_use(rows)))) > np.log(_UNHEARD_OF)
    suspect = rows[far & ~rows["unscreened"] & rows["se_log"].isna()]
    keys = [suspect[key] for key in ("place", "age", "source_type")]
    many = suspect["series"].groupby(keys).transform("nunique") >= _ROUNDS
    alike = np.log(suspect["ratio"]).groupby(keys).transform("std") < _ALIKE
    reason = "assumed ratio: separate rounds repeat one extreme value"
    reject(rows, rows.index.isin(suspect.index[many & alike]), reason)


def _reject_registered_twice(rows: pd.DataFrame) -> None:
    repeated = registered_twice(rows, ["place", "source_type", "age"])
    reject(rows, repeated != "", repeated)


def _reject_surveys_given_again(rows: pd.DataFrame) -> None:
    """A user's rows of a DHS or MICS go before an open source's, whatever each calls the survey."""
    is_named = rows["source_type"].isin(["DHS Direct", "MICS Direct"])
    surveys = rows[in_use(rows) & is_named].rename_axis("label").reset_index()
    is_own = surveys["table"] == OWN_TABLE
    pairs = surveys[~is_own].merge(
        surveys[is_own], on=["place", "source_type"], suffixes=("", "_own")
    )
    same = (pairs["collected"] - pairs["collected_own"]).abs() <= 1
    same &= (pairs["year_from"] <= pairs["year_to_own"]) & (
        pairs["year_to"] >= pairs["year_from_own"]
    )
    same &= (pairs["age"] == pairs["age_own"]) | (pairs[["age", "age_own"]] == "under5").any(axis=1)
    reason = "same deaths twice: your file has this survey"
    reject(rows, rows.index.isin(pairs.loc[same, "label"]), reason)


def _reject_ages_used_twice(rows: pd.DataFrame, notes: Notes) -> None:
    """Under-five deaths include those of both younger ages, so a source gives one or the other."""
    under5 = rows["age"] == "under5"
    has_under5 = (in_use(rows) & under5).groupby(source_of(rows)).transform("any")
    is_named = (rows["series"] != "") | rows["collected"].notna()
    beside = [overlapping(rows, age, "under5")["label"] for age in ("infant", "child")]
    twice = (has_under5 & is_named & ~under5) | rows.index.isin(pd.concat(beside))
    reason = "same deaths twice: this indirect series has under-five ratios"
    reject(rows, _is_indirect(rows) & twice, reason)

    has_child = rows.index.isin(overlapping(rows, "under5", "child")["label"])
    is_users = (rows["table"] == OWN_TABLE).groupby(source_of(rows)).transform("any")
    source = rows["source_type"].isin(REGISTERS).map({True: "the register", False: "this series"})
    for kept, dropped in (("infant", "under5"), ("under5", "child")):
        twice = rows.index.isin(overlapping(rows, dropped, kept)["label"])
        reject(rows, twice, "same deaths twice: " + source + f" has {kept} ratios for these years")
        if (lost := twice & is_users & ~has_child).any():
            notes.warn(
                f"{lost.sum()} {dropped} rows are left out, because {kept} rows hold some of the "
                f"same deaths: {listed(rows.loc[lost, 'place'])}. Give infant and under-five rows "
                "for the same periods, and ages 1-4 are derived from them."
            )
