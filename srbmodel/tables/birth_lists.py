"""A table with one row for each birth, and so without counts."""

import logging
import re
from dataclasses import replace

from srbmodel.tables.edits import with_columns
from srbmodel.tables.numbers import is_number
from srbmodel.tables.sexes import sex_labels
from srbmodel.tables.table import Table
from srbmodel.tables.words import words_of

logger = logging.getLogger(__name__)

_OF_ONE_BIRTH = re.compile(
    r"id|code|year|yy|month|mm|day|dd|date|dob|age|order|parity|birthweight|grams|weeks"
)
_VALUES = ("value", "total", "males", "srb", "ratio", "rate", "deaths")


def with_births_counted(table: Table) -> Table:
    """Count each row as one birth, if the user says so or if no column could be a count."""
    if not table.options.one_row_a_birth:
        if "sex" not in table or any(name in table for name in _VALUES) or not _is_list(table):
            return table
        logger.info("%s: has no counts, so each row is read as one birth.", table.path)
    table.require("sex")
    return replace(with_columns(table, value="1"), records=True)


def _is_list(table: Table) -> bool:
    known = {at for name in ("sex", "year", "place") for at in table.positions(name)}
    for at, heading in enumerate(table.headings):
        described = any(map(_OF_ONE_BIRTH.fullmatch, words_of(heading))) or heading in table.hidden
        if at not in known and not described and any(map(is_number, table.cells[:50, at])):
            return False
    sexes = sex_labels(replace(table, records=True))
    # A tabulation has a row for each sex of each cell.
    repeats = len({tuple(row) for row in table.cells[:1000]}) < min(len(table), 1000)
    uneven = (sexes == "male").sum() != (sexes == "female").sum()
    return not (sexes == "total").any() and bool(repeats or uneven or len(table) > 1000)
