"""Which model a table is for, and for mortality each row's age."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.schema import Schema, schema_for
from srbmodel.tables.ages import age_of, read_ages
from srbmodel.tables.edits import set_aside, with_columns
from srbmodel.tables.indicators import OF_BIRTHS, OF_MORTALITY
from srbmodel.tables.opening import open_table
from srbmodel.tables.registered_counts import DEATH_SPELLINGS
from srbmodel.tables.sexes import total_lies_between
from srbmodel.tables.table import Table

_BY_SEX = ("males", "srb", "ratio", "sex")


def open_observations(
    path: Path | str, schemas: Sequence[Schema], options: ReadOptions | None
) -> tuple[Table, Schema]:
    """The table, and the first of the schemas that it suits. Deaths never pass for births."""
    aged = bool(options and options.age)
    ordered = sorted(schemas, key=lambda schema: schema.by_age != aged)
    wanted = [name for each in ordered for name in (OF_MORTALITY if each.by_age else OF_BIRTHS)]
    holds = [name for schema in schemas for name in (("age",) if schema.by_age else _BY_SEX)]
    table = open_table(path, options, wanted, spellings=DEATH_SPELLINGS, holds=holds)
    has_ages = "age" in table and any(map(age_of, table.distinct("age")[1]))
    of_deaths = has_ages or table.measure in OF_MORTALITY or "male_rate" in table
    by_age = aged or of_deaths or ("age" in table and "ratio" in table)
    schema = schema_for(schemas, by_age=by_age and "srb" not in table)
    if not schema.by_age and "srb" not in table:
        if of_deaths or aged:
            table.refuse_file(
                f"holds deaths, or values by age as for mortality, not {schema.name}. If only its "
                "title or name says so, add --ignore title"
            )
        if total_lies_between(table.select(table.live)):
            table.refuse_file(
                "holds rates, not births: the value for both sexes is not their sum. For "
                "mortality, give the age with --age infant, child or under5"
            )
    table.used.clear()
    return table, schema


def with_ages(table: Table) -> Table:
    given = table.options.age
    if "age" not in table:
        if given is None:
            table.refuse_missing("the column 'age', so give --age infant, child or under5", "age")
        table = with_columns(table, age=given)
    ages = read_ages(table)
    if given is not None:
        table = set_aside(table, ages != age_of(given), "not chosen by --age")
    table = set_aside(table, pd.isna(ages), "not age 0, ages 1-4 or under five")
    return with_columns(table, age=np.where(pd.isna(ages), "", ages))
