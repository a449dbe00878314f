"""The population file of the WHO Mortality Database, whose last column is live births."""

from dataclasses import replace

from srbmodel.tables.edits import set_aside, with_columns
from srbmodel.tables.producers.shared import beside, column, has, only
from srbmodel.tables.table import Table, read_table

NAME = "the WHO Mortality Database"
_SEXES = {"1": "male", "2": "female", "9": "unknown"}
_NAMES = ("mort_country_codes.zip", "country_codes", "country_codes.csv")


def recognises(table: Table) -> bool:
    return has(table, "Country", "Admin1", "SubDiv", "Year", "Sex", "Lb")


def translate(table: Table) -> Table:
    path = beside(table.path, *_NAMES)
    if path is None:
        table.refuse_file(f"has WHO's own country codes, which need {_NAMES[0]} beside it")
    codes = read_table(path)
    names = dict(zip(column(codes, "country"), column(codes, "name"), strict=True))
    partial = (column(table, "Admin1") != "") | (column(table, "SubDiv") != "")
    table = set_aside(replace(table, measure="births"), partial, "only part of the country")
    return with_columns(
        only(table, year="Year", value="Lb"),
        place=[names.get(code, f"WHO {code}") for code in column(table, "Country")],
        sex=[_SEXES.get(code, code) for code in column(table, "Sex")],
        series="WHO",
    )
