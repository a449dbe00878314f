"""From draws to a run's tables: after a fit, and again if a stored table was changed."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from srbmodel.core.config.run import RunConfig
from srbmodel.core.inputs import Inputs
from srbmodel.core.posterior import Posterior
from srbmodel.core.registry import model_named
from srbmodel.inference.priors import Prior, Priors
from srbmodel.runs import convergence, data_check


def tabulated(
    posterior: Posterior, inputs: Inputs, config: RunConfig, *, is_refit: bool
) -> dict[str, pd.DataFrame]:
    """The model's own tables, and those that every run has."""
    tables = model_named(config.model).tabulate(posterior, inputs, config)
    if is_refit and "whole" not in inputs.places:
        # A few refitted places add up neither to their region nor to the world.
        tables = {name: _of_places(table, inputs) for name, table in tables.items()}
    return data_check.checked(tables, config.output.level) | {
        "parameters": convergence.parameter_table(posterior.parameters, config.output.level),
        "excluded": inputs.excluded,
    }


def _of_places(table: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    return table[table["place"].isin(inputs.places.index)] if "place" in table else table


def stored_priors(table: pd.DataFrame) -> Priors:
    """From inputs/priors.csv, which has each element's prior but not their families."""
    rows: Mapping[str, Any] = table.set_index("parameter").to_dict("index")
    given = {name: {k: v for k, v in row.items() if pd.notna(v)} for name, row in rows.items()}
    return Priors({}, {name: Prior(**fields) for name, fields in given.items()})
