"""The subnational databases of Chao and colleagues."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.resources import DATA
from srbmodel.sources.rda import read_rda
from srbmodel.sources.reading import read_columns
from srbmodel.tables.producers.chao import SOURCE_TYPES

_MISPRINTS = {"Gilgit Baltista": "Gilgit-Baltistan"}
_LEAST_ERROR = 0.01


def read_provinces(path: Path) -> pd.DataFrame:
    """Observations for states or provinces, with their `weighted_births`.

    The error is the jackknife's, or else the stochastic one, and at least 0.01. Weighted births
    are no sample size, so they are not passed on as counts.
    """
    table = read_columns(
        path,
        text=["Domain.Name", "Series.Name", "Series.Year", "Series.Category", "Inclusion"],
        numbers=[
            *("Year.From", "Year.To", "Reference.Date", "Male.Birth", "Female.Birth"),
            *("Observed.SRB", "SE.logSRB.Jackknife", "SE.logSRB.Stochastic"),
        ],
    )
    source_type = table["Series.Category"].map(SOURCE_TYPES).fillna("Other")
    registered = source_type == "VR"
    reference_year = np.floor(table["Reference.Date"])
    error = table["SE.logSRB.Jackknife"].fillna(table["SE.logSRB.Stochastic"])
    rows = pd.DataFrame(
        {
            "place": table["Domain.Name"].replace(_MISPRINTS),
            "year_from": table["Year.From"].fillna(reference_year),
            "year_to": table["Year.To"].fillna(reference_year),
            "srb": table["Observed.SRB"],
            "se_log": error.clip(lower=_LEAST_ERROR),
            "source_type": source_type,
            "series": table["Series.Name"] + (" " + table["Series.Year"]).mask(registered, ""),
            "collected": table["Series.Year"].map(_last_year),
            "weighted_births": table["Male.Birth"] + table["Female.Birth"],
            "file": path.name,
            "row": table["row"],
            "reason": "",
        }
    )
    rows.loc[rows[["srb", "year_from"]].isna().any(axis="columns"), "reason"] = "missing value"
    rows.loc[table["Inclusion"].str.upper() != "TRUE", "reason"] = (
        "left out by the database's authors"
    )
    return rows


def _last_year(label: str) -> float:
    """The last year of "2011", "1998-99", "1999-00" or "2003-2004"."""
    first, _, last = label.partition("-")
    if not (first + last).isdecimal():
        return np.nan
    return int(first) + ((int(last) - int(first)) % 100 if last else 0)


def nationally_weighted_births(rows: pd.DataFrame) -> pd.DataFrame:
    """Weighted DHS births by province and survey, NaN where they are not on the national scale."""
    separate = pd.read_csv(DATA / "separate_weights.csv", index_col=["place", "series"])
    births = (
        rows[rows["source_type"] == "DHS"].groupby(["place", "series"])["weighted_births"].sum()
    )
    return births[~births.index.isin(separate.index)].unstack()


def read_state_births(path: Path) -> xr.DataArray:
    """Births by state and year, from an R matrix."""
    matrix = next(iter(read_rda(path).values()), None)
    if not isinstance(matrix, xr.DataArray) or matrix.ndim != 2:
        raise InputError("does not hold a matrix of births by state and year", file=path)
    states, years = (matrix[name].to_numpy() for name in matrix.dims)
    return xr.DataArray(matrix.to_numpy(), {"place": states.tolist(), "year": years.astype(int)})
