"""The config and inputs of a mortality refit."""

from dataclasses import replace

from srbmodel.core.config.load import check_config
from srbmodel.core.earlier import EarlierFit, Update
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.core.model import Refit
from srbmodel.models.mortality.config import MortalityConfig
from srbmodel.models.mortality.data_config import MortalityPreparation
from srbmodel.models.mortality.inputs import load_mortality_inputs
from srbmodel.models.mortality.schema import SCHEMA
from srbmodel.runs.updating import (
    all_countries,
    candidates,
    filled,
    refit_settings,
    with_earlier_rows,
)


def plan_refit(earlier: EarlierFit, update: Update) -> Refit[MortalityConfig]:
    update.refuse_others(SCHEMA.name, "--totals")
    settings = refit_settings(earlier, update, MortalityPreparation.model_fields)
    if "totals" not in update.files:
        # Stands for the totals that the run holds; nothing is fetched.
        settings["data"]["covariates"] = "igme"
    config = check_config(settings | {"births_run": None})
    assert isinstance(config, MortalityConfig)
    return Refit(_inputs(earlier, config, not update.replace), config)


def _inputs(world: EarlierFit, config: MortalityConfig, join: bool) -> Inputs:
    known = world.inputs.covariates
    has_totals = "imr" in known
    if not has_totals and config.data.totals is None:
        raise InputError(
            "a mortality refit without a run needs --totals: a table of place, year, imr and u5mr",
            file=config.data.observations,
        )
    inputs = load_mortality_inputs(
        config.data.model_copy(update={"covariates": None}),
        candidates=candidates(world, all_countries(SCHEMA)),
        known_totals=known[["imr", "u5mr"]] if has_totals else None,
    )
    inputs = replace(inputs, covariates=filled(inputs.covariates, known))
    return with_earlier_rows(inputs, world, join)
