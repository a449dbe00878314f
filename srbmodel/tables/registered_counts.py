"""Registered births, or deaths with births or person-years, by place, year and sex."""

from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.schema import Schema
from srbmodel.tables.by_sex import BIRTHS, Amount, read_by_place, spellings_by_sex
from srbmodel.tables.column_map import check_column_map
from srbmodel.tables.columns import key
from srbmodel.tables.labels import is_age, read_ages, read_source_types
from srbmodel.tables.periods import lengthen, read_periods
from srbmodel.tables.table import Table, read_table

_SHARED = ("place", "year", "year_from", "year_to", "sex", "series", "source_type")
_SPELLINGS = {
    **spellings_by_sex("deaths", "infant deaths", "dead"),
    **spellings_by_sex(
        "exposure", "exposures", "person years", "mid year population", "population"
    ),
    **spellings_by_sex("births", "live births"),
}
_DEATHS, _EXPOSURE, _LIVE_BIRTHS = (
    Amount(f"male_{name}", f"female_{name}", (name,)) for name in ("deaths", "exposure", "births")
)


def read_registered_births(
    path: Path | str, schema: Schema, place: str | None, options: ReadOptions | None
) -> pd.DataFrame:
    """`place, year_from, year_to, series, males, females, row`, and a `reason` if set aside."""
    table = lengthen(read_table(path, options, holds=("males", "sex")))
    check_column_map(table, [*_SHARED, BIRTHS.male, BIRTHS.female, *BIRTHS.long])
    BIRTHS.require(table)
    return read_by_place(table, place, _unusable(table, schema), _keys, [BIRTHS])


def read_registered_deaths(
    path: Path | str, schema: Schema, place: str | None, options: ReadOptions | None
) -> pd.DataFrame:
    """As for births, but with `age`, and each sex's `_deaths` and its `_exposure` or `_births`."""
    table = read_table(path, options, spellings=_SPELLINGS, holds=("male_deaths", "deaths"))
    check_column_map(table, [*_SHARED, "age", *_SPELLINGS])
    _DEATHS.require(table)
    bases = [amount for amount in (_EXPOSURE, _LIVE_BIRTHS) if amount.columns(table)]
    if not bases:
        table.refuse_missing(
            "births or person-years by sex ('male_births' and 'female_births', or "
            "'male_exposure' and 'female_exposure')",
            "male_exposure",
        )
    if "age" not in table and "infant" not in key(table.heading(_DEATHS.columns(table)[0])):
        table.refuse_missing("the column 'age', which holds infant or child (1-4)", "age")
    reasons = _unusable(table, schema)
    if "age" in table:
        usable = table.convert("age", is_age).astype(bool)
        usable[usable] = read_ages(table.select(usable)) != "under5"
        reasons[~usable] = "not age 0 or ages 1-4"

    def keys(part: Table) -> pd.DataFrame:
        return _keys(part).assign(age=read_ages(part) if "age" in part else "infant")

    return read_by_place(table, place, reasons, keys, [_DEATHS, *bases])


def _unusable(table: Table, schema: Schema) -> np.ndarray:
    types = read_source_types(table, schema)
    reasons = np.where(pd.isna(types) | (types == "VR"), "", "not registration").astype(object)
    for column in ("year", "year_from"):
        if column in table:
            reasons[table.convert(column, key) == "total"] = "total over years"
    return reasons


def _keys(table: Table) -> pd.DataFrame:
    first, last = read_periods(table)
    series = table.text("series") if "series" in table else ""
    return pd.DataFrame({"year_from": first, "year_to": last, "series": series})
