"""CDC WONDER: a column of notes that marks totals, codes beside labels, and the query below."""

import logging
import re
from dataclasses import replace

import numpy as np

from srbmodel.tables.edits import hide, set_aside
from srbmodel.tables.producers.shared import column, first_of, within
from srbmodel.tables.table import Table

logger = logging.getLogger(__name__)

NAME = "CDC WONDER"
_AREAS = r"(?:States?|Count(?:y|ies)|(?:Census|HHS) (?:Region|Division)s?)(?: of Residence)?"
_QUERY = re.compile(r"Query Parameters:\n(.*?)\n(?:Group By:|---)", re.DOTALL)


def recognises(table: Table) -> bool:
    marked = "Dataset:" in table.notes or any(text.endswith(" Code") for text in table.headings)
    return marked and table.headings[0] == "Notes" and bool(first_of(table, "Births", "Deaths"))


def translate(table: Table) -> Table:
    # A total leaves empty the labels that it runs over.
    totals = (column(table, "Notes") == "Total")[:, None]
    table = replace(table, cells=np.where(totals & (table.cells == ""), "Total", table.cells))
    if "sex" in table:
        table = set_aside(table, table.text("sex") == "Total", "not by sex")
    codes = [text for text in table.headings if text.removesuffix(" Code") in table.headings]
    table = hide(table, "Notes", *(text for text in codes if text.endswith(" Code")))
    query = found[1] if (found := _QUERY.search(table.notes)) else ""
    if query:
        logger.warning("%s: the query chose %s.", table.path, query.replace("\n", "; "))
    chosen = re.search(rf"^{_AREAS}: (?!All\b|The United States)(.*)", query, re.MULTILINE)
    areas = [text for text in table.headings if re.fullmatch(_AREAS, text)]
    if table.options.place and not areas:
        return table
    return within(table, chosen[1] if chosen else "USA", areas[0] if areas else "")
