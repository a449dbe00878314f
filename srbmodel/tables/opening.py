"""The steps that every table of births or deaths goes through before its values are read."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.tables.birth_lists import with_births_counted
from srbmodel.tables.choices import ignoring, with_choices
from srbmodel.tables.columns import Spellings
from srbmodel.tables.edits import with_roles
from srbmodel.tables.indicators import with_measure
from srbmodel.tables.periods import lengthen, with_years_of_dates
from srbmodel.tables.producers import hmd, in_our_terms
from srbmodel.tables.table import Table, read_table
from srbmodel.tables.words import sex_of

logger = logging.getLogger(__name__)


def open_table(
    path: Path | str,
    options: ReadOptions | None,
    wanted: Sequence[str],
    *,
    spellings: Spellings | None = None,
    holds: Sequence[str] = (),
    exposures: Path | None = None,
) -> Table:
    """A long table of one of the `wanted` measures. Other rows stay in it, each with a reason.

    `exposures` is the file that goes with one of HMD's files of deaths.
    """
    table = read_table(path, options, spellings=spellings, holds=holds)
    if exposures is not None:
        table = hmd.with_exposures(table, exposures)
    table = lengthen(ignoring(in_our_terms(table)))
    table = with_choices(table if table.options.year else with_years_of_dates(table))
    table = _with_sex_column(table)
    if wanted:
        table = with_measure(table, wanted)
    table = with_births_counted(table)
    table.used.clear()
    return replace(table, lenient=True)


def _with_sex_column(table: Table) -> Table:
    """The column of sexes shows itself by its labels, under any heading."""
    if any(name in table for name in ("sex", "males", "srb", "ratio")):
        return table
    for at, heading in enumerate(table.headings):
        sexes = set(map(sex_of, pd.unique(table.cells[:5000, at])[:6]))
        if {"male", "female"} <= sexes and None not in sexes and heading not in table.hidden:
            logger.info("%s: '%s' is read as the sex.", table.path, heading)
            return with_roles(table, sex=heading)
    return table
