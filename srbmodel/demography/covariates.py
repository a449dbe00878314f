"""Annual series by place: joining sources, filling gaps, and keeping totals consistent."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.demography.life_table import child_probability, infant_probability, under5_from_child
from srbmodel.demography.registration import DEATHS, EXPOSURES
from srbmodel.demography.rows import Notes, listed

# Half the step to which published rates per 1,000 are rounded.
_LEAST_DIFFERENCE = 0.05
_LONGEST_GAP = 5


def places_with(values: xr.DataArray) -> pd.Index:
    """The places that have any value."""
    has_any = values.notnull().any([name for name in values.dims if name != "place"])
    return values.indexes["place"][has_any.to_numpy()]


def prefer(first: xr.DataArray | None, second: xr.DataArray) -> xr.DataArray:
    """Each place's whole series from `first` if it has one, and otherwise from `second`."""
    if first is None:
        return second
    return first.combine_first(second.drop_sel(place=places_with(first), errors="ignore"))


def interpolate_years(values: xr.DataArray, *, extend: bool = False) -> xr.DataArray:
    """Every year, with straight lines between known ones. With `extend`, the ends stay level."""
    known = values.indexes["year"]
    annual = values.reindex(year=np.arange(known.min(), known.max() + 1)).transpose(..., "year")
    filled = annual.to_numpy().astype(float).reshape(-1, annual.sizes["year"])
    steps = np.arange(filled.shape[1])
    beyond = None if extend else np.nan
    for series in filled:
        has_value = ~np.isnan(series)
        if has_value.any() and not has_value.all():
            series[:] = np.interp(steps, steps[has_value], series[has_value], beyond, beyond)
    return annual.copy(data=filled.reshape(annual.shape))


def on_grid(
    values: xr.DataArray, places: pd.Index, years: range | pd.Index, name: str, notes: Notes
) -> xr.DataArray:
    """The values for these places and years, interpolated with a note and never extrapolated."""
    given = values.reindex(place=list(places))
    filled = interpolate_years(given).reindex(year=list(years))
    added = places_with(filled.where(given.reindex(year=list(years)).isnull()))
    if len(added):
        notes.tell(f"Years between those given were interpolated in {name}: {listed(added)}.")
    return filled


def splice(main: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """`main`, with the years that it lacks taken from `other`, scaled to meet it without a jump."""
    main, other = xr.align(main, other, join="outer")
    scale = interpolate_years(main / other, extend=True).fillna(1)
    return main.combine_first(other * scale)


def registered_totals(counts: pd.DataFrame, infant_share_lived: float) -> xr.Dataset:
    """`imr` and `u5mr` per 1,000 by place and year, from deaths and exposures by age and sex."""
    cells = counts.assign(year=counts["year_from"].astype(int)).set_index(["age", "place", "year"])
    deaths = cells[DEATHS].sum(axis="columns", skipna=False)
    exposure = cells[EXPOSURES].sum(axis="columns", skipna=False)
    infant = infant_probability(deaths["infant"], exposure["infant"], infant_share_lived)
    child = child_probability(deaths["child"], exposure["child"])
    totals = pd.DataFrame({"imr": infant, "u5mr": under5_from_child(infant, child)})
    return xr.Dataset.from_dataframe(1000 * totals)


def with_infant_share(under5: xr.DataArray, other: xr.Dataset) -> xr.DataArray:
    """Infant mortality, as the share of `under5` that it has in `other` totals.

    Where those have none, the share follows the level of mortality as it does in all places,
    joined to the place's own years without a jump.
    """
    odds = other["imr"] / (other["u5mr"] - other["imr"])
    known = np.isfinite(odds.values) & (odds.values > 0)
    levels = np.log(other["u5mr"].transpose(*odds.dims).values[known])
    degree = min(2, len(np.unique(levels)) - 1)
    trend = np.polynomial.Polynomial.fit(levels, np.log(odds.values[known]), degree)
    usual = under5.copy(data=np.exp(trend(np.log(under5.values).clip(levels.min(), levels.max()))))
    odds = splice(odds.where(known), usual).reindex_like(under5)
    return under5 * odds / (1 + odds)


def consistent_totals(totals: xr.Dataset, notes: Notes) -> xr.Dataset:
    """Totals with both rates or neither in each year, and some mortality at ages 1-4."""
    totals = totals.where(totals["imr"].notnull() & totals["u5mr"].notnull())
    no_child_deaths = totals["u5mr"] <= totals["imr"]
    if no_child_deaths.any():
        notes.tell(
            f"In {int(no_child_deaths.sum())} place-years the under-five total does not exceed the "
            f"infant total, as happens with rounding, and was set {_LEAST_DIFFERENCE} per 1,000 "
            f"above it: {listed(places_with(totals['imr'].where(no_child_deaths)))}."
        )
    raised = totals["u5mr"].where(~no_child_deaths, totals["imr"] + _LEAST_DIFFERENCE)
    return totals.assign(u5mr=raised)


def values_at(values: xr.DataArray, rows: pd.DataFrame) -> pd.Series:
    """The value at each row's `place` and `year`; NaN where there is none."""
    cells = pd.MultiIndex.from_arrays([rows["place"], rows["year"].fillna(0).astype(int)])
    found = values.transpose("place", "year").to_series().reindex(cells)
    return pd.Series(found.to_numpy(), index=rows.index)


def long_table(values: xr.Dataset) -> pd.DataFrame:
    """A row for each cell that has any value."""
    return values.to_dataframe().dropna(how="all").reset_index()


def registered_births(rows: pd.DataFrame, like: xr.DataArray) -> xr.DataArray:
    """Total births over the (place, year) of `like`, from registration rows with counts.

    A period's births are spread evenly over its years, and gaps of up to five years interpolated.
    """
    births = xr.full_like(like, np.nan)
    counted = rows[rows["source_type"] == "VR"].dropna(subset=["males", "females"])
    counted = counted[counted["place"].isin(like.indexes["place"])]
    values, years = births.transpose("place", "year").values, like["year"].values
    positions = like.indexes["place"].get_indexer(counted["place"])
    for place, row in zip(positions, counted.itertuples(), strict=True):
        yearly = (row.males + row.females) / (row.year_to - row.year_from + 1)
        values[place, (years >= row.year_from) & (years <= row.year_to)] = yearly
    for own in values:
        known = np.flatnonzero(~np.isnan(own))
        for before, after in pairwise(known):
            if after - before <= _LONGEST_GAP + 1:
                own[before : after + 1] = np.linspace(own[before], own[after], after - before + 1)
    return births
