"""From the tables that were read, and an earlier fit's, to the inputs of the mortality model."""

import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR, GivenTables, Inputs
from srbmodel.demography.covariates import (
    consistent_totals,
    interpolate_years,
    on_grid,
    places_with,
    values_at,
)
from srbmodel.demography.rows import Notes, in_use, listed, reject
from srbmodel.demography.updates import finished_inputs, join_tables
from srbmodel.models.mortality.cleaning import prepare_mortality_observations
from srbmodel.models.mortality.cohort import DEFAULT_SRB
from srbmodel.models.mortality.data_config import MortalityData
from srbmodel.models.mortality.schema import SCHEMA
from srbmodel.models.mortality.totals import BOUNDS, TOTALS, best_totals, with_registered_births

_WAYS_TO_TOTALS = (
    ". Give deaths or rates by sex both at age 0 and under five, or a table of place, year, imr "
    "and u5mr in --totals (`totals` in a config)"
)


def prepare_inputs(
    tables: GivenTables, data: MortalityData, earlier: Inputs | None = None
) -> Inputs:
    given, is_wanted = join_tables(tables, earlier, SCHEMA)
    places, notes, rows = tables.places, Notes(given.notes), given.rows[is_wanted].copy()
    totals = best_totals(given.covariates, rows, places.index, notes)
    covariates = _totals_on_grid(totals[list(TOTALS)], places.index, data, notes)
    _reject_without_totals(rows, places.index, covariates, notes)

    places = places.loc[places_with(covariates["imr"]), ["name", "region"]].rename_axis("place")
    covariates = covariates.sel(place=list(places.index))
    known = with_registered_births(given.covariates, rows)
    if "births" in known:
        births, years = known["births"], covariates.indexes["year"]
        covariates["births"] = on_grid(births, places.index, years, "births", notes)
    if "srb" in known:
        origin = "births run" if "srb" in given.covariates else "count of births by sex"
        covariates["srb"] = _srb_on_grid(known["srb"], covariates["imr"], origin, notes)
    if BOUNDS[0] in totals:
        covariates = covariates.assign(totals[list(BOUNDS)].reindex_like(covariates))
    cleaned = prepare_mortality_observations(rows, data, notes, covariates)
    return finished_inputs(places, cleaned, covariates, given, notes)


def _srb_on_grid(srb: xr.DataArray, like: xr.DataArray, origin: str, notes: Notes) -> xr.DataArray:
    """A year beyond those that are known takes the nearest one's ratio."""
    srb = interpolate_years(srb.reindex(place=like["place"]), extend=True).reindex_like(like)
    if len(lacking := like.indexes["place"].difference(places_with(srb))):
        notes.warn(f"The {origin} lacks these places, which keep {DEFAULT_SRB}: {listed(lacking)}.")
    return srb.fillna(DEFAULT_SRB)


def _totals_on_grid(
    totals: xr.Dataset, places: pd.Index, data: MortalityData, notes: Notes
) -> xr.Dataset:
    totals = consistent_totals(totals.reindex(place=list(places)), notes)
    years = totals["imr"].dropna("year", how="all").indexes["year"]
    if not ((years >= FIRST_YEAR) & (years <= LAST_YEAR)).any():
        raise InputError(
            f"no place has total mortality from {FIRST_YEAR} on: {listed(places) or 'none given'}"
            + ("" if data.totals else _WAYS_TO_TOTALS),
            file=data.totals or data.observations,
        )
    span = range(max(FIRST_YEAR, years.min()), min(LAST_YEAR, years.max()) + 1)
    rates = on_grid(totals.to_dataarray("rate"), places, span, "total mortality", notes)
    return rates.to_dataset("rate")


def _reject_without_totals(
    rows: pd.DataFrame, places: pd.Index, totals: xr.Dataset, notes: Notes
) -> None:
    without = places.difference(places_with(totals["imr"]))
    if len(without):
        notes.warn(
            f"These places have no total mortality, so they get no estimates and any observations "
            f"of theirs are left out: {listed(without, len(without))}."
        )
    reject(rows, rows["place"].isin(without), "no totals: this place has no total mortality")
    uncovered = in_use(rows) & values_at(totals["imr"], rows).isna()
    if uncovered.any():
        notes.warn(
            f"{uncovered.sum()} rows are left out because their year has no total mortality: "
            f"{listed(rows.loc[uncovered, 'place'])}. A table in `totals` can give it."
        )
    reject(rows, uncovered, "no totals: this year has no total mortality")
