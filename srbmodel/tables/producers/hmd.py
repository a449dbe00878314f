"""The Human Mortality Database's text files. The title names the population."""

import re
from pathlib import Path

from srbmodel.tables.edits import with_columns, with_roles
from srbmodel.tables.producers.shared import beside, column, has
from srbmodel.tables.table import Table, read_table

NAME = "the Human Mortality Database"
_TITLE = re.compile(
    r"(.*?)[ ,]*(?:Total Population[ ,]*)?\b(Births|Deaths|Death rates|Exposure|Population size)"
    r".*Last modified"
)


def recognises(table: Table) -> bool:
    return has(table, "Year", "Female", "Male") and bool(_TITLE.match(table.title))


def translate(table: Table) -> Table:
    population, kind = _TITLE.findall(table.title)[0]
    if population and not has(table, "PopName"):
        table = with_columns(table, place=population)
    if kind != "Deaths" or "male_exposure" in table.roles:
        return table
    return with_exposures(table, _exposures_beside(table))


def _exposures_beside(table: Table) -> Path:
    """HMD keeps person-years in a file of their own, in the same folder or in its sibling."""
    name = table.path.name.replace("Deaths", "Exposures")
    folder = table.path.resolve().parent.name.replace("Deaths", "Exposures")
    path = beside(table.path, name, f"../{folder}/{name}") if name != table.path.name else None
    if path is None:
        table.refuse_file(
            f"holds deaths, which need HMD's file of exposures beside it ({name}); "
            "`prepare registered-deaths` also takes it in --exposures"
        )
    return path


def with_exposures(table: Table, path: Path) -> Table:
    """A table of deaths, with the person-years of the same cells from the file at `path`."""
    if not recognises(table) or _TITLE.findall(table.title)[0][1] != "Deaths":
        table.refuse_file("is not HMD's file of deaths, with its title line, as --exposures needs")
    exposures = read_table(path)
    if _TITLE.findall(exposures.title)[:1] != [(_TITLE.findall(table.title)[0][0], "Exposure")]:
        exposures.refuse_file(f"is not the exposures of the population in {table.path.name}")

    def cells(of: Table) -> list[str]:
        return list(column(of, "PopName") + " " + column(of, "Year") + " " + column(of, "Age"))

    found = {}
    for sex in ("Male", "Female"):
        years_lived = dict(zip(cells(exposures), column(exposures, sex), strict=True))
        found[f"{sex.lower()}_exposure"] = [years_lived.get(cell, "") for cell in cells(table)]
    return with_roles(with_columns(table, **found), male_deaths="Male", female_deaths="Female")
