"""Births that a long table lists in rows of their own, among its deaths."""

from dataclasses import replace

import numpy as np
import pandas as pd

from srbmodel.tables.edits import with_columns
from srbmodel.tables.table import Table
from srbmodel.tables.words import key, keys

_NOT_LABELS = keys("unit, units, unit of measure, note, notes, comment, comments, flag, flags")


def with_births_beside(
    table: Table, indicator: int, measures: np.ndarray, sexes: np.ndarray
) -> tuple[Table, np.ndarray]:
    """Give each row of deaths the births that have its other labels, as columns.

    Also gives which rows stay: the rows of births that were used do not.
    """
    stays = np.ones(len(table), dtype=bool)
    by_sex = {"male_births": "males", "female_births": "females"}
    value = next((name for name in ("value", "total") if name in table), "")
    columns = by_sex if "males" in table and "females" in table else {"births": value}
    if not all(columns.values()):
        return table, stays
    skipped = {indicator}
    for name in ("males", "females", "value", "total", "age"):
        skipped.update(table.positions(name))
    labels = [
        at
        for at, heading in enumerate(table.headings)
        if at not in skipped and heading not in table.hidden and key(heading) not in _NOT_LABELS
    ]
    cells = pd.DataFrame({at: table.convert(at, key) for at in labels} | {-1: sexes})
    cell = cells.groupby(list(cells), sort=False).ngroup().to_numpy()
    is_death = table.live & (measures == "deaths")
    born = np.flatnonzero(table.live & (measures == "births") & np.isin(cell, cell[is_death]))
    # Births in several parts cannot be told from their total here.
    born = born[~pd.Series(cell[born]).duplicated(keep=False).to_numpy()]
    if not len(born):
        return table, stays
    found = {}
    for name, column in columns.items():
        # A fault is reported here, where the row is still that of the births.
        table.select(np.isin(np.arange(len(table)), born)).counts(column)
        counts = pd.Series(table.cells[born, table.positions(column)[0]], cell[born])
        found[name] = counts.reindex(cell, fill_value="").to_numpy(object)
    stays[born] = False
    return replace(with_columns(table, **found).select(stays), used=set()), stays
