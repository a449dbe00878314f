"""UN IGME: both downloads of its portal, and its workbook of estimates by sex."""

import re
from dataclasses import replace

import numpy as np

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
_STATUS = "Observation Status"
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
    return has(table, "Series Name", "Series Category", _STATUS, "Sex") or has(table, _BOUNDS)


def translate(table: Table) -> Table:
    if has(table, _BOUNDS):
        return _estimates(table)
    status = column(table, _STATUS)
    if not is_chosen_by_user(table, _STATUS, "OBS_STATUS"):
        table = set_aside(table, status == "Excluded from IGME", "left out by UN IGME")
        table = set_aside(table, status != "Included in IGME", "a model's estimate")
    table = set_aside(table, column(table, "Sex") == "Total", "not by sex")
    date = first_of(table, "Reference Date", "REF_DATE")
    length = np.fmax(number(table, first_of(table, "Interval", "INTERVAL")), 1)
    # The reference date is the middle of a period of that length.
    first = np.floor(number(table, date) - length / 2 + 0.5)
    kinds = column(table, "Series Type"), column(table, "Series Category")
    types, years = np.array(list(map(_source_type, *kinds))), column(table, "Series Year")
    last_years = {text: (parse_period(text) or (0, 0))[1] for text in set(years)}
    ends = np.array([last_years[text] for text in years])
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
        year_to=as_years(first + np.ceil(length) - 1),
        source_type=types,
        # A series may be named after a year before its last observations.
        collected=np.where(ends < first, "", years),
        reference=years + " " + column(table, date),
    )


def _source_type(kind: str, category: str) -> str:
    if kind == "Vital Records" or category in ("VR", "SVR"):
        return "VR"
    other = "Others Indirect" if kind == "Indirect" else "Others Direct"
    return _TYPES.get(kind, {}).get(category, other)


def _estimates(table: Table) -> Table:
    warn_of_estimates(table)
    table = set_aside(table, column(table, _BOUNDS) != "Median", "a bound of an estimate")
    named = re.search(r"Sex-specific .*?rate", table.title)
    return replace(hide(table, _BOUNDS), title=named[0] if named else "mortality rate")
