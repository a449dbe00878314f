"""From the tables that were read, and an earlier fit's, to the inputs of the births model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR, GivenTables, Inputs
from srbmodel.core.notes import Routine
from srbmodel.demography.covariates import on_grid, places_with, registered_births, values_at
from srbmodel.demography.registration import fill_errors_from_births
from srbmodel.demography.rows import Notes, in_use, listed
from srbmodel.demography.updates import finished_inputs, join_tables
from srbmodel.models.births.cleaning import prepare_births_observations
from srbmodel.models.births.data_config import BirthsPreparation
from srbmodel.models.births.schema import SCHEMA

_YEARS = range(FIRST_YEAR, LAST_YEAR + 1)


def prepare_inputs(
    tables: GivenTables, rules: BirthsPreparation, earlier: Inputs | None = None
) -> Inputs:
    of_groups = "whole" in tables.places
    if of_groups and earlier is not None and "whole" in earlier.places:
        # Groups lean on each other, so all are fitted again.
        places = earlier.places.combine_first(tables.places).astype({"at_risk": bool})
        order = earlier.places.index.union(tables.places.index, sort=False)
        places.loc[tables.places.index, "at_risk"] = tables.places["at_risk"]
        tables = replace(tables, places=places.loc[order, list(tables.places)])
    given, is_wanted = join_tables(tables, earlier, SCHEMA)
    places, notes, rows = tables.places, Notes(given.notes), given.rows[is_wanted].copy()
    covariates = _on_grid(given.covariates, places.index, notes)
    stated = covariates["births"]
    recalled = _recalled_births(rows[in_use(rows)], stated, earlier)

    counted = registered_births(rows[in_use(rows)], stated).fillna(recalled)
    fill_errors_from_births(rows, values_at(stated.fillna(counted), rows), notes)
    cleaned = prepare_births_observations(
        rows, rules, notes, given.rows[~is_wanted], of_groups=of_groups
    )

    # Rows that screening rejects do not count births either.
    counted = registered_births(cleaned[0], stated).fillna(recalled).where(stated.isnull())
    if len(taken := places_with(counted)):
        note = (
            f"Where no total births are given, those of {listed(taken)} are the registered counts, "
            "interpolated over short gaps. If these are a sample or incomplete, missing births are "
            "too low: give total births (--births in a refit)."
        )
        notes.tell(Routine(note))
    covariates["births"] = stated.fillna(counted)
    with_births = places_with(covariates["births"])
    if len(with_births) and len(without := places.index.difference(with_births)):
        notes.warn(f"These places have no series of total births: {listed(without)}.")
    return finished_inputs(places, cleaned, covariates, given, notes)


def _on_grid(given: xr.Dataset, places: pd.Index, notes: Notes) -> xr.Dataset:
    unknown = xr.DataArray(np.nan, {"place": list(places), "year": list(_YEARS)}, ["place", "year"])
    covariates = {"fertility": unknown, "births": unknown.copy()}
    for name, values in given.data_vars.items():
        if "year" in values.dims:
            covariates[str(name)] = on_grid(values, places, _YEARS, str(name), notes)
        else:
            covariates[str(name)] = values.reindex(place=list(places))
    return xr.Dataset(covariates)


def _recalled_births(
    rows: pd.DataFrame, like: xr.DataArray, earlier: Inputs | None
) -> xr.DataArray:
    """The earlier fit's births, in the years that a register now gives without counts."""
    if earlier is None or "births" not in earlier.covariates:
        return xr.full_like(like, np.nan)
    uncounted = rows[rows["males"].isna()].assign(males=1, females=1)
    years = registered_births(uncounted, like).notnull()
    return earlier.covariates["births"].reindex_like(like).where(years)
