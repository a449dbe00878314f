"""What several producers' layouts need."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from srbmodel.tables.edits import hide, with_columns, with_roles
from srbmodel.tables.table import Table

logger = logging.getLogger(__name__)


def has(table: Table, *headings: str) -> bool:
    return all(map(table.spelt, headings))


def first_of(table: Table, *headings: str) -> str:
    """The first of these headings that the table has, or else an empty text."""
    return next(filter(None, map(table.spelt, headings)), "")


def column(table: Table, heading: str) -> np.ndarray:
    """The texts under this heading; empty if there is none."""
    if not (heading := table.spelt(heading)):
        return np.full(len(table), "", dtype=object)
    return table.text(table.headings.index(heading))


def number(table: Table, heading: str) -> np.ndarray:
    if not (heading := table.spelt(heading)):
        return np.full(len(table), np.nan)
    return table.numbers(table.headings.index(heading), "small")


def as_years(years: np.ndarray) -> list[str]:
    return ["" if np.isnan(year) else f"{year:.0f}" for year in years]


def with_cells(table: Table, heading: str, texts: np.ndarray) -> Table:
    cells = table.cells.copy()
    cells[:, table.headings.index(table.spelt(heading))] = texts
    return replace(table, cells=cells)


def only(table: Table, *others: str, **headings: str) -> Table:
    """Interpret only these columns of ours, and the `others` as they come."""
    shown = set(map(table.spelt, (*others, *headings.values())))
    hidden = [heading for heading in table.headings if heading not in shown]
    return with_roles(hide(table, *hidden), **headings)


def within(table: Table, country: str, provinces: str = "", whole: str = "") -> Table:
    """A table of one country, perhaps with a column of `provinces` that calls it `whole`."""
    if not provinces:
        return table if "place" in table else with_columns(table, place=country)
    codes = dict(table.options.codes)
    codes["total"] = (*codes.get("total", ()), *filter(None, [whole]))
    table = replace(table, options=table.options.changed(codes=codes))
    return with_roles(with_columns(table, country=country), place=provinces)


def is_chosen_by_user(table: Table, *headings: str) -> bool:
    spelt = list(map(table.spelt, headings))
    return any(table.headings[table.named(name)] in spelt for name in table.options.where)


def beside(path: Path, *names: str) -> Path | None:
    """The first of these files that lies beside `path`."""
    found = next((path.parent / name for name in names if (path.parent / name).is_file()), None)
    if found:
        logger.info("%s: also read %s.", path, found)
    return found


def warn_of_estimates(table: Table) -> None:
    logger.warning(
        "%s: these are a model's estimates, not observations. Compare a fit with them, but do "
        "not fit them.",
        table.path,
    )
