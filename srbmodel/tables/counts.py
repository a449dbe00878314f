"""A table of male and female births, added up by whichever columns the user chooses."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.tables.by_sex import (
    BIRTHS,
    MISSING_VALUE,
    part_reasons,
    plain_label,
    read_by_sex,
    report_set_aside,
    set_aside,
)
from srbmodel.tables.columns import SEXES, SPELLINGS
from srbmodel.tables.periods import lengthen
from srbmodel.tables.place_column import own_names
from srbmodel.tables.table import Table, read_table

logger = logging.getLogger(__name__)

Where = Mapping[str, str | Sequence[str]]
"""Columns, each with the value, or the values, of the rows to keep."""

_TOTAL = re.compile(r"(?:grand |sub-?)?totals?\b|(?:all|both)\b(?!-)|overall$", re.IGNORECASE)
# Columns that may differ between the male and the female row of one cell.
_REMARK = re.compile(r"note|flag|percent|share|%", re.IGNORECASE)
_NOT_LABELS = ("sex", "total", "srb", "ratio")


def read_counts(
    path: Path | str,
    by: Sequence[str] = (),
    where: Where | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """`males` and `females` for each group, indexed by the `by` columns in the file's order.

    Only rows with the values in `where` count. A Total row is never added to its own parts.
    """
    where = where or {}
    own_columns = {name: () for name in (*by, *where) if name not in SPELLINGS}
    table = lengthen(read_table(path, options, spellings=own_columns, holds=("males", "sex")))
    BIRTHS.require(table)
    _check_grouping(table, by)
    for column, values in where.items():
        table = _only(table, column, [values] if isinstance(values, str) else values)
    table, ungrouped = set_aside(table, _outside_groups(table, by))
    if len(table) == 0:
        raise InputError(f"has only totals or blanks under {', '.join(by)}", file=path)
    table, parts = set_aside(table, part_reasons(table, _labels(table, by)))
    rows = _read_cells(table, by)
    report_set_aside(table.path, pd.concat([ungrouped, parts, rows[rows["reason"] != ""]]))
    rows = rows[rows["reason"] == ""]
    if rows.empty:
        raise InputError("has no row, or pair of rows, with births of both sexes given", file=path)
    counts = rows.groupby(list(_labels(table, by)), sort=False)[["males", "females"]].sum().round()
    if len(counts) < len(rows):
        logger.info("%s: counts are added up over %s.", path, _added_over(table, by))
    return counts


def _added_over(table: Table, by: Sequence[str]) -> str:
    """The columns that tell apart rows of one group, lest the user add up what they should not."""
    others = (*by, *BIRTHS.columns(table), *_NOT_LABELS)
    positions = {at for name in others for at in table.vocabulary.positions(name, table.headings)}
    varying = [
        f"'{heading}'"
        for at, heading in enumerate(table.headings)
        if at not in positions and not _REMARK.search(heading) and len(table.distinct(at)[1]) > 1
    ]
    return ", ".join(varying) or "the rows"


def _check_grouping(table: Table, by: Sequence[str]) -> None:
    taken = {table.position(name) for name in (*BIRTHS.columns(table), "sex") if name in table}
    for column in by:
        if table.position(column) in taken:
            raise InputError(
                "cannot group the rows: it holds the counts or the sexes, or is named twice",
                file=table.path,
                column=column,
            )
        taken.add(table.position(column))


def _only(table: Table, column: str, values: Sequence[str]) -> Table:
    texts = table.convert(column, plain_label)
    for value in values:
        if plain_label(value) not in texts:
            found = ", ".join(f"'{text}'" for text in pd.unique(table.text(column))[:12])
            cause = f"no row has '{value}'; it holds {found}"
            raise InputError(cause, file=table.path, column=column)
    return table.select(np.isin(texts, list(map(plain_label, values))))


def _outside_groups(table: Table, by: Sequence[str]) -> np.ndarray:
    reasons = np.full(len(table), "", dtype=object)
    for column in by:
        heading = table.heading(column)
        unknown = table.convert(column, lambda text: SEXES.get(text.lower())) == "unknown"
        # One letter is more likely a group's name ("U" for urban), and NA may be Namibia.
        unknown &= table.convert(column, len) > 1
        unknown |= table.is_missing(column) & (table.text(column) != "NA")
        reasons[unknown] = f"'{heading}' is not stated"
        reasons[table.convert(column, _TOTAL.match).astype(bool)] = f"total over '{heading}'"
    return reasons


def _labels(table: Table, by: Sequence[str]) -> pd.DataFrame:
    """Each row's group. Columns are named by position, since users' headings could be anything."""
    labels = {}
    for at, column in enumerate(by):
        spellings = pd.Series(own_names(table, column))
        labels[f"by{at}"] = spellings.groupby(table.convert(column, plain_label)).transform("first")
    return pd.DataFrame(labels or {"all": np.full(len(table), "")})


def _read_cells(table: Table, by: Sequence[str]) -> pd.DataFrame:
    columns = BIRTHS.columns(table)
    for column in columns:
        counts = table.counts(column)
        # Counts given in thousands carry a rounding error.
        fractional = abs(counts - counts.round()) > 1e-6
        table.refuse(
            fractional, column, "is not a whole number; weighted counts would give wrong errors"
        )
    keys = _labels(table, by)
    is_long = len(columns) == 1
    paired = {table.position(name) for name in (*columns, "sex")} if is_long else set()
    for at, heading in enumerate(table.headings):
        if at not in paired and not _REMARK.search(heading):
            keys[f"cell{at}"] = table.convert(at, plain_label)
    if not is_long and len(table.headings) == len(columns):
        # Without any label, equal rows are no sign of a duplicate.
        keys["line"] = table.rows
    rows = read_by_sex(table, keys, [BIRTHS])
    births = rows["males"] + rows["females"]
    rows.loc[(rows["reason"] == "") & births.isna(), "reason"] = MISSING_VALUE
    rows.loc[(rows["reason"] == "") & (births == 0), "reason"] = "no births"
    return rows
