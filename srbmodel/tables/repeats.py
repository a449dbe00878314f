"""Rows that speak of the same births: duplicates, parts beside their total, and the two sexes."""

import logging

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.tables.columns import SEXES, key
from srbmodel.tables.layout import describe_rows
from srbmodel.tables.table import Table

logger = logging.getLogger(__name__)

_TOTALS = ("total", "all", "allages", "allareas", "allmonths", "national", "both", "allorders")
_MOST_LABELS = 200
# Columns that split a place's births, so that only their total rows speak for the place.
_BREAKDOWNS = (
    "area",
    "residence",
    "urbanrural",
    "ageofmother",
    "mothersage",
    "month",
    "birthorder",
)


def group_numbers(keys: pd.DataFrame) -> np.ndarray:
    """One number for each distinct row of `keys`, counted in order of appearance."""
    return keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()


def _unread_columns(table: Table) -> list[int]:
    return [at for at in range(len(table.headings)) if at not in table.used]


def parts_of_totals(table: Table, groups: np.ndarray) -> np.ndarray:
    """Which rows cover only part of a place's births, such as Urban beside Total."""
    parts = np.zeros(len(table), dtype=bool)
    repeated = len(groups) > len(np.unique(groups))
    for at in _unread_columns(table):
        named = key(table.headings[at]) in _BREAKDOWNS
        if not (named or repeated):
            continue
        is_total = _has_label(table.cells[:, at], _TOTALS)
        if is_total.any():
            table.used.add(at)
            parts |= ~is_total & (named | np.isin(groups, groups[is_total]))
        elif named and _has_label(table.cells[:, at], ("urban", "rural")).any():
            message = "%s: '%s' has no Total rows, so urban or rural rows stand for whole places."
            logger.warning(message, table.path, table.headings[at])
    return parts


def _has_label(cells: np.ndarray, labels: tuple[str, ...]) -> np.ndarray:
    codes, texts = pd.factorize(cells)
    if len(texts) > _MOST_LABELS:
        return np.zeros(len(cells), dtype=bool)
    return np.array([key(text) in labels for text in texts])[codes]


def difference(table: Table, first: int, second: int) -> str:
    """Words on a column that we do not read and that tells two rows apart, if there is one."""
    for at in _unread_columns(table):
        one, other = table.cells[first, at].strip(), table.cells[second, at].strip()
        if one != other:
            return f" (under '{table.headings[at]}' they have '{one}' and '{other}')"
    return ""


def first_clash(groups: np.ndarray, values: np.ndarray) -> tuple[int, int] | None:
    """The positions of two rows of one group with different values. NaN clashes with nothing."""
    rows = pd.DataFrame({"group": groups, "value": values}).dropna().drop_duplicates()
    repeats = rows[rows.duplicated("group")]
    if repeats.empty:
        return None
    return int(rows.index[rows["group"] == repeats["group"].iloc[0]][0]), int(repeats.index[0])


def refuse_clashes(
    table: Table, groups: np.ndarray, values: np.ndarray, column: str, what: str
) -> None:
    if clash := first_clash(groups, values):
        first, second = clash
        table.refuse(
            np.arange(len(table)) == second,
            column,
            f"differs from row {table.rows[first]}, a duplicate for the same {what}"
            f"{difference(table, first, second)}. Keep one row, with the sum if they are parts",
        )


def pair_sexes(
    table: Table, groups: np.ndarray, values: np.ndarray, column: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each row of a table that is long by sex its group's male and female values.

    The third array says what became of the row: "first" for the one that stands for its group,
    "merged", "duplicate", or the sex "unknown".
    """
    sexes = table.labels("sex", SEXES)
    table.refuse(pd.isna(sexes), "sex", "is not one of: male, female, total")
    if not np.isin(sexes, ("male", "female")).any():
        raise InputError("has no rows for males or females", file=table.path, column="sex")
    by_sex = group_numbers(pd.DataFrame({"group": groups, "sex": sexes}))
    refuse_clashes(table, by_sex, values, column, "place, period and sex")
    males, females = (
        pd.Series(np.where(sexes == sex, values, np.nan)).groupby(groups).transform("first")
        for sex in ("male", "female")
    )
    fates = np.where(pd.Series(groups).duplicated(), "merged", "first").astype(object)
    fates[(sexes == "unknown") & (fates == "merged")] = "unknown"
    fates[pd.Series(by_sex).duplicated().to_numpy()] = "duplicate"
    return males.to_numpy(), females.to_numpy(), fates


def warn_of_rivals(table: Table, groups: np.ndarray) -> None:
    """Report rows of one series that give different values for the same place and period."""
    if clash := first_clash(groups, np.arange(len(groups))):
        rivals = table.rows[pd.Series(groups).duplicated(keep=False).to_numpy()]
        logger.warning(
            "%s: duplicate rows differ for the same place, period and series%s: %s. All are kept.",
            table.path,
            difference(table, *clash),
            describe_rows(sorted(set(rivals.tolist()))),
        )
