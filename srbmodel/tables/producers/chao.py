"""The databases of Chao and colleagues, with their flag of inclusion and their sampling errors."""

import numpy as np

from srbmodel.tables.edits import set_aside, with_columns
from srbmodel.tables.numbers import unambiguous
from srbmodel.tables.producers.shared import (
    as_years,
    column,
    has,
    is_chosen_by_user,
    number,
    only,
)
from srbmodel.tables.table import Table

NAME = "the Chao group's databases"
SOURCE_TYPES = {
    "VR": "VR",
    "SRS": "VR",
    "Census": "Census",
    "Standard DHS": "DHS",
    "Special DHS": "Other DHS",
    "MICS": "Other DHS",
}


def recognises(table: Table) -> bool:
    return has(table, "Observed.SRB", "Reference.Date", "Series.Category")


def translate(table: Table) -> Table:
    types = np.array([SOURCE_TYPES.get(text, "Other") for text in column(table, "Series.Category")])
    rounds = np.where(types == "VR", "", " " + column(table, "Series.Year"))
    middle = np.floor(number(table, "Reference.Date"))
    first, last = number(table, "Year.From"), number(table, "Year.To")
    # SE.logSRB.Modeling is mostly a constant that the authors chose, not the row's own error.
    errors = number(table, "SE.logSRB.Jackknife")
    errors = np.where(errors > 0, errors, number(table, "SE.logSRB.Stochastic"))
    if has(table, "Inclusion") and not is_chosen_by_user(table, "Inclusion"):
        left_out = [text.upper() not in ("TRUE", "1") for text in column(table, "Inclusion")]
        table = set_aside(table, left_out, "left out by the database's authors")
    return with_columns(
        only(
            table,
            *("Domain.Name", "Country.Name"),
            srb="Observed.SRB",
            males="Male.Birth",
            females="Female.Birth",
            collected="Series.Year",
        ),
        year_from=as_years(np.where(np.isnan(first), middle, first)),
        year_to=as_years(np.where(np.isnan(last), middle, last)),
        se_log=[unambiguous(error) if error > 0 else "" for error in errors.tolist()],
        source_type=types,
        series=column(table, "Series.Name") + rounds,
    )
