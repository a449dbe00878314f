"""What an observation measures: counts by sex, rates by sex, or a ratio."""

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.core.schema import Schema
from srbmodel.tables.columns import SEXES
from srbmodel.tables.ratios import read_errors, read_ratios
from srbmodel.tables.repeats import pair_sexes
from srbmodel.tables.table import Table

# How far a printed ratio may lie from that of its counts, beyond the rounding of the counts.
_ROUNDING = 0.01


def _first_of(table: Table, *names: str) -> str | None:
    return next((name for name in names if name in table), None)


def _is_long_by_sex(table: Table) -> bool:
    """A `sex` column that only says "Total" beside the ratios is just one more column."""
    if "sex" not in table or "males" in table:
        return False
    if "srb" not in table and "ratio" not in table:
        return True
    return bool(np.isin(table.labels("sex", SEXES), ("male", "female")).any())


def value_columns(table: Table, schema: Schema) -> list[str]:
    """The columns that hold the table's values. A table without any is refused."""
    if _is_long_by_sex(table):
        column = _first_of(table, *(("value", "total") if schema.counted else ("rate",)))
        if column is None and not schema.counted:
            _refuse_unclear_rates(table, "rate")
        table.require(column or "value")
        return [column or "value"]
    pair = ["males", "females"] if schema.counted else ["male_rate", "female_rate"]
    if schema.counted and "total" in table and "males" in table and "females" not in table:
        pair = ["males", "total"]
    ratio = _first_of(table, *(("srb",) if schema.counted else ()), "ratio")
    if ratio and all(name in table for name in pair):
        return [*pair, ratio]
    if not ratio and any(name in table for name in pair):
        table.require(*pair)
        return pair
    if ratio or "value" in table:
        return [ratio or "value"]
    if schema.counted:
        table.refuse_missing("the columns 'males' and 'females', or else 'srb'", "srb")
    if "males" in table:
        _refuse_unclear_rates(table, "male_rate", "female_rate")
    table.refuse_missing("the column 'ratio'", "ratio")


def _refuse_unclear_rates(table: Table, *names: str) -> None:
    flags = " ".join(f"--column {name}=HEADING" for name in names)
    raise InputError(
        "lacks the column 'ratio', and its values by sex could be deaths or rates. For rates per "
        f"1,000, name the columns in `columns` ({flags}); for deaths, use `srbmodel prepare`",
        file=table.path,
    )


def read_rates(table: Table, column: str) -> np.ndarray:
    """Probabilities of dying per 1,000, NaN where missing."""
    rates = table.numbers(column, "small")
    table.refuse((rates <= 0) | (rates >= 1000), column, "is not a rate between 0 and 1,000")
    return rates


def read_measures(
    table: Table, schema: Schema, columns: list[str], groups: np.ndarray
) -> pd.DataFrame:
    """`ratio, se_log, males, females` for each row, and its `fate` as in `pair_sexes`.

    `males` and `females` are counts of births, or for mortality rates. A zero count has no ratio.
    """
    read = table.counts if schema.counted else lambda column: read_rates(table, column)
    males = females = ratios = errors = np.full(len(table), np.nan)
    fates = np.full(len(table), "first", dtype=object)
    if _is_long_by_sex(table):
        males, females, fates = pair_sexes(table, groups, read(columns[0]), columns[0])
    elif len(columns) > 1:
        males, females = read(columns[0]), read(columns[1])
        if columns[1] == "total":
            table.refuse(females < males, "total", "is less than the row's males")
            females = females - males
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.where((males > 0) & (females > 0), males / females, np.nan)
        chance = np.where(np.isnan(own) | (not schema.counted), np.nan, 1 / males + 1 / females)
    paired = ~np.isnan(males + females)
    if len(columns) == 2:
        errors = read_errors(table, own)
    elif not _is_long_by_sex(table):
        ratios, errors = read_ratios(table, columns[-1], schema, checked=~paired)
        apart = np.abs(np.log(ratios / own)) > _ROUNDING + chance / 2
        table.refuse(apart, columns[-1], "is not the ratio of the row's males to its females")
    return pd.DataFrame(
        {
            "ratio": np.where(paired, own, ratios),
            "se_log": np.where(np.isnan(errors), np.sqrt(chance), errors),
            "males": np.where(paired, males, np.nan),
            "females": np.where(paired, females, np.nan),
            "fate": fates,
        }
    )
