"""WHO's Global Health Observatory: the Health Equity Monitor's surveys, and model estimates."""

import numpy as np

from srbmodel.tables.edits import set_aside, with_columns
from srbmodel.tables.producers.shared import (
    as_years,
    column,
    has,
    number,
    only,
    warn_of_estimates,
)
from srbmodel.tables.table import Table

NAME = "WHO's Global Health Observatory"
_INDICATORS = {"MDG_0000000001": "IMR", "MDG_0000000007": "U5MR"}
# WHO gives a survey's year only. These are its type, and the years before it that its rates cover.
PROGRAMMES = {
    "EQ_DHS": ("DHS Direct", 10),
    "EQ_MICS": ("MICS Direct", 4),
    "EQ_RHS": ("Others Direct", 10),
}


def recognises(table: Table) -> bool:
    return has(table, "GHO", "YEAR", "COUNTRY", "SEX", "Numeric")


def translate(table: Table) -> Table:
    table = set_aside(table, ~np.isin(column(table, "SEX"), ("MLE", "FMLE")), "not by sex")
    table = set_aside(table, column(table, "COUNTRY") == "", "aggregate of places")
    indicators = [_INDICATORS.get(code, code) for code in column(table, "GHO")]
    roles = {"place": "COUNTRY", "sex": "SEX", "value": "Numeric"}
    if not has(table, "DATASOURCE"):
        warn_of_estimates(table)
        return with_columns(only(table, year="YEAR", **roles), indicator=indicators)
    sources, year = column(table, "DATASOURCE"), number(table, "YEAR")
    types, lengths = zip(*(PROGRAMMES.get(code, ("", np.nan)) for code in sources), strict=True)
    table = set_aside(table, np.isnan(lengths), "a survey programme that we do not know")
    return with_columns(
        only(table, collected="YEAR", lower="Low", upper="High", **roles),
        indicator=indicators,
        year_from=as_years(year - lengths),
        year_to=as_years(year - 1),
        source_type=types,
        series=[code.removeprefix("EQ_") for code in sources + " " + column(table, "YEAR")],
    )
