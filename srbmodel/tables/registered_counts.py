"""Registered births, or deaths with births or person-years, by place, year and sex."""

from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.schema import Schema
from srbmodel.demography.rows import REGISTERS
from srbmodel.tables.ages import age_of, read_ages
from srbmodel.tables.by_sex import read_by_place
from srbmodel.tables.column_map import check_column_map
from srbmodel.tables.counts import require_births
from srbmodel.tables.edits import set_aside, with_columns
from srbmodel.tables.labels import read_source_types
from srbmodel.tables.measures import bases_of, with_mortality_named
from srbmodel.tables.opening import open_table
from srbmodel.tables.periods import read_periods, without_total_years
from srbmodel.tables.sexes import BIRTHS, DEATHS, spellings_by_sex
from srbmodel.tables.table import Table

_SHARED = ("place", "year", "year_from", "year_to", "sex", "series", "source_type")
DEATH_SPELLINGS = {
    **spellings_by_sex("deaths", "infant deaths", "dead"),
    **spellings_by_sex(
        "exposure", "exposures", "person years", "mid year population", "population"
    ),
    **spellings_by_sex("births", "live births"),
}


def read_registered_births(
    path: Path | str, schema: Schema, options: ReadOptions | None
) -> pd.DataFrame:
    """`place, year_from, year_to, series, males, females, row`, and a `reason` if set aside."""
    table = open_table(path, options, ["births"], holds=("males", "sex"))
    check_column_map(table, [*_SHARED, BIRTHS.male, BIRTHS.female, *BIRTHS.long])
    require_births(table)
    return read_by_place(_registered(table, schema), _keys, [BIRTHS], "births")


def read_registered_deaths(
    path: Path | str, schema: Schema, options: ReadOptions | None, exposures: Path | None = None
) -> pd.DataFrame:
    """As for births, but with `age`, and each sex's `_deaths` and its `_exposure` or `_births`."""
    holds = ("male_deaths", "deaths")
    table = open_table(
        path, options, ["deaths"], spellings=DEATH_SPELLINGS, holds=holds, exposures=exposures
    )
    check_column_map(table, [*_SHARED, "age", *DEATH_SPELLINGS])
    if table.measure == "deaths":
        table = with_mortality_named(table)
    DEATHS.require(table)
    bases = bases_of(table)
    if "age" not in table:
        if table.options.age is None:
            table.refuse_missing("the column 'age', so give --age infant or child (1-4)", "age")
        table = with_columns(table, age=table.options.age)
    ages = read_ages(table)
    table = set_aside(table, pd.isna(ages), "not age 0 or ages 1-4")
    reason = "under five: `srbmodel refit` takes such rows as they are"
    table = set_aside(table, ages == "under5", reason)

    def keys(part: Table) -> pd.DataFrame:
        return _keys(part).assign(age=part.convert("age", age_of))

    return read_by_place(_registered(table, schema), keys, [DEATHS, *bases], "deaths")


def _registered(table: Table, schema: Schema) -> Table:
    types = read_source_types(table, schema)
    other = pd.notna(types) & ~np.isin(types, REGISTERS)
    return without_total_years(set_aside(table, other, "not registration"))


def _keys(table: Table) -> pd.DataFrame:
    first, last = read_periods(table)
    series = table.text("series") if "series" in table else ""
    return pd.DataFrame({"year_from": first, "year_to": last, "series": series})
