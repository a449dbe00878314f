"""What the user says of a table: the rows to keep, and what it has no column for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from srbmodel.places import match_country
from srbmodel.tables.edits import hide, set_aside, with_columns
from srbmodel.tables.headings import quoted
from srbmodel.tables.numbers import is_missing
from srbmodel.tables.period_text import parse_period
from srbmodel.tables.place_column import own_names
from srbmodel.tables.table import Table
from srbmodel.tables.words import plain_label

NOT_CHOSEN = "not chosen by --where"


def ignoring(table: Table) -> Table:
    """Without the ignored columns. `title` stands for the title and the file's name."""
    names = [name for name in table.options.ignore if name != "title" or name in table.headings]
    if "title" in table.options.ignore:
        table = replace(table, title="")
    return hide(table, *(table.headings[table.named(name)] for name in names))


def with_choices(table: Table) -> Table:
    options = table.options
    for column, values in options.where.items():
        table = set_aside(table, ~_has_value(table, column, values), NOT_CHOSEN)
    if options.year is not None and ("year" in table or "year_from" in table):
        column = table.heading("year_from" if "year_from" in table else "year")
        table.refuse_file(
            f"has its own years, so leave out --year; --where '{column}=YEAR' chooses among them"
        )
    return table if options.year is None else with_columns(table, year=options.year)


def _has_value(table: Table, column: str, values: Sequence[str]) -> np.ndarray:
    at = table.named(column)
    of_places = at in table.positions("place")

    def meaning(text: str) -> object:
        country = match_country(text).place if of_places else None
        return country or parse_period(text) or plain_label(text)

    codes, texts = table.distinct(at)
    table.used.discard(at)
    meanings, wanted = list(map(meaning, texts)), list(map(meaning, values))
    for value, sought in zip(values, wanted, strict=True):
        if sought not in meanings:
            table.refuse_file(
                f"no row has '{value}' under '{table.headings[at]}', only {quoted(texts, 30)}"
            )
    return np.array([found in wanted for found in meanings])[codes]


def group_labels(table: Table, columns: Sequence[str]) -> pd.DataFrame:
    """Each row's label under each of these columns, headed by the file's heading in quotes."""
    labels = {}
    taken = {at for name in ("males", "females", "value", "sex") for at in table.positions(name)}
    for column in columns:
        if (at := table.named(column)) in taken:
            table.refuse_file(
                f"'{column}' cannot group the rows: it holds the counts or the sexes, or is named "
                "twice"
            )
        taken.add(at)
        spellings = pd.Series(own_names(table, at)).groupby(table.convert(at, plain_label))
        # NA may be Namibia.
        blank = table.convert(at, lambda text: is_missing(text) and text != "NA").astype(bool)
        labels[f"'{table.headings[at]}'"] = spellings.transform("first").mask(blank, "not stated")
    return pd.DataFrame(labels, index=range(len(table)))
