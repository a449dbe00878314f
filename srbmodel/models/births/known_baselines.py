"""What each national baseline rests on: the place's own rows, the shipped fit's, or none."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.models.births.baseline import Baselines
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.rows import Rows

Known = dict[str, tuple[float, float]]
"""The mean and standard deviation of some places' log baselines."""


def better_known(baselines: Baselines, covariates: xr.Dataset) -> Known:
    """The shipped baselines that are more precise than those from the places' own rows.

    Both may rest on the same births, so they cannot be combined.
    """
    if "log_baseline_mean" not in covariates:
        return {}
    table = covariates[["log_baseline_mean", "log_baseline_sd"]].to_dataframe().dropna()
    known = {}
    for place, mean, sd in table.itertuples():
        own_mean, own_sd = baselines.moments(place)
        if not baselines.rows[place] or sd**2 < np.mean(own_sd**2) + np.var(own_mean):
            known[place] = (mean, sd)
    return known


def describe_known(known: Known, rows: Mapping[str, Rows], inputs: Inputs) -> Iterator[str]:
    if passed_over := [place for place in known if rows[place]]:
        yield (
            f"The baseline of {inputs.named(passed_over)} is that of our world fit, which knows it "
            "more precisely than these early rows do."
        )


def baseline_has_data(inputs: Inputs, config: BirthsConfig) -> pd.Series:
    """For each place, whether any row free of sex selection informs its baseline."""
    rows = inputs.observations
    if config.variant != "levels":
        at_risk = rows["place"].map(inputs.places["at_risk"]).astype(bool)
        rows = rows[~at_risk | (rows["year"] < config.inflation.first_year)]
    has_data = pd.Series(inputs.places.index.isin(rows["place"]), index=inputs.places.index)
    if "baseline_has_data" in inputs.covariates:
        has_data |= inputs.covariates["baseline_has_data"].to_series() == 1
    return has_data
