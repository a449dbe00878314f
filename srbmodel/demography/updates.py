"""New tables joined to an earlier fit's, before either is cleaned."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import GivenTables, Inputs
from srbmodel.core.notes import Routine
from srbmodel.core.schema import Schema
from srbmodel.demography.covariates import places_with
from srbmodel.demography.rows import OWN_TABLE, REGISTERS, Notes, in_use, listed, reject, stack

REPLACED = "replaced by a row of the new file"
# Two ratios this close, from one source and period, are one observation written with fewer digits.
_SAME_RATIO = 6e-4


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
        named, differs(schema.value) < _SAME_RATIO
    )
    registered = pairs["source_type"].isin(REGISTERS)
    return pairs.loc[overlap.where(registered, same_years & same_survey), "index"]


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
