"""Annual series by place, and the joining of new tables to an earlier fit's."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError, Routine
from srbmodel.core.inputs import GivenTables, Inputs
from srbmodel.core.schema import Schema
from srbmodel.demography.life_tables import child_probability, infant_probability, under5_from_child
from srbmodel.demography.registers import DEATHS, EXPOSURES
from srbmodel.demography.rows import (
    CHILDREN,
    OWN_TABLE,
    REGISTERS,
    Notes,
    in_use,
    listed,
    reject,
    stack,
)
from srbmodel.demography.screening import SAME_RATIO

# Half the step to which published rates per 1,000 are rounded.
_LEAST_DIFFERENCE = 0.05
_LONGEST_GAP = 5
REPLACED = "replaced by a row of the new file"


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


def join_tables(
    new: GivenTables, earlier: Inputs | None, schema: Schema
) -> tuple[GivenTables, pd.Series]:
    """Both together, the new going first where they differ, and which rows are this fit's."""
    if earlier is None or earlier.given is None:
        return new, pd.Series(True, index=new.rows.index)
    given, notes = earlier.given, Notes(new.notes)
    old = stack([given.rows], schema.given_columns)
    is_wanted = old["place"].isin(new.places.index)
    usable = is_wanted & in_use(old)
    replaced = old.index.isin(_superseded(old[usable], new.rows[in_use(new.rows)], schema))
    reject(old, replaced, REPLACED)
    if usable.any():
        notes.tell(
            f"The new rows join {usable.sum() - replaced.sum()} stored ones, and replace "
            f"{replaced.sum()} that are about the same births."
        )
    # As if the user's files were one, which goes before the open sources.
    is_own = old["table"] == OWN_TABLE
    rows = pd.concat([old[is_own], new.rows, old[~is_own]], ignore_index=True)
    wanted = np.r_[is_wanted[is_own], np.ones(len(new.rows), bool), is_wanted[~is_own]]

    places = pd.concat([given.places.drop(new.places.index, errors="ignore"), new.places])
    covariates = _joined(new.covariates, given.covariates)
    files = list(dict.fromkeys([*new.files, *given.files]))
    return GivenTables(places, rows, covariates, files, notes), pd.Series(wanted)


def without_rows(earlier: Inputs, places: pd.Index) -> Inputs:
    """The earlier fit with the rows of these places forgotten."""
    if earlier.given is None or earlier.given.rows.empty:
        return earlier
    rows = earlier.given.rows
    return replace(earlier, given=replace(earlier.given, rows=rows[~rows["place"].isin(places)]))


def finished_inputs(
    places: pd.DataFrame,
    cleaned: tuple[pd.DataFrame, pd.DataFrame],
    covariates: xr.Dataset,
    given: GivenTables,
    notes: Notes,
) -> Inputs:
    """From the rows to fit and those left out, unless nothing is left to fit."""
    observations, excluded = cleaned
    if observations.empty:
        own = given.rows.loc[given.rows["table"] == OWN_TABLE, "file"]
        raise InputError(
            f"no usable observation is left of {len(excluded)} rows: "
            f"{listed(excluded['reason'], 4, '; ')}. "
            "If screening is the cause, `screen = false` under [data] turns it off",
            file=own.iloc[-1] if len(own) else None,
        )
    counted = (
        f"{len(observations)} observations for {observations['place'].nunique()} of "
        f"{len(places)} places; {len(excluded)} rows are left out, each with its reason."
    )
    notes.tell(counted if len(excluded) else Routine(counted))
    return Inputs(places, observations, excluded, covariates, given.files, list(notes), given)


def _superseded(old: pd.DataFrame, new: pd.DataFrame, schema: Schema) -> pd.Series:
    """The labels of the old rows that a new one revises or repeats.

    A place has one register, so any overlap counts there. Other rows must be of the same survey.
    """
    source = ["place", "source_type", *["age"] * schema.by_age]
    pairs = old.reset_index().merge(new, on=source, suffixes=("", "_new"))

    def differs(column: str) -> pd.Series:
        return (pairs[column] - pairs[f"{column}_new"]).abs()

    overlap = (pairs["year_from"] <= pairs["year_to_new"]) & (
        pairs["year_to"] >= pairs["year_from_new"]
    )
    same_years = (differs("year_from") + differs("year_to") == 0) & ~(differs("collected") > 0)
    named = (pairs["series"] != "") & (pairs["series_new"] != "")
    same_survey = (pairs["series"] == pairs["series_new"]).where(
        named, differs(schema.value) < SAME_RATIO
    )
    registered = pairs["source_type"].isin(REGISTERS)
    same_census = (pairs["source_type"] == CHILDREN) & (differs("collected") == 0)
    return pairs.loc[overlap.where(registered, same_years & same_survey) | same_census, "index"]


def _joined(new: xr.Dataset, earlier: xr.Dataset) -> xr.Dataset:
    """Year by year, the new value if there is one."""
    futures = [name for name in earlier.data_vars if str(name).startswith("fertility_")]
    if futures and "fertility" in new:
        # The earlier uncertainty does not belong round another projection.
        is_kept = ~earlier["place"].isin(places_with(new["fertility"]))
        earlier = earlier.assign(earlier[futures].where(is_kept))
    if "u5mr_lower" in earlier and "u5mr" in new:
        # Nor do the earlier bounds belong round other totals.
        is_kept = new["u5mr"].reindex_like(earlier["u5mr"]).isnull()
        earlier = earlier.assign(earlier[["u5mr_lower", "u5mr_upper"]].where(is_kept))
    return new.combine_first(earlier)
