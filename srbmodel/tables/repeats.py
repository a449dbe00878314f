"""Rows that give different values for the same thing."""

import numpy as np
import pandas as pd

from srbmodel.tables.table import Table


def group_numbers(keys: pd.DataFrame) -> np.ndarray:
    """One number for each distinct row of `keys`, counted in order of appearance."""
    return keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()


def refuse_clashes(
    table: Table, groups: np.ndarray, values: np.ndarray, column: str, what: str
) -> None:
    """Refuse two rows of one group with different values. NaN clashes with nothing."""
    rows = pd.DataFrame({"group": groups, "value": values}).dropna().drop_duplicates()
    repeats = rows[rows.duplicated("group")]
    if repeats.empty:
        return
    first, second = rows.index[rows["group"] == repeats["group"].iloc[0]][0], repeats.index[0]
    table.refuse(
        np.arange(len(table)) == second,
        column,
        f"differs from row {table.rows[first]}, a duplicate for the same {what}"
        f"{_difference(table, first, second)}. Keep one row, with the sum if they are parts",
    )


def _difference(table: Table, first: int, second: int) -> str:
    """Words on a column that we do not read and that tells two rows apart, if there is one."""
    for at, heading in enumerate(table.headings):
        one, other = table.cells[first, at].strip(), table.cells[second, at].strip()
        if at not in table.used and one != other:
            return f" (under '{heading}' they have '{one}' and '{other}')"
    return ""
