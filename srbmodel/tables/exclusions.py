"""A table of observations to leave out, each with the evidence against it."""

from pathlib import Path

import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.tables.periods import read_periods
from srbmodel.tables.place_column import Places, match_places
from srbmodel.tables.table import read_table


def read_exclusions(
    path: Path, places: Places = None, options: ReadOptions | None = None
) -> pd.DataFrame:
    """`place, year_from, year_to, series` (blank for all of them), `reason` and `row`."""
    table = read_table(path, options, spellings={"reason": ("evidence",)})
    table.require("place", "reason")
    table.refuse(table.text("reason") == "", "reason", "gives no reason; every exclusion needs one")
    year_from, year_to = read_periods(table)
    return pd.DataFrame(
        {
            "place": match_places(table, places)[0],
            "year_from": year_from,
            "year_to": year_to,
            "series": table.text("series") if "series" in table else "",
            "reason": table.text("reason"),
            "row": table.rows,
        }
    )
