"""UN IGME: both downloads of its portal, and its workbook of estimates by sex."""

import re
from dataclasses import replace

import numpy as np

from srbmodel.demography.rows import REGISTERS
from srbmodel.tables.edits import hide, set_aside, with_columns
from srbmodel.tables.period_text import parse_period
from srbmodel.tables.producers.shared import (
    as_years,
    column,
    first_of,
    has,
    is_chosen_by_user,
    number,
    only,
    warn_of_estimates,
)
from srbmodel.tables.table import Table

NAME = "UN IGME"
_BOUNDS = "Uncertainty bounds*"
STATUS = "Observation Status"
INCLUDED, EXCLUDED = "Included in IGME", "Excluded from IGME"
LEFT_OUT = "left out by UN IGME"
_TYPES = {
    "Direct": {
        "DHS": "DHS Direct",
        **dict.fromkeys(("Interim DHS", "Special DHS", "NDHS"), "Other DHS Direct"),
        **dict.fromkeys(("AIS", "MIS", "WFS"), "Other DHS Direct"),
        **dict.fromkeys(("MICS", "NMICS"), "MICS Direct"),
    },
    "Indirect": {"Census": "Census Indirect", "MICS": "MICS Indirect", "NMICS": "MICS Indirect"},
}


def recognises(table: Table) -> bool:
    return has(table, "Series Name", "Series Category", STATUS, "Sex") or has(table, _BOUNDS)


def translate(table: Table) -> Table:
    if has(table, _BOUNDS):
        return _estimates(table)
    status = column(table, STATUS)
    if not is_chosen_by_user(table, STATUS, "OBS_STATUS"):
        table = set_aside(table, status == EXCLUDED, LEFT_OUT)
        table = set_aside(table, status != INCLUDED, "a model's estimate")
    table = set_aside(table, column(table, "Sex") == "Total", "not by sex")
    date = first_of(table, "Reference Date", "REF_DATE")
    length = number(table, first_of(table, "Interval", "INTERVAL"))
    first, last = periods(number(table, date), length)
    types = source_types(column(table, "Series Type"), column(table, "Series Category"))
    years = column(table, "Series Year")
    return with_columns(
        only(
            table,
            *("REF_AREA", "Geographic area", "Wealth Quintile"),
            indicator="Indicator",
            sex="Sex",
            series="Series Name",
            value=first_of(table, "Observation Value", "OBS_VALUE"),
            se=first_of(table, "Standard Error", "STD_ERR"),
        ),
        year_from=as_years(first),
        year_to=as_years(last),
        source_type=types,
        collected=as_years(years_collected(years, types, first)),
        reference=years + " " + column(table, date),
    )


def periods(dates: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """First and last years. A reference date is the middle of a period, by default of one year."""
    lengths = np.fmax(lengths, 1)
    first = np.floor(dates - lengths / 2 + 0.5)
    return first, first + np.ceil(lengths) - 1


def source_types(kinds: np.ndarray, categories: np.ndarray) -> np.ndarray:
    return np.array(list(map(_source_type, kinds, categories)), dtype=object)


def years_collected(series_years: np.ndarray, types: np.ndarray, first: np.ndarray) -> np.ndarray:
    """A survey's last year. A register's series is dated by its release, which says nothing."""
    last_years = {text: (parse_period(text) or (0, 0))[1] for text in set(series_years)}
    ends = np.array([last_years[text] for text in series_years], dtype=float)
    # A series may be named after a year before its last observations.
    return np.where((ends < first) | np.isin(types, REGISTERS), np.nan, ends)


def _source_type(kind: str, category: str) -> str:
    if category == "VR" or (kind == "Vital Records" and not category):
        return "VR"
    if category == "SVR" or kind == "Vital Records":
        return "SRS"
    other = "Others Indirect" if kind == "Indirect" else "Others Direct"
    return _TYPES.get(kind, {}).get(category, other)


def _estimates(table: Table) -> Table:
    warn_of_estimates(table)
    table = set_aside(table, column(table, _BOUNDS) != "Median", "a bound of an estimate")
    named = re.search(r"Sex-specific .*?rate", table.title)
    return replace(hide(table, _BOUNDS), title=named[0] if named else "mortality rate")
