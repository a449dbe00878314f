"""KOSIS, of Statistics Korea: a column for each year, and the sex in an item, as Male[Person]."""

import re
from dataclasses import replace

import numpy as np

from srbmodel.tables.producers.shared import first_of, within
from srbmodel.tables.table import Table

NAME = "KOSIS"
_PROVINCES = re.compile(
    r"By (?:province|administrative|si.?do|city)|시도|시군구|행정구역", re.IGNORECASE
)
_YEAR = re.compile(r"\d{4} (?:Year|년)", re.IGNORECASE)
_COUNTRIES = re.compile(r"By countr|국가", re.IGNORECASE)


def recognises(table: Table) -> bool:
    marks = first_of(table, "Item", "항목") and first_of(table, "UNIT", "단위")
    return bool(marks) and any(map(_YEAR.fullmatch, table.headings))


def translate(table: Table) -> Table:
    # A dash says that there were none, or that the province did not yet exist.
    table = replace(table, cells=np.where(table.cells == "-", "0", table.cells))
    if any(map(_COUNTRIES.match, table.headings)):
        return table
    return within(table, "KOR", next(filter(_PROVINCES.match, table.headings), ""))
