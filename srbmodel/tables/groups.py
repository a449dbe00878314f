"""A table of the user's own groups of places: a row for each member of each group."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.tables.columns import SPELLINGS
from srbmodel.tables.place_column import match_places, own_names
from srbmodel.tables.table import read_table

_SPELLINGS = {
    "group": ("group name", "groups", "grouping", "country group", "income group", "aggregate"),
    "place": (*SPELLINGS["place"], "member", "members"),
    "region": ("region name", "subregion", "zone"),
}


@dataclass(frozen=True)
class Member:
    """A row's own text, and the listed `place` that it matches, if any."""

    text: str
    place: str | None
    row: int


def read_groups(
    path: Path | str, places: pd.DataFrame, options: ReadOptions | None = None
) -> dict[str, list[Member]]:
    """Each group's members, in the file's order. Without a `group` column, `region` serves."""
    table = read_table(path, options, spellings=_SPELLINGS, holds=("group", "region"))
    column = "region" if "group" not in table and "region" in table else "group"
    table.require(column, "place")
    if table.position(column) == table.position("place"):
        table.refuse_missing("the two columns 'group' and 'place'", "place")
    table.refuse(table.text(column) == "", column, "names no group; every row needs one")
    codes, reasons = match_places(table, places, skip_unknown=True)
    groups: dict[str, list[Member]] = {}
    rows = zip(
        own_names(table, column), table.text("place"), codes, reasons, table.rows, strict=True
    )
    for group, text, code, reason, row in rows:
        groups.setdefault(group, []).append(
            Member(text or code, None if reason else code, int(row))
        )
    return groups
