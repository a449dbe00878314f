"""A table of someone's published sex ratios, to compare with. It is never fitted."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.schema import Schema, schema_for
from srbmodel.places import match_country
from srbmodel.tables.ages import age_of
from srbmodel.tables.columns import SPELLINGS, key
from srbmodel.tables.layout import describe_rows
from srbmodel.tables.periods import lengthen, read_periods
from srbmodel.tables.place_column import UNLISTED, Places, match_places
from srbmodel.tables.ratios import read_ratio_values
from srbmodel.tables.table import Table, read_table

logger = logging.getLogger(__name__)

_VALUES = ("srb", "ratio", "value")
_SPELLINGS = {
    "age": (*SPELLINGS["age"], "indicator"),
    "value": (*SPELLINGS["value"], "median"),
    **dict.fromkeys(("quantity", "converged", "simulated"), ()),
}


def read_estimates(
    path: Path | str, schemas: Sequence[Schema], places: Places, options: ReadOptions | None = None
) -> pd.DataFrame:
    """`place, year, median` (males per female), with `age` if the table is about mortality.

    A place that `places` does not list keeps its own text. The `converged` and `simulated` columns
    of a run's table are passed on.
    """
    table = lengthen(read_table(path, options, spellings=_SPELLINGS, holds=_VALUES))
    table.require("place")
    mapped = [name for name in _VALUES if table.vocabulary.is_mapped(name, table.headings)]
    column = next((name for name in (*mapped, *_VALUES) if name in table), "value")
    table.require(column)
    if "quantity" in table:
        is_ratio = np.isin(table.convert("quantity", key), ("ratio", "srb"))
        table = _without(table, ~is_ratio, "another quantity than the ratio")
    table = _without(table, table.is_missing(column), "missing value")
    codes, reasons = match_places(table, places, skip_unknown=True)
    unknown = [text for text in set(codes[reasons == UNLISTED]) if not match_country(text).place]
    if unknown:
        message = "%s: some places are unknown, so check their spelling: %s."
        logger.warning(message, table.path, "; ".join(sorted(unknown)[:10]))
    aside = (reasons != "") & (reasons != UNLISTED)
    table = _without(table, aside, "aggregates of places, or former states")

    first, last = read_periods(table)
    years = "year" if "year" in table else "year_to"
    table.refuse(first != last, years, "makes a period; estimates are compared by single year")
    rows = pd.DataFrame({"place": codes[~aside], "year": first})
    if "age" in table and table.convert("age", age_of).any():
        rows["age"] = table.convert("age", age_of)
        table.refuse(rows["age"].isna(), "age", "is not one of: infant, child, under5")
    schema, cell = schema_for(schemas, by_age="age" in rows), list(rows.columns)
    rows["median"] = read_ratio_values(table, column, schema, np.ones(len(table), dtype=bool))[0]

    repeated = rows.duplicated().to_numpy()
    rivals = rows.duplicated(cell).to_numpy() & ~repeated
    table.refuse(rivals, column, f"differs from an earlier row of the same {' and '.join(cell)}")
    for mark in ("converged", "simulated"):
        if mark in table:
            rows[mark] = table.convert(mark, key) == "true"
    _without(table, repeated, "duplicate row")
    return rows[~repeated]


def _without(table: Table, aside: np.ndarray, reason: str) -> Table:
    if aside.all():
        raise InputError(f"has no estimates: every row is set aside ({reason})", file=table.path)
    if aside.any():
        rows = describe_rows(pd.unique(table.rows[aside]).tolist())
        places = ", ".join(pd.unique(table.text("place")[aside])[:5])
        logger.warning("%s: set aside as %s: %s (%s).", table.path, reason, rows, places)
    return table.select(~aside)
