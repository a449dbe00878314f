"""PX-Web's tables: regions whose names follow their codes, and in Excel no stub headings."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from srbmodel.places import match_country
from srbmodel.tables.period_text import parse_period
from srbmodel.tables.producers.shared import with_cells, within
from srbmodel.tables.table import Table

NAME = "PX-Web"
_CODED = re.compile(r"(?:\d+|[A-Z]{1,3}\d+|SSS) (?=[^\W\d])")


def _stub_width(table: Table) -> int:
    width = next((at for at, heading in enumerate(table.headings) if heading), 0)
    return width if parse_period(table.headings[width]) else 0


def _has_coded_regions(table: Table) -> bool:
    if len(found := table.positions("place")) != 1:
        return False
    return all(map(_CODED.match, table.cells[:200, found[0]]))


def recognises(table: Table) -> bool:
    return bool(_stub_width(table)) or _has_coded_regions(table)


def translate(table: Table) -> Table:
    if width := _stub_width(table):
        # A label is written once, for all the rows down to the next.
        stub = pd.DataFrame(table.cells[:, :width], dtype=object)
        filled = stub.mask(stub == "").ffill().fillna("").to_numpy(object)
        headings = [*(f"column {at + 1}" for at in range(width)), *table.headings[width:]]
        cells = np.column_stack([filled, table.cells[:, width:]])
        return replace(table, headings=headings, own_headings=headings, cells=cells)
    heading = table.heading("place")
    names = table.convert("place", lambda text: _CODED.sub("", text, count=1))
    # A town may share its county's name, and then only their codes tell them apart.
    if len(set(names)) == len(table.distinct("place")[1]):
        table = with_cells(table, heading, names)
    countries = [name for name in pd.unique(names) if match_country(name).place]
    if len(countries) != 1:
        return table
    return within(table, countries[0], heading, table.text("place")[names == countries[0]][0])
