"""UN IGME's mortality of both sexes, as the World Bank and WHO pass it on."""

from pathlib import Path

import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.sources.reading import match_countries, read_columns, refuse_repeats


def read_wdi(path: Path) -> xr.DataArray:
    """One of the World Development Indicators, per 1,000, by country and year."""
    table = read_columns(path, text=["Country Code"], numbers=["Year", "Value"])
    return _by_country(table, "Country Code", "Year", "Value", path)


def read_who_totals(path: Path) -> xr.DataArray:
    """The both-sexes rows of a Global Health Observatory export, per 1,000, by country and year."""
    table = read_columns(path, text=["COUNTRY", "SEX"], numbers=["YEAR", "Numeric"])
    return _by_country(table[table["SEX"] == "BTSX"], "COUNTRY", "YEAR", "Numeric", path)


def _by_country(table: pd.DataFrame, code: str, year: str, rate: str, path: Path) -> xr.DataArray:
    rows = table.join(match_countries(table[code])).dropna(subset=[year, rate])
    rows = rows[rows["reason"] == ""].assign(year=lambda kept: kept[year].astype(int))
    refuse_repeats(rows, ["place", "year"], path)
    wrong = rows[~rows[rate].between(0, 1000, "neither")]
    if len(wrong):
        cause = f"{wrong[rate].iloc[0]:g} is not a rate between 0 and 1,000"
        raise InputError(cause, file=path, row=int(wrong["row"].iloc[0]), column=rate)
    if rows.empty:
        raise InputError("has no both-sexes rate for any country", file=path)
    return xr.DataArray.from_series(rows.set_index(["place", "year"])[rate])
