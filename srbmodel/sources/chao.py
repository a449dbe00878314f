"""The database of Chao, Gerland, Cook and Alkema, from the points of their figure.

The figure gives each point's series, date, ratio and error, and draws civil registration in black.
Source types and periods are inferred.
"""

import logging
from pathlib import Path
from tempfile import NamedTemporaryFile

import numpy as np
import pandas as pd

from srbmodel.core.resources import cache_folder
from srbmodel.demography.inferred import adjoining_periods, error_from_scatter, series_scatter
from srbmodel.demography.rows import BIRTHS_COLUMNS, reject, stack
from srbmodel.sources.files import describe_file
from srbmodel.sources.reading import match_countries, read_columns, refuse

logger = logging.getLogger(__name__)

OBSERVATIONS, ESTIMATES = "observations.csv", "estimates.csv"
# Raise this when the reading of the figure changes, so that cached tables are read again.
_READING = 1

_SOURCE_TYPES = {
    "register": "VR",
    "sample register": "VR",
    "cohorts": "Other",
    "birth histories": "DHS",
    "early birth histories": "Other DHS",
    "census": "Census",
    "report": "Other",
}
_LONG_SERIES = 10
# The errors of 40,000 and of 18,000 births.
_PRECISE_SERIES, _PRECISE_POINT = 0.01, 0.015
_FIRST_DHS = 1985


def table_in(path: Path, name: str) -> Path:
    """The table `name` of the paper, read once and cached. A table that is given is itself."""
    if path.suffix != ".pdf":
        return path
    folder = cache_folder("extracted") / f"{describe_file(path).sha256[:16]}-{_READING}"
    if not (folder / name).is_file():
        from srbmodel.sources.chao_figure import read_figure

        logger.info("Reading the figure in %s, which is needed only once", path)
        tables = read_figure(path)
        folder.mkdir(exist_ok=True)
        for file, table in zip((OBSERVATIONS, ESTIMATES), tables, strict=True):
            # An interrupted run must not leave half a table.
            with NamedTemporaryFile(dir=folder, delete=False) as partial:
                table.to_csv(partial, index=False)
            Path(partial.name).replace(folder / file)
    return folder / name


def read_database(path: Path, *, screen: bool) -> pd.DataFrame:
    """Rows of observations. Without `screen` they are all as the authors plotted them."""
    points = _read_points(path)
    kinds, years = np.empty(len(points), dtype=object), np.empty((len(points), 3))
    by_date = points.sort_values("date", kind="stable")
    for _, series in by_date.groupby(["country", "series"], sort=False):
        kinds[series.index] = kind = _kind(series)
        years[series.index, :2] = periods = _periods(series["date"].to_numpy(), kind)
        years[series.index, 2] = periods.max() if kind.endswith("histories") else periods[:, 1]
    points["kind"], points[["year_from", "year_to", "collected"]] = kinds, years

    labelled = points.join(match_countries(points["country"])).assign(
        source_type=points["kind"].map(_SOURCE_TYPES),
        series="Chao et al. series " + points["series"],
        file=path.name,
    )
    rows = stack([labelled], BIRTHS_COLUMNS)
    if screen:
        _screen(rows, points)
    bare = points.groupby(["country", "series"])["se_log"].transform("count") == 0
    bare &= rows["source_type"] != "VR"
    rows.loc[bare, "se_log"] = error_from_scatter(rows[bare])
    # As for every register, a row is collected in its own year.
    rows.loc[rows["source_type"] == "VR", "collected"] = np.nan
    return rows


def _read_points(path: Path) -> pd.DataFrame:
    points = read_columns(
        path, text=["country", "series", "black"], numbers=["year", "srb", "se_log"]
    )
    points[["country", "series", "black"]] = points[["country", "series", "black"]].map(str.strip)
    black = points["black"].str.lower()
    refuse(points, ~black.isin(["true", "false"]), "is neither True nor False", path, "black")
    for column in ("country", "series"):
        refuse(points, points[column] == "", f"names no {column}", path, column)
    refuse(points, ~points["year"].between(1500, 2200), "is not a date", path, "year")
    refuse(points, ~points["srb"].between(0.1, 10), "is not boys per girl", path, "srb")
    return points.rename(columns={"year": "date"}).assign(black=black == "true")


def _kind(series: pd.DataFrame) -> str:
    dates, errors = series["date"], series["se_log"].dropna()
    if series["black"].all():
        return "register"
    if errors.empty:
        return "report"
    if dates.max() - dates.min() < 1:
        return "census" if errors.median() < _PRECISE_POINT else "report"
    if errors.median() >= _PRECISE_SERIES:
        return "birth histories" if dates.max() >= _FIRST_DHS else "early birth histories"
    if len(series) < _LONG_SERIES:
        return "report"
    # Only a register has so many births in every calendar year; a census has them by age.
    return "sample register" if (dates % 1 == 0.5).all() else "cohorts"


def _periods(dates: np.ndarray, kind: str) -> np.ndarray:
    """Each point's first and last year, such that its date falls in the middle year."""
    if kind.endswith("birth histories") and (periods := adjoining_periods(dates)) is not None:
        return periods
    years = np.floor(dates)
    # A register's row that is dated at New Year pools an even number of years.
    even = (dates == years) & (kind == "register") & ~np.isin(years - 1, years)
    return np.column_stack([years - even, years])


def _screen(rows: pd.DataFrame, points: pd.DataFrame) -> None:
    reject(
        rows,
        points["kind"] == "cohorts",
        "not births: so precise a series, not by calendar year, is taken for a census's cohorts",
    )
    reject(rows, points.duplicated(["country", "date", "srb"]), "same births: plotted twice")
    by_date = points.sort_values("date", kind="stable")
    gap = by_date.groupby(["country", "series"])["date"].diff().reindex(points.index)
    reject(rows, gap < 0.9, "same births: the series has another figure for these months")
    # Some samples were given the counting error of all the nation's births.
    sampled = rows[points["kind"] == "sample register"]
    rows.loc[sampled.index, "se_log"] = np.fmax(sampled["se_log"], series_scatter(sampled))
