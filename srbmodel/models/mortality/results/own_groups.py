"""Summaries for places that a user chooses, from a stored fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.inference.draws import summarise
from srbmodel.models.mortality.results.quantities import Period, aggregate

_ABOUT = ["evidence", "places", "data_share", "covered_share"]


def group_table(
    parameters: xr.Dataset,
    draws: xr.Dataset,
    inputs: Inputs,
    members: list[str],
    periods: Sequence[Period],
    level: float,
) -> pd.DataFrame:
    """Every quantity of the group, for each period and age."""
    quantities = aggregate(parameters, draws, inputs, members, periods)
    year_from, year_to = np.array(periods).T
    stacked = (
        quantities.assign_coords(year_from=("period", year_from), year_to=("period", year_to))
        .to_dataarray("quantity")
        .transpose("quantity", "age", "period", ...)
    )
    labels = stacked.isel(chain=0, draw=0, drop=True).to_dataframe("any").reset_index()
    summary = summarise(stacked, level, rhat=False)[["median", "lower", "upper"]]
    return labels[["year_from", "year_to", "age", "quantity"]].join(summary).join(labels[_ABOUT])
