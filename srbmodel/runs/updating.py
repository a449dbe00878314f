"""What the refits of all models share: the earlier fit's settings, places and inputs."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from srbmodel.core.earlier import EarlierFit, Update
from srbmodel.core.inputs import Inputs
from srbmodel.core.schema import Schema
from srbmodel.demography.rows import Notes
from srbmodel.demography.updates import join_rows
from srbmodel.places import countries


def refit_settings(earlier: EarlierFit, update: Update, rules: Iterable[str]) -> dict[str, Any]:
    """The earlier fit's config on the user's files. Of [data], it keeps only these `rules`."""
    settings = earlier.info["config"]
    data = {key: settings["data"][key] for key in rules if key in settings["data"]}
    output = settings["output"] | {"figures": "main"}
    return settings | {"data": data | update.data, "output": output, "engine": "auto"}


def all_countries(schema: Schema) -> pd.DataFrame:
    """Every country, as a table of places."""
    return countries()[["name"]].assign(region=countries()[schema.region_column])


def candidates(world: EarlierFit, countries: pd.DataFrame) -> pd.DataFrame:
    """The wider fit's places and, if these are countries, all other countries."""
    places = world.inputs.places
    if places.empty:
        return countries
    if not places.index.isin(countries.index).all():
        return places
    return pd.concat([places, countries[~countries.index.isin(places.index)]])


def filled(own: xr.Dataset, known: xr.Dataset) -> xr.Dataset:
    """`own`, with the wider fit's values for each place that has none of a covariate."""
    known = known.reindex({name: own[name] for name in ("place", "year") if name in known.dims})
    own = own.copy()
    if "fertility" in own and "fertility" in known:
        # The wider fit's uncertainty does not belong round another projection.
        futures = [name for name in known.data_vars if str(name).startswith("fertility_")]
        known.update(known[futures].where(own["fertility"].isnull().all("year")))
    for name, values in known.data_vars.items():
        if name not in own:
            own[name] = values
        else:
            others = [dimension for dimension in values.dims if dimension != "place"]
            own[name] = own[name].where(own[name].notnull().any(others), values)
    return own


def with_earlier_rows(inputs: Inputs, world: EarlierFit, join: bool) -> Inputs:
    """Adds the wider fit's credits and, if `join`, its rows for these places."""
    inputs = replace(inputs, files=list(dict.fromkeys([*inputs.files, *world.inputs.files])))
    earlier = world.inputs.observations
    if not join or earlier.empty:
        return inputs
    earlier = earlier[earlier["place"].isin(inputs.places.index)]
    observations, replaced = join_rows(inputs.observations, earlier)
    notes = Notes(inputs.notes)
    notes.tell(
        f"The new rows join {len(earlier) - len(replaced)} of {world.name}, and replace "
        f"{len(replaced)} that cover the same births."
    )
    left_out = world.inputs.excluded[world.inputs.excluded["place"].isin(inputs.places.index)]
    excluded = pd.concat([inputs.excluded, replaced, left_out], ignore_index=True)
    return replace(inputs, observations=observations, excluded=excluded, notes=notes)
