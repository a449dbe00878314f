"""The World Bank's downloads: the sex and the age are in the indicator's name."""

from srbmodel.tables.edits import hide, with_roles
from srbmodel.tables.producers.shared import column, first_of, has, warn_of_estimates
from srbmodel.tables.table import Table

NAME = "the World Bank"


def recognises(table: Table) -> bool:
    coded = first_of(table, "Indicator Code", "Series Code", "Time Code")
    return has(table, "Country Name", "Country Code") and bool(coded)


def translate(table: Table) -> Table:
    warn_of_estimates(table)
    headings = ("Indicator Name", "Series Name", "Indicator Code", "Series Code")
    named = next((heading for heading in headings if column(table, heading).any()), "")
    table = hide(table, "Time Code", *(heading for heading in headings if heading != named))
    return with_roles(table, indicator=named)
