"""Which records of a survey's birth histories can be used, and their Gregorian dates."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.demography.calendars import OFFSETS, calendar_year, to_gregorian
from srbmodel.demography.rows import in_use, reject

logger = logging.getLogger(__name__)

# Fieldwork may span three years; the nearest other calendar is almost eight years away.
FIELDWORK_YEARS = 2
LONGEST_HISTORY_YEARS = 60
# Children's recodes go back five years, or to the January before that.
RECENT_BIRTHS_MONTHS = 73
# More unusable records than this point to a column that was misunderstood.
MOST_UNUSABLE = 0.2
_NEEDED = {
    "place": "place",
    "male": "sex",
    "born": "date of birth",
    "interviewed": "date of interview",
    "cluster": "cluster",
    "weight": "weight",
    "dead": "survival",
}


def check_records(
    records: pd.DataFrame, survey_year: int, calendar: str, file: Path
) -> pd.DataFrame:
    """The records with Gregorian dates and a `reason`, blank for those that can be used."""
    records = records.assign(reason="", place=records["place"].mask(records["place"] == ""))
    for column, name in _NEEDED.items():
        if column in records:
            if records[column].isna().all():
                raise InputError(f"no record states the {name}", file=file)
            reject(records, records[column].isna(), f"{name} not stated")
    reject(records, records["weight"] == 0, "weight of zero")
    if "interviewed" in records:
        records["interviewed"] = _interview_dates(records, survey_year, calendar, file)
    _reject_birth_dates(records, survey_year, calendar, file)
    if "dead" in records:
        _reject_deaths(records)
        deaths = (records["dead"] == 1) | (records["age_at_death"] > 0)
        _refuse_if_many(records[deaths], "deaths", file)
    _refuse_if_many(records, "births", file)
    _check_history_is_full(records[in_use(records)], file)
    return records


def _check_history_is_full(births: pd.DataFrame, file: Path) -> None:
    """A children's recode lacks the older children, and so nearly all exposure at ages 1-4."""
    latest = births["interviewed"] if "interviewed" in births else births["born"].max()
    months = (latest - births["born"]).max()
    if months >= RECENT_BIRTHS_MONTHS:
        return
    cause = (
        f"has no birth from more than {months:.0f} months before the survey, so it is not a full "
        "birth history. DHS's children's recode (KR) is such a file: use the births recode (BR)"
    )
    if "dead" in births:
        raise InputError(cause, file=file)
    logger.warning("%s: %s.", file, cause)


def _refuse_far_date(
    codes: np.ndarray, shown: int, event: str, survey_year: int, row: int, file: Path
) -> None:
    advice = "check --survey-year, --calendar and the column of dates"
    for calendar in OFFSETS:
        year = calendar_year(to_gregorian(codes, calendar, survey_year))
        if np.nanmax(abs(year - survey_year)) <= FIELDWORK_YEARS:
            advice = f"if the survey year is right, the dates fit --calendar {calendar}"
    raise InputError(
        f"{event} falls in {shown}, far from the survey year {survey_year}: {advice}",
        file=file,
        row=row,
    )


def _interview_dates(
    records: pd.DataFrame, survey_year: int, calendar: str, file: Path
) -> np.ndarray:
    codes = records["interviewed"].to_numpy()
    dates = to_gregorian(codes, calendar, survey_year)
    far = abs(calendar_year(dates) - survey_year) > FIELDWORK_YEARS
    if far.any():
        at = int(far.argmax())
        event = f"the interview (month code {codes[at]:.0f})"
        year, row = int(calendar_year(dates[at])), records["row"].iloc[at]
        _refuse_far_date(codes, year, event, survey_year, row, file)
    return dates


def _reject_birth_dates(records: pd.DataFrame, survey_year: int, calendar: str, file: Path) -> None:
    codes = records["born"].to_numpy()
    records["born"] = to_gregorian(codes, calendar, survey_year)
    years = calendar_year(records["born"])
    # Codes for "unknown", such as 9998, lie centuries ahead and say nothing of the calendar.
    dated = years[years < survey_year + 100]
    latest = (dated if len(dated) else years).quantile(0.99, interpolation="higher")
    if abs(latest - survey_year) > FIELDWORK_YEARS + 1:
        at = int((years == latest).to_numpy().argmax())
        event = f"one of the latest births (month code {codes[at]:.0f})"
        row = records["row"].iloc[at]
        _refuse_far_date(codes[[at]], int(latest), event, survey_year, row, file)
    late = years > survey_year + FIELDWORK_YEARS
    if "interviewed" in records:
        late |= records["born"] > records["interviewed"]
    reject(records, late, "born after the interview")
    early = years < survey_year - LONGEST_HISTORY_YEARS
    reject(records, early, f"born over {LONGEST_HISTORY_YEARS} years before the survey")


def _reject_deaths(records: pd.DataFrame) -> None:
    dead, age = records["dead"] == 1, records["age_at_death"]
    reject(records, dead & age.isna(), "age at death not stated")
    # Some files give the living an age at death of zero in place of a blank.
    reject(records, ~dead & (age > 0), "alive, but has an age at death")
    after = records["born"] + np.floor(age) > records["interviewed"]
    reject(records, dead & after, "died after the interview, if the age is in months")


def _refuse_if_many(records: pd.DataFrame, what: str, file: Path) -> None:
    unusable = records[~in_use(records)]
    if len(unusable) > MOST_UNUSABLE * len(records):
        reason = unusable["reason"].mode().iloc[0]
        raise InputError(
            f"{len(unusable):,} of {len(records):,} {what} cannot be used, too many to leave out. "
            f"The commonest cause, as in this row: {reason}. Check the columns and their codes",
            file=file,
            row=unusable.loc[unusable["reason"] == reason, "row"].iloc[0],
        )
