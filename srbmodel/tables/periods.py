"""The years that each row covers, whether they stand in columns or as headings."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.tables.columns import SEXES, key
from srbmodel.tables.limits import EARLIEST_YEAR, LATEST_YEAR, MAX_ROWS
from srbmodel.tables.numbers import is_missing
from srbmodel.tables.period_text import parse_period
from srbmodel.tables.table import Table

_NOT_A_YEAR = (
    f"is not a year from {EARLIEST_YEAR} to {LATEST_YEAR}, or a period such as 2010-2014 or 2015/16"
)
_A_DATE = "is a date, not a year. Spreadsheets turn a period like 2010-11 into one: write 2010-2011"
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
_SEX_AND_YEAR = re.compile(
    r"([a-z ]+?)[ _.,-]*(\d[-/\u2013\d]+)|(\d[-/\u2013\d]+)[ _.,-]*([a-z ]+)"
)


def read_years(table: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The first and last year in one column, as floats that are NaN where it is missing."""
    codes, texts = table.distinct(column)
    periods = [parse_period(text) or (np.nan, np.nan) for text in texts]
    first, last = np.array(periods, dtype=float).reshape(-1, 2)[codes].T
    table.refuse(table.convert(column, _DATE.match).astype(bool), column, _A_DATE)
    missing = table.convert(column, is_missing).astype(bool)
    table.refuse(np.isnan(first) & ~missing, column, _NOT_A_YEAR)
    table.refuse(first > last, column, "is a period that ends before it starts")
    return first, last


def read_periods(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first and last calendar year, from `year` or from `year_from` and `year_to`."""
    if "year_from" not in table:
        if "year" not in table:
            table.refuse_missing("the column 'year' (or 'year_from' and 'year_to')", "year")
        first, last = read_years(table, "year")
        if "year_to" in table:
            last = _filled(read_years(table, "year_to")[1], last)
    else:
        table.require("year_to")
        first, last = read_years(table, "year_from")[0], read_years(table, "year_to")[1]
        if "year" in table:
            undated = np.isnan(first) & np.isnan(last)
            first[undated], last[undated] = read_years(table.select(undated), "year")
    table.refuse(np.isnan(first), "year_from" if "year_from" in table else "year", "is not a year")
    table.refuse(np.isnan(last), "year_to", "is not a year; for a single year, repeat it")
    if (backwards := first > last).any():
        start = first[backwards.argmax()]
        table.refuse(backwards, "year_to", f"is before the start of its period, {start:.0f}")
    return first.astype(int), last.astype(int)


def _filled(values: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), fallback, values)


def _year_and_sex(heading: str) -> tuple[str, str] | None:
    if parse_period(heading):
        return heading, ""
    if found := _SEX_AND_YEAR.fullmatch(heading.lower()):
        year, sex = found[2] or found[3], found[1] or found[4]
        if parse_period(year) and key(sex) in map(key, SEXES):
            return year, sex
    return None


def lengthen(table: Table) -> Table:
    """Turn a table with a column for each year into one with `year` and `value`.

    Headings such as "Males 2010" also give `sex`. Any other table comes back as it is.
    """
    wide = {at: found for at, text in enumerate(table.headings) if (found := _year_and_sex(text))}
    if not wide or "year" in table or "year_from" in table:
        return table
    if len(table) * len(wide) > MAX_ROWS:
        raise InputError(f"has over {MAX_ROWS:,} values, the limit", file=table.path)
    others = [at for at in range(len(table.headings)) if at not in wide]
    years, sexes = (np.array(part, dtype=object) for part in zip(*wide.values(), strict=True))
    columns = {"year": np.tile(years, len(table)), "value": table.cells[:, list(wide)].ravel()}
    if sexes.any():
        columns["sex"] = np.tile(np.where(pd.Series(sexes) == "", "total", sexes), len(table))
    repeated = table.cells[:, others].repeat(len(wide), axis=0)
    return replace(
        table,
        headings=[*(table.headings[at] for at in others), *columns],
        cells=np.column_stack([repeated, *columns.values()]),
        rows=table.rows.repeat(len(wide)),
        origins=np.tile(np.array([table.headings[at] for at in wide], dtype=object), len(table)),
        used=set(),
    )
