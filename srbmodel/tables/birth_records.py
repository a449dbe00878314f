"""A survey's full birth histories: one record for each birth, in DHS names or any others."""

import logging
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.tables.by_sex import plain_label, require_place
from srbmodel.tables.coded import Codes, read_coded
from srbmodel.tables.column_map import check_column_map
from srbmodel.tables.columns import SPELLINGS, key
from srbmodel.tables.numbers import is_missing
from srbmodel.tables.place_column import own_names
from srbmodel.tables.statistical_files import FORMATS, read_statistical_file
from srbmodel.tables.table import Table, read_table

logger = logging.getLogger(__name__)

_BIRTH_COLUMNS = {
    "sex": ("b4", *SPELLINGS["sex"]),
    "birth_date": ("b3", "date of birth", "dob"),
    "birth_year": ("b2", "year of birth"),
    "birth_month": ("b1", "month of birth"),
    "interview_date": ("v008", "date of interview", "doi"),
    "interview_year": ("v007", "year of interview"),
    "interview_month": ("v006", "month of interview"),
    "weight": ("v005", "sample weight", "weights"),
    "cluster": ("v021", "psu"),
    "cluster_number": ("v001",),
}
_SURVIVAL_COLUMNS = {
    "alive": ("b5", "child alive", "still alive"),
    "age_at_death": ("b7", "age at death months"),
}
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)(?:-\d\d.*)?")
_ANY_DATE = re.compile(r"\d+[-/]\w+|\d+\.\d+\.\d{4}")
_FIRST_MISSING_CODE = 997


def read_survey_table(
    path: Path | str, options: ReadOptions | None, *, survival: bool, places: bool
) -> Table:
    """Only the columns that are needed, from a Stata, SPSS, CSV or xlsx file."""
    path, options = Path(path), options or ReadOptions()
    spellings = _BIRTH_COLUMNS | _SURVIVAL_COLUMNS
    only = [*(spellings if survival else _BIRTH_COLUMNS), *(["place"] if places else [])]
    if path.suffix.lower() in FORMATS:
        labelled = ("sex", "alive", "place")
        table = read_statistical_file(
            path, options, spellings=spellings, only=only, labelled=labelled
        )
    else:
        table = read_table(path, options, spellings=spellings, holds=("sex",), only=only)
    check_column_map(table, only, unused=_SURVIVAL_COLUMNS)
    if places:
        require_place(table)
    return table


def is_dhs_recode(table: Table) -> bool:
    return {"b3", "b4"} <= set(map(key, table.headings))


def read_birth_records(
    table: Table, codes: Codes, *, survival: bool, needs_months: bool, place: str | None
) -> pd.DataFrame:
    """`row, place, cluster, weight, male, born`; `interviewed` if given; `dead, age_at_death`.

    Dates are century month codes in the survey's own calendar, and ages are in months. All but
    `place` are numbers, NaN where they are not stated. The last two come only with `survival`.
    """
    records = pd.DataFrame(
        {
            "row": table.rows,
            "place": place or own_names(table, "place"),
            "male": read_coded(table, "sex", codes),
            "born": _dates(table, "birth", needs_months),
            "cluster": _clusters(table),
            "weight": _weights(table),
        }
    )
    if survival or "interview_date" in table or "interview_year" in table:
        records["interviewed"] = _dates(table, "interview", survival, unknown_month=12)
    if survival:
        records["dead"] = 1 - read_coded(table, "alive", codes)
        ages = table.numbers("age_at_death", "small")
        records["age_at_death"] = np.where((ages >= 0) & (ages < _FIRST_MISSING_CODE), ages, np.nan)
    read = ", ".join(table.headings[at] for at in sorted(table.used))
    logger.info("%s: read the columns %s.", table.path, read)
    return records


def _dates(table: Table, event: str, needs_months: bool, unknown_month: int = 1) -> np.ndarray:
    """From century month codes or dates such as 2010-05-31, or else from a year and a month."""
    date, year, month = (f"{event}_{part}" for part in ("date", "year", "month"))
    if date in table and year not in table.options.columns:
        if not any(map(_ANY_DATE.match, table.distinct(date)[1])):
            return np.floor(table.numbers(date, "count"))
        iso = table.convert(date, _ISO_DATE.fullmatch).astype(bool)
        table.refuse(~iso & ~table.is_missing(date), date, "is not written as 2010-05-31 is")
        years, months = (table.convert(date, _iso_part(part)).astype(float) for part in (1, 2))
    else:
        if year not in table:
            table.refuse_missing(f"the column '{date}' (or '{year}' and '{month}')", date)
        years, months = table.numbers(year, "count"), np.full(len(table), np.nan)
        if needs_months or month in table:
            months = table.numbers(month, "count")
    # The Ethiopian year has a short thirteenth month.
    stated = (months >= 1) & (months <= 13)
    months = np.where(stated, months, np.nan if needs_months else unknown_month)
    return 12 * (np.floor(years) - 1900) + np.floor(months)


def _iso_part(group: int) -> Callable[[str], float]:
    return lambda text: float(found[group]) if (found := _ISO_DATE.fullmatch(text)) else np.nan


def _clusters(table: Table) -> np.ndarray:
    column = "cluster"
    # Some recodes leave the sampling unit blank or zero; their cluster number then serves.
    if "cluster_number" in table and (column not in table or len(table.distinct(column)[1]) < 2):
        column = "cluster_number"
    labels = table.convert(column, lambda text: None if is_missing(text) else plain_label(text))
    clusters = pd.factorize(labels)[0]
    return np.where(clusters < 0, np.nan, clusters)


def _weights(table: Table) -> np.ndarray:
    if "weight" not in table:
        logger.warning(
            "%s: has no weights, so every birth counts the same. If a column holds them, name it "
            "(--column weight=HEADING).",
            table.path,
        )
        return np.ones(len(table))
    weights = table.numbers("weight")
    table.refuse((weights < 0) | np.isinf(weights), "weight", "is not a weight of zero or more")
    return weights
