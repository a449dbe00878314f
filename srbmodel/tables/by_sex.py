"""Counts by sex, from a table with a column for each sex or a row for each."""

import logging
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.tables.layout import describe_rows
from srbmodel.tables.place_column import match_places
from srbmodel.tables.repeats import group_numbers, pair_sexes, parts_of_totals, refuse_clashes
from srbmodel.tables.table import Table

logger = logging.getLogger(__name__)

MISSING_VALUE = "missing value"
_MERGED = "merged"
_REASONS = {"first": "", "merged": _MERGED, "duplicate": "duplicate row", "unknown": "unknown sex"}


@dataclass(frozen=True)
class Amount:
    """Our names for one thing counted: a column for each sex, or any of `long` beside `sex`."""

    male: str
    female: str
    long: tuple[str, ...]

    def columns(self, table: Table) -> list[str]:
        """The two columns, or the one, that hold this amount; none if the table lacks it."""
        if self.male in table or self.female in table or "sex" not in table:
            return [name for name in (self.male, self.female) if name in table]
        return [name for name in self.long if name in table][:1]

    def require(self, table: Table) -> None:
        if "sex" in table and self.male not in table and self.female not in table:
            table.require(*(self.columns(table) or self.long[:1]))
        else:
            table.require(self.male, self.female)


BIRTHS = Amount("males", "females", ("value", "total"))


def spellings_by_sex(stem: str, *words: str) -> dict[str, tuple[str, ...]]:
    """Headings for `male_STEM`, `female_STEM` and `STEM`, with the sex before or after a word."""
    sexes = {"male": ("male", "males", "boys", "m"), "female": ("female", "females", "girls", "f")}
    return {stem: words} | {
        f"{sex}_{stem}": tuple(
            heading
            for word in (stem, *words)
            for name in names
            for heading in (f"{name} {word}", f"{word} {name}")
        )
        for sex, names in sexes.items()
    }


def plain_label(text: str) -> str:
    """A label without what typing varies. Punctuation stays: "<20" is not "20"."""
    return unicodedata.normalize("NFKC", text).casefold().strip().rstrip(".")


def part_reasons(table: Table, keys: pd.DataFrame) -> np.ndarray:
    """A reason for each row that is a part, such as Urban, of a Total with the same `keys`."""
    sexes = table.text("sex") if "sex" in table else ""
    parts = parts_of_totals(table, group_numbers(keys.assign(sex=sexes)))
    return np.where(parts, "part of a total", "")


def read_by_sex(table: Table, keys: pd.DataFrame, amounts: Sequence[Amount]) -> pd.DataFrame:
    """`keys`, each amount's male and female column, `row`, and a `reason` if it is set aside.

    `keys` has a row for each of the table's, and tells one cell of the tabulation from another.
    Missing counts are NaN. In a table that is long by sex, a cell's rows become one.
    """
    groups = group_numbers(keys)
    rows = keys.assign(row=table.rows)
    fates = np.where(keys.duplicated(), "duplicate", "first")
    for amount in amounts:
        amount.require(table)
        columns = amount.columns(table)
        counts = [table.counts(column) for column in columns]
        if len(columns) == 1:
            males, females, fates = pair_sexes(table, groups, counts[0], columns[0])
            rows[amount.male], rows[amount.female] = males, females
            continue
        for column, values in zip(columns, counts, strict=True):
            refuse_clashes(table, groups, values, column, "group")
            rows[column] = pd.Series(values).groupby(groups).transform("first").to_numpy()
    rows["reason"] = [_REASONS[fate] for fate in fates]
    return rows[rows["reason"] != _MERGED]


def read_by_place(
    table: Table,
    place: str | None,
    reasons: np.ndarray,
    read_keys: Callable[[Table], pd.DataFrame],
    amounts: Sequence[Amount],
) -> pd.DataFrame:
    """As `read_by_sex`, with `place` from the table unless it is given, and with every row.

    Rows that already have one of the `reasons` are not read. Nor are aggregates of countries, or
    the parts of a total.
    """
    table, unread = set_aside(table, reasons)
    places = np.full(len(table), place, dtype=object)
    if place is None and len(table):
        require_place(table)
        places, of_aggregates = match_places(table, "auto")
        table, aggregates = set_aside(table, of_aggregates)
        places, unread = places[of_aggregates == ""], pd.concat([unread, aggregates])
    if len(table) == 0:
        causes = "; ".join(unread["reason"].unique())
        raise InputError(f"has no row that can be used ({causes})", file=table.path)
    keys = read_keys(table).assign(place=places)
    of_parts = part_reasons(table, keys)
    table, parts = set_aside(table, of_parts)
    if place is not None and "place" in table:
        named = table.text("place")
        table.refuse(named != named[0], "place", "is a second place, so leave out --place")
    rows = read_by_sex(table, keys[of_parts == ""], amounts)
    return pd.concat([rows, unread, parts], ignore_index=True)


def require_place(table: Table) -> None:
    if "place" not in table:
        raise InputError(
            "names no place: give one with --place, or a column of them with "
            "--column place=HEADING",
            file=table.path,
        )


def set_aside(table: Table, reasons: np.ndarray) -> tuple[Table, pd.DataFrame]:
    """The table without the rows that have a reason, and the `row` and `reason` of those."""
    kept = reasons == ""
    return table.select(kept), pd.DataFrame({"row": table.rows[~kept], "reason": reasons[~kept]})


def report_set_aside(path: Path, aside: pd.DataFrame) -> None:
    for reason, rows in aside.groupby("reason", sort=False)["row"]:
        numbers = describe_rows(sorted(set(rows.tolist())))
        logger.warning("%s: set aside (%s): %s.", path, reason, numbers)
