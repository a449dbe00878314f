"""The inputs of a refit: the user's file, with what the wider fit knows about its places."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.demography.rows import Notes, listed
from srbmodel.demography.updates import join_rows, registered_births
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.inputs import load_births_inputs
from srbmodel.models.mortality.config import MortalityConfig
from srbmodel.models.mortality.inputs import load_mortality_inputs
from srbmodel.places.own import OwnPlaces
from srbmodel.runs.earlier import EarlierFit, all_countries, shipped_world

_MILESTONES = ["start_centre", "start_earliest", "start_centres"]


def births_inputs(world: EarlierFit, config: BirthsConfig, at_risk: bool, join: bool) -> Inputs:
    countries = all_countries("births", "2016" if config.variant == "2016" else "2021")
    inputs = load_births_inputs(
        config.data,
        at_risk=countries.index[countries["at_risk"]],
        candidates=_candidates(world, countries),
    )
    places = inputs.places
    foreign = places[~places["region"].isin(world.parameters["region"].values)]
    if len(foreign):
        raise InputError(
            f"{world.name} has no region '{foreign['region'].iloc[0]}', which "
            f"{foreign.index[0]} is in; it has {', '.join(world.parameters['region'].values)}",
            file=config.data.places or config.data.observations,
        )

    covariates = _filled(inputs.covariates, world.inputs.covariates)
    shipped = shipped_world("births")
    threshold = shipped.info["config"]["inflation"]["start_fertility"]
    if config.variant == "2021" and config.inflation.start_fertility == threshold:
        known = shipped.inputs.covariates[_MILESTONES]
        codes = OwnPlaces(places).countries
        known = known.sel(place=list(codes)).assign_coords(place=list(codes.values()))
        covariates = _filled(covariates, known)
    if "log_baseline_mean" in covariates:
        # Only a listed country's baseline was estimated without its years from 1970 on.
        was_at_risk = places.index.isin(countries.index[countries["at_risk"]])
        covariates["log_baseline_mean"] = covariates["log_baseline_mean"].where(was_at_risk)
    places = places.assign(at_risk=places["at_risk"] | at_risk)
    inputs = _with_earlier_rows(replace(inputs, places=places, covariates=covariates), world, join)
    return with_registered_births(inputs)


def mortality_inputs(world: EarlierFit, config: MortalityConfig, join: bool) -> Inputs:
    known = world.inputs.covariates
    has_totals = "imr" in known
    if not has_totals and config.data.totals is None:
        raise InputError(
            "a mortality refit without a run needs --totals: a table of place, year, imr and u5mr",
            file=config.data.observations,
        )
    inputs = load_mortality_inputs(
        config.data.model_copy(update={"covariates": None}),
        candidates=_candidates(world, all_countries("mortality")),
        known_totals=known[["imr", "u5mr"]] if has_totals else None,
    )
    inputs = replace(inputs, covariates=_filled(inputs.covariates, known))
    return _with_earlier_rows(inputs, world, join)


def with_registered_births(inputs: Inputs) -> Inputs:
    """Places without a series of total births take the births that their rows count."""
    given = inputs.covariates["births"]
    counted = registered_births(inputs.observations, given).where(given.isnull().all("year"))
    taken = counted["place"].values[counted.notnull().any("year").values]
    notes = Notes(inputs.notes)
    if len(taken):
        notes.tell(
            f"Total births of {listed(taken)} are the registered counts, interpolated over short "
            "gaps. If these are a sample or incomplete, missing births are too low: use --births."
        )
    covariates = inputs.covariates.assign(births=given.fillna(counted))
    return replace(inputs, covariates=covariates, notes=notes)


def _candidates(world: EarlierFit, countries: pd.DataFrame) -> pd.DataFrame:
    """The wider fit's places and, if these are countries, all other countries."""
    places = world.inputs.places
    if not places.index.isin(countries.index).all():
        return places
    return pd.concat([places, countries[~countries.index.isin(places.index)]])


def _filled(own: xr.Dataset, known: xr.Dataset) -> xr.Dataset:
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


def _with_earlier_rows(inputs: Inputs, world: EarlierFit, join: bool) -> Inputs:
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
