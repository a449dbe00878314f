"""The National Bureau of Statistics of China: births by sex in the year before a census."""

from pathlib import Path

import pandas as pd

from srbmodel.sources.reading import read_periods, refuse_implausible


def read_census_births(path: Path, place: str) -> pd.DataFrame:
    """A Census row for each census, over the calendar years that its twelve months touch."""
    rows = read_periods(path, ["males", "females"])
    rows["srb"] = rows["males"] / rows["females"]
    refuse_implausible(rows, path, "females", "births")
    series = rows["year_to"].map("Census {:.0f}".format)
    return rows.assign(place=place, source_type="Census", series=series)
