"""The World Bank's downloads: the sex and the age are in the indicator's name."""

from srbmodel.tables.edits import hide, with_roles
from srbmodel.tables.producers.shared import first_of, has, warn_of_estimates
from srbmodel.tables.table import Table

NAME = "the World Bank"


def recognises(table: Table) -> bool:
    coded = first_of(table, "Indicator Code", "Series Code", "Time Code")
    return has(table, "Country Name", "Country Code") and bool(coded)


def translate(table: Table) -> Table:
    warn_of_estimates(table)
    table = hide(table, "Indicator Code", "Series Code", "Time Code")
    return with_roles(table, indicator=first_of(table, "Indicator Name", "Series Name"))
