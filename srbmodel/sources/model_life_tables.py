"""Coale and Demeny's model life tables and Trussell's coefficients, from the R package u5mr."""

from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.sources.rda import read_rda
from srbmodel.tables.summary_histories import MOTHERS

FAMILIES = ("north", "south", "east", "west")

# Cells that break both = (1.05 male + female) / 2.05, which holds elsewhere to within 0.00006.
# Each has two digits swapped or one mistyped: table, level, column, as stored, as corrected.
_TYPOS = (
    ("west_female", 1, "q20", 0.62507, 0.62057),
    ("west_female", 7, "q3", 0.29885, 0.29855),
    ("west_female", 22, "q2", 0.02740, 0.02470),
    ("south_female", 7, "q15", 0.41407, 0.41047),
    ("south_female", 18, "q3", 0.11411, 0.11441),
    ("south_male", 14, "q5", 0.21099, 0.21009),
    ("south_male", 14, "q20", 0.24261, 0.24621),
    ("south_both", 12, "q2", 0.21022, 0.20122),
)


def read_life_tables(path: Path, family: str) -> dict[str, pd.DataFrame]:
    """One family's tables for `male`, `female` and `both`: `q1` to `q20` by level, from 1."""
    (tables,) = read_rda(path).values()
    return {
        sex: without_typos(f"{family}_{sex}", tables[f"{family}_{sex}"])
        for sex in ("male", "female", "both")
    }


def without_typos(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Correct a cell only if it holds the known wrong value, so a mended release stays as it is."""
    table = table.rename(columns=str).set_axis(range(1, len(table) + 1))
    for faulty, level, column, stored, corrected in _TYPOS:
        if faulty == name and abs(table.loc[level, column] - stored) < 1e-9:
            table.loc[level, column] = corrected
    return table


def read_coefficients(path: Path, family: str) -> np.ndarray:
    """The constant and the weights of P1/P2 and P2/P3, for each age group of mothers."""
    (table,) = read_rda(path).values()
    rows = table[table["model"] == family].set_index("agegrp")
    return rows.loc[list(MOTHERS), ["ai", "bi", "ci"]].to_numpy(float)
