"""The config and tables of a mortality refit."""

from srbmodel.core.config.load import check_config
from srbmodel.core.earlier import EarlierFit, Update
from srbmodel.core.errors import InputError
from srbmodel.core.model import Refit
from srbmodel.models.mortality.config import MortalityConfig
from srbmodel.models.mortality.data_config import MortalityPreparation
from srbmodel.models.mortality.reading import read_data
from srbmodel.models.mortality.schema import SCHEMA
from srbmodel.runs.updating import (
    all_countries,
    candidates,
    refit_settings,
)


def plan_refit(earlier: EarlierFit, update: Update) -> Refit[MortalityConfig]:
    update.refuse_others(SCHEMA.name, "--totals")
    settings = refit_settings(earlier, update, MortalityPreparation.model_fields)
    if "totals" not in update.files:
        if "imr" not in earlier.inputs.covariates:
            raise InputError(
                "a mortality refit without a run needs --totals: a table of place, year, imr and "
                "u5mr",
                file=update.files["observations"],
            )
        # Stands for the totals that the run holds; nothing is fetched.
        settings["data"]["covariates"] = "igme"
    config = check_config(settings | {"births_run": None})
    assert isinstance(config, MortalityConfig)
    own_files = config.data.model_copy(update={"covariates": None})
    return Refit(
        read_data(own_files, candidates=candidates(earlier, all_countries(SCHEMA))), config
    )
