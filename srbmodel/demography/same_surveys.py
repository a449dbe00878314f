"""One survey in two tables: with its ages apart in one, and period by period in a database."""

import numpy as np
import pandas as pd

from srbmodel.demography.rows import in_use, reject

_SURVEY = ["place", "series"]
_PROGRAMMES = ("DHS", "MICS")
# Producers date a survey by its first year or by its last, and some by the year of its report.
_YEARS_APART = 1


def matching_series(surveys: pd.DataFrame, database: pd.DataFrame) -> pd.DataFrame:
    """The database's rows of each survey: `place`, `survey` (its series), and the row's `label`.

    A survey is the series of its programme whose fieldwork lies nearest, within a year; or else
    any other survey with full birth histories in the same year.
    """
    rounds = surveys.loc[in_use(surveys), [*_SURVEY, "source_type", "collected"]].drop_duplicates()
    rounds = rounds.set_axis(["place", "survey", "survey_type", "survey_year"], axis="columns")
    pairs = rounds.merge(database.rename_axis("label").reset_index(), on="place")
    early = pairs["fieldwork_from"] - pairs["survey_year"]
    distance = np.maximum(early, pairs["survey_year"] - pairs["collected"]).clip(lower=0)
    same = _programme(pairs["source_type"]) == _programme(pairs["survey_type"])
    has_histories = pairs["source_type"].str.endswith(" Direct") & (
        pairs["year_to"] > pairs["year_from"]
    )
    rank = distance.where(same & (distance <= _YEARS_APART))
    rank = rank.mask(~same & has_histories & (distance == 0), _YEARS_APART + 1)
    best = rank.groupby([pairs["place"], pairs["survey"]]).transform("min")
    return pairs.loc[rank == best, ["place", "survey", "label"]]


def follow_exclusions(
    surveys: pd.DataFrame, by_sex: pd.DataFrame, both_sexes: pd.DataFrame, excluded: str
) -> None:
    """Reject, in place, the surveys that the database leaves out with the reason `excluded`.

    Its rows by sex decide: a survey goes if any of its years are left out there. A survey that has
    no such rows goes if all of its rows for both sexes are left out.
    """
    both, own = (
        _pairs(surveys, rows).assign(out=lambda pairs: pairs["reason"] == excluded)
        for rows in (both_sexes, by_sex)
    )
    # A preliminary version may be left out beside the final one.
    versions = own[own["overlaps"]].groupby(["place", "survey", "series"])["out"].any()
    verdicts = versions.groupby(["place", "survey"]).all().to_dict()
    verdicts = both.groupby(["place", "survey"])["out"].all().to_dict() | verdicts
    out = [key for key, is_out in verdicts.items() if is_out]
    reject(surveys, pd.MultiIndex.from_frame(surveys[_SURVEY]).isin(out), excluded)


def samples_of(surveys: pd.DataFrame, database: pd.DataFrame) -> pd.Series:
    """The database's name for each row's survey, or "". Rounds of one name share their sample."""
    pairs = _pairs(surveys, database[in_use(database)]).drop_duplicates(["place", "survey"])
    names = pairs.set_index(["place", "survey"])["series"]
    found = names.reindex(pd.MultiIndex.from_frame(surveys[_SURVEY])).fillna("")
    return found.set_axis(surveys.index)


def reject_repeated_periods(surveys: pd.DataFrame, database: pd.DataFrame) -> None:
    """Reject, in place, the database's rows for years that their survey gives with ages apart."""
    pairs = _pairs(surveys, database)
    repeated = pairs[pairs["overlaps"]].drop_duplicates("label").set_index("label")["survey"]
    reasons = "same deaths twice: " + repeated + " has the ages apart for these years"
    reject(database, database.index.isin(repeated.index), reasons)


def _pairs(surveys: pd.DataFrame, database: pd.DataFrame) -> pd.DataFrame:
    periods = surveys.drop_duplicates(_SURVEY).rename(columns={"series": "survey"})
    pairs = (
        matching_series(surveys, database)
        .join(database[["series", "year_from", "year_to", "reason"]], on="label")
        .merge(
            periods[["place", "survey", "year_from", "year_to"]],
            on=["place", "survey"],
            suffixes=("", "_survey"),
        )
    )
    overlaps = (pairs["year_from"] <= pairs["year_to_survey"]) & (
        pairs["year_to"] >= pairs["year_from_survey"]
    )
    return pairs.assign(overlaps=overlaps)


def _programme(source_types: pd.Series) -> pd.Series:
    kinds = source_types.unique()
    return source_types.map({kind: name for kind in kinds for name in _PROGRAMMES if name in kind})
