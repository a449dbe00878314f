"""Our World in Data: Entity, Code and Year, and then a column for each indicator."""

import re

from srbmodel.tables.edits import set_aside, stack
from srbmodel.tables.producers.shared import column
from srbmodel.tables.table import Table

NAME = "Our World in Data"
_KEYS = ("entity", "code", "year")


def recognises(table: Table) -> bool:
    headings = [heading.lower() for heading in table.headings]
    plain = any(name in table for name in ("males", "sex", "srb", "ratio", "value"))
    return headings[0] == "entity" and "year" in headings[1:3] and not plain and len(headings) > 2


def translate(table: Table) -> Table:
    values = [at for at, text in enumerate(table.headings) if text.lower() not in _KEYS]
    if not values:
        return table
    names = [_indicator(table.headings[at]) for at in values]
    table = stack(table, {"value": values}, {"indicator": names})
    projected = [bool(re.search(r"variant\W+medium", text)) for text in column(table, "indicator")]
    return set_aside(table, projected, "a projection")


def _indicator(heading: str) -> str:
    text = re.sub("Variant", "variant", heading.replace("_", " "))
    if re.match(r"sex ratio\W+sex\W+all\W+age\W", text, re.IGNORECASE):
        at_birth = re.search(r"age\W+(?:0|at birth)\b(?![- ]\d)", text, re.IGNORECASE)
        return f"{'Sex ratio at birth' if at_birth else 'Population'}: {text}"
    # Its "child mortality" is that of children under five.
    return re.sub(r"child mortality(?!.*1.4)", "under-five mortality", text, flags=re.IGNORECASE)
