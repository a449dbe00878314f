"""The config and tables of a mortality refit."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from srbmodel.core.config.load import check_config
from srbmodel.core.earlier import EarlierFit, Update
from srbmodel.core.model import Refit
from srbmodel.models.mortality.config import MortalityConfig
from srbmodel.models.mortality.data_config import MortalityPreparation
from srbmodel.models.mortality.reading import read_data
from srbmodel.models.mortality.schema import SCHEMA
from srbmodel.models.mortality.world_totals import totals_of_rates
from srbmodel.places.own import OwnPlaces
from srbmodel.runs.earlier import shipped_world
from srbmodel.runs.updating import (
    all_countries,
    candidates,
    refit_settings,
)


def plan_refit(earlier: EarlierFit, update: Update) -> Refit[MortalityConfig]:
    update.refuse_others(SCHEMA.name, "--totals")
    settings = refit_settings(earlier, update, MortalityPreparation.model_fields)
    config = check_config(settings | {"births_run": None})
    assert isinstance(config, MortalityConfig)
    tables = read_data(config.data, candidates=candidates(earlier, all_countries(SCHEMA)))
    if not config.simulated:
        covariates = tables.covariates.merge(_world_totals(earlier, tables.places), join="outer")
        tables = replace(tables, covariates=covariates)
    return Refit(tables, config)


def _world_totals(earlier: EarlierFit, places: pd.DataFrame) -> xr.Dataset:
    """The shipped fit's totals for those of the places that are countries, under their codes."""
    rates = earlier.inputs.covariates
    if "rate" not in rates:
        rates = shipped_world(SCHEMA.name).inputs.covariates
    if "rate" not in rates:
        return xr.Dataset()
    codes = {k: v for k, v in OwnPlaces(places).countries.items() if k in rates.indexes["place"]}
    return totals_of_rates(rates.sel(place=list(codes)).assign_coords(place=list(codes.values())))
