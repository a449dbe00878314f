"""UN IGME's database: the observations behind its estimates, and its under-five totals."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.demography.rows import reject
from srbmodel.sources.reading import match_countries, read_columns, refuse, refuse_repeats
from srbmodel.tables.ages import age_within
from srbmodel.tables.producers import igme as portal

_SERIES = ["REF_AREA", "Series Name", "Series Year"]
_KIND = ["Series Type", "Series Category"]
_BOUNDS = {"Observation Value": "u5mr", "Lower Bound": "u5mr_lower", "Upper Bound": "u5mr_upper"}


def read_igme(path: Path) -> pd.DataFrame:
    """The lines of the portal's download that are about a whole country's deaths under five."""
    table = read_columns(
        path,
        text=[*_SERIES, *_KIND, "Indicator", "Sex", "Wealth Quintile", portal.STATUS],
        numbers=["Reference Date", "Interval", "Standard Error", *_BOUNDS],
        # One survey's rates, which IGME leaves out, are below zero.
        signed=["Observation Value"],
    )
    ages = {name: age_within(name) for name in table["Indicator"].unique()}
    table = table.assign(age=table["Indicator"].map(ages), file=path.name)
    table = table[table["age"].notna() & (table["Wealth Quintile"] == "Total")]
    return table.join(match_countries(table["REF_AREA"]))


def igme_observations(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """A row for each pair of rates by sex, newest series first. `row` is the first of the two."""
    keys = [*_SERIES, "age", "Reference Date", portal.STATUS]
    lines = _observed(table[table["Sex"].isin(["Male", "Female"])])
    if lines.empty:
        raise InputError("has no observation by sex", file=path)
    refuse_repeats(lines, [*keys, "Sex"], path)
    rows = lines.drop_duplicates(keys).set_index(keys)
    variance = 0.0
    for sex in ("Male", "Female"):
        own = lines[lines["Sex"] == sex].set_index(keys).reindex(rows.index)
        rows[f"{sex.lower()}_rate"] = own["Observation Value"]
        variance += (own["Standard Error"] / own["Observation Value"]) ** 2
    rows = _described(rows.assign(se_log=variance**0.5).reset_index())
    rates = rows[["male_rate", "female_rate"]]
    reject(rows, rates.isna().any(axis="columns"), "missing value")
    reject(rows, (rates < 0).any(axis="columns"), "a rate below zero")
    rows["ratio"] = (rows["male_rate"] / rows["female_rate"]).where((rates > 0).all(axis="columns"))
    _reject_summaries_of_full_histories(rows)
    return rows.sort_values("Series Year", ascending=False, kind="stable", ignore_index=True)


def igme_series_of_both_sexes(table: pd.DataFrame) -> pd.DataFrame:
    """The observations of both sexes together, which tell what IGME thinks of a survey."""
    return _described(_observed(table[table["Sex"] == "Total"]))


def igme_totals(table: pd.DataFrame, path: Path) -> xr.Dataset:
    """IGME's under-five mortality of both sexes, with its 90% bounds, by country and year."""
    is_total = (table["Sex"] == "Total") & (table["age"] == "under5") & (table["reason"] == "")
    rows = table[is_total & (table["Series Name"] == "UN IGME estimate")]
    rows = rows.dropna(subset=["Reference Date", "Observation Value"])
    if rows.empty:
        raise InputError("has no estimate of both sexes for any country", file=path)
    rows = rows.assign(year=rows["Reference Date"].astype(int))
    refuse_repeats(rows, ["place", "year"], path)
    for column in _BOUNDS:
        wrong = (rows[column] <= 0) | (rows[column] >= 1000)
        refuse(rows, wrong, "is not a rate between 0 and 1,000", path, column)
    return xr.Dataset.from_dataframe(rows.set_index(["place", "year"])[[*_BOUNDS]]).rename(_BOUNDS)


def _observed(lines: pd.DataFrame) -> pd.DataFrame:
    return lines[lines[portal.STATUS].isin([portal.INCLUDED, portal.EXCLUDED])]


def _described(lines: pd.DataFrame) -> pd.DataFrame:
    """With the columns of observations, and the first year of each series' fieldwork."""
    first, last = portal.periods(lines["Reference Date"].to_numpy(), lines["Interval"].to_numpy())
    types = portal.source_types(*(lines[column].to_numpy(object) for column in _KIND))
    years = lines["Series Year"]
    rows = lines.assign(
        year_from=first,
        year_to=last,
        source_type=types,
        series=lines["Series Name"],
        collected=portal.years_collected(years.to_numpy(object), types, first),
        fieldwork_from=pd.to_numeric(years.str[:4], errors="coerce"),
    )
    reject(rows, rows[portal.STATUS] == portal.EXCLUDED, portal.LEFT_OUT)
    return rows


def _reject_summaries_of_full_histories(rows: pd.DataFrame) -> None:
    """A survey's indirect estimates are made from the deaths that its direct ones hold."""
    survey = rows["series"].str.replace(r" \((?:Direct|Indirect)\)$", "", regex=True)
    direct = (rows["Series Type"] == "Direct") & (rows["reason"] == "")
    has_direct = direct.groupby([rows["place"], survey]).transform("any")
    twice = np.asarray(has_direct & (rows["Series Type"] == "Indirect"))
    reject(rows, twice, "same deaths twice: this survey has direct estimates")
