"""The config and inputs of a births refit."""

from dataclasses import replace

from srbmodel.core.config.load import check_config
from srbmodel.core.earlier import EarlierFit, Update
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.core.model import Refit
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.data_config import BirthsPreparation
from srbmodel.models.births.inputs import load_births_inputs, with_registered_births
from srbmodel.models.births.provinces import province_fit
from srbmodel.models.births.schema import SCHEMA
from srbmodel.places import at_risk as listed_at_risk
from srbmodel.places.own import OwnPlaces
from srbmodel.runs.earlier import shipped_world
from srbmodel.runs.updating import (
    all_countries,
    candidates,
    filled,
    refit_settings,
    with_earlier_rows,
)

_MILESTONES = ["start_centre", "start_earliest", "start_centres"]


def plan_refit(earlier: EarlierFit, update: Update) -> Refit[BirthsConfig]:
    update.refuse_others(SCHEMA.name, "--at-risk", "--parent", "--fertility")
    if update.parent is not None:
        return Refit(*province_fit(earlier, update.parent, update.data), learns=True)
    settings = refit_settings(earlier, update, BirthsPreparation.model_fields)
    config = check_config(settings | {"at_risk": None, "regions": {}})
    assert isinstance(config, BirthsConfig)
    inputs = _inputs(earlier, config, update.at_risk, not update.replace)
    return Refit(inputs, config)


def _inputs(world: EarlierFit, config: BirthsConfig, at_risk: bool, join: bool) -> Inputs:
    countries = all_countries(SCHEMA)
    listed = listed_at_risk("2016" if config.variant == "2016" else "2021")
    countries = countries.assign(at_risk=countries.index.isin(listed), parent="")
    inputs = load_births_inputs(
        config.data,
        at_risk=countries.index[countries["at_risk"]],
        candidates=candidates(world, countries),
    )
    places = inputs.places
    foreign = places[~places["region"].isin(world.parameters["region"].values)]
    if len(foreign):
        raise InputError(
            f"{world.name} has no region '{foreign['region'].iloc[0]}', which "
            f"{foreign.index[0]} is in; it has {', '.join(world.parameters['region'].values)}",
            file=config.data.places or config.data.observations,
        )

    covariates = filled(inputs.covariates, world.inputs.covariates)
    shipped = shipped_world("births")
    threshold = shipped.info["config"]["inflation"]["start_fertility"]
    if config.variant == "2021" and config.inflation.start_fertility == threshold:
        known = shipped.inputs.covariates[_MILESTONES]
        codes = OwnPlaces(places).countries
        known = known.sel(place=list(codes)).assign_coords(place=list(codes.values()))
        covariates = filled(covariates, known)
    if "log_baseline_mean" in covariates:
        # Only a listed country's baseline was estimated without its years from 1970 on.
        was_at_risk = places.index.isin(countries.index[countries["at_risk"]])
        covariates["log_baseline_mean"] = covariates["log_baseline_mean"].where(was_at_risk)
    places = places.assign(at_risk=places["at_risk"] | at_risk)
    inputs = with_earlier_rows(replace(inputs, places=places, covariates=covariates), world, join)
    return with_registered_births(inputs)
