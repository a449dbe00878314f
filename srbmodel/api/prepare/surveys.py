"""Observations from a survey's full birth histories."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from srbmodel.api.prepare import settings
from srbmodel.api.prepare.result import Prepared, conclude
from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.frames import Tabular, as_path
from srbmodel.core.registry import schema_of
from srbmodel.demography.birth_histories import check_records
from srbmodel.demography.calendars import OFFSETS, decimal_year
from srbmodel.demography.rows import in_use
from srbmodel.demography.survey_periods import births_by_period, mortality_by_period, reject_periods
from srbmodel.tables.birth_records import programme_of, read_birth_records, read_survey_table
from srbmodel.tables.coded import Codes

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Kind:
    model: str
    ratio: str
    measures: tuple[str, ...]
    # The last is for files of no known programme, unless the user says.
    source_types: tuple[str, ...]
    by_period: Callable[[pd.DataFrame, float, int], pd.DataFrame]
    survival: bool


_BIRTHS = _Kind(
    model="births",
    ratio="srb",
    measures=("srb", "se_log", "sample_births"),
    source_types=tuple(
        name for name in schema_of("births").source_types if name not in ("VR", "Census")
    ),
    by_period=births_by_period,
    survival=False,
)
_MORTALITY = _Kind(
    model="mortality",
    ratio="ratio",
    measures=("age", "ratio", "se_log", "male_rate", "female_rate"),
    source_types=tuple(
        name for name in schema_of("mortality").source_types if name.endswith(" Direct")
    ),
    by_period=mortality_by_period,
    survival=True,
)


@dataclass(frozen=True)
class Survey:
    """A file with one record for each birth, and what the file does not say of itself."""

    path: Tabular
    year: int
    """The Gregorian year of fieldwork. Dates far from it are refused."""
    place: str | None = None
    """Without it, each value of the file's `place` column gets its own observations."""
    calendar: str = "gregorian"
    """Or "nepali", "ethiopian" or "afghan"."""
    source_type: str | None = None
    series: str | None = None
    codes: Codes | None = None
    """The file's values for male, female, alive, dead and unknown, if not the usual ones."""
    options: ReadOptions | None = None


def prepare_survey_births(
    survey: Survey, *, max_se_log: float = 0.10, max_years: int = 5, recall_years: int = 25
) -> Prepared:
    """Weighted sex ratios at birth with cluster-jackknife errors.

    Parameters
    ----------
    survey
        The birth histories, and what they do not say of themselves.
    max_se_log, max_years
        Going back from the survey, years are merged until the error of the log ratio is at most
        `max_se_log`, or they span `max_years`.
    recall_years
        Periods centred longer ago than this are left out.

    Examples
    --------
    >>> import srbmodel
    >>> survey = srbmodel.Survey("docs/examples/birth-histories.csv", year=2020, place="Inventia")
    >>> rows = srbmodel.prepare_survey_births(survey).observations
    """
    return _prepare(survey, _BIRTHS, max_se_log, max_years, recall_years)


def prepare_survey_mortality(
    survey: Survey, *, max_cv: float = 0.10, max_years: int = 5, recall_years: int = 25
) -> Prepared:
    """Sex ratios of infant and child mortality by synthetic cohort, with cluster-jackknife errors.

    Parameters
    ----------
    survey
        The birth histories, and what they do not say of themselves.
    max_cv, max_years
        Infant periods lengthen until the rate of both sexes has a coefficient of variation of at
        most `max_cv`, or they span `max_years`. Ages 1-4 take five years.
    recall_years
        Periods centred longer ago than this are left out.

    Examples
    --------
    >>> import srbmodel
    >>> survey = srbmodel.Survey("docs/examples/birth-histories.csv", year=2020, place="Inventia")
    >>> rows = srbmodel.prepare_survey_mortality(survey).observations
    """
    return _prepare(survey, _MORTALITY, max_cv, max_years, recall_years)


def _prepare(
    survey: Survey, kind: _Kind, threshold: float, max_years: int, recall_years: int
) -> Prepared:
    settings.check_pooling(threshold, max_years)
    settings.check_between(recall_years, 1, 100, "the recall limit, in years,")
    records, source_type = _read(survey, kind)
    births = records[in_use(records)]
    groups = {name: name[1:-1] for name in births if name.startswith("'")}
    periods = pd.concat(
        kind.by_period(domain, threshold, max_years).assign(**domain[["place", *groups]].iloc[0])
        for _, of_place in births.groupby("place")
        for _, domain in of_place.astype({"cluster": "category"}).groupby(["place", *groups])
    ).reset_index(drop=True)
    survey_date = survey.year + 0.5
    if "interviewed" in births:
        survey_date = decimal_year(births["interviewed"].mean())
    reject_periods(periods, kind.ratio, survey_date, recall_years)
    origin = {
        "source_type": source_type,
        "series": survey.series or f"{source_type} {survey.year}",
        "collected": max(survey.year, periods["year_to"].max()),
    }
    logger.info(
        f"{as_path(survey.path)}: {len(births):,} births in "
        f"{births['cluster'].nunique():,} clusters, as source type {source_type}."
    )
    unused = records.loc[~in_use(records), ["place", "row", "reason"]]
    columns = ["place", *groups.values(), "year_from", "year_to", *kind.measures, *origin]
    if len(set(columns)) < len(columns):
        raise InputError(
            "--by names a column that the result has already", file=as_path(survey.path)
        )
    rows = pd.concat([periods.assign(**origin).rename(columns=groups), unused])
    return conclude(rows, columns, as_path(survey.path))


def _source_type(name: str, kind: _Kind) -> str:
    """The model's type for a name in any of its spellings, such as MICS."""
    spellings = schema_of(kind.model).source_types
    for label in kind.source_types:
        if name.strip().lower() in spellings[label].lower().split(", "):
            return label
    return settings.one_of(name, kind.source_types, "the source type")


def _read(survey: Survey, kind: _Kind) -> tuple[pd.DataFrame, str]:
    """The checked records, and their source type."""
    settings.check_survey_year(survey.year)
    calendar = settings.one_of(survey.calendar, list(OFFSETS), "the calendar")
    chosen = survey.source_type and _source_type(survey.source_type, kind)
    options = settings.at_place(survey.options, survey.place)
    place = settings.named_place(options.place)
    table = read_survey_table(
        as_path(survey.path), options, survival=kind.survival, places=not place
    )
    others = pd.DataFrame({"row": table.rows, "reason": table.reasons})[~table.live]
    if not table.live.any():
        raise InputError("has no record with all the values of --where", file=table.path)
    records = read_birth_records(
        table.select(table.live),
        {**options.codes, **(survey.codes or {})},
        survival=kind.survival,
        needs_months=kind.survival or calendar != "gregorian",
        place=place,
    )
    source_type = chosen or _source_type(programme_of(table) or kind.source_types[-1], kind)
    records = check_records(records, survey.year, calendar, table.path)
    return pd.concat([records, others], ignore_index=True), source_type
