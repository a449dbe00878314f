"""Places that are not listed as at risk, though their data lie well above their region's norm."""

import numpy as np
import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.inference.ar1 import Ar1
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.rows import rows_by_place

WINDOW_YEARS = 10


def high_but_not_at_risk(
    typical: xr.Dataset,
    inputs: Inputs,
    config: BirthsConfig,
    least_excess: float = 0.03,
    least_z: float = 3.5,
) -> list[str]:
    """Those that exceed it this far in some decade, in logs and in natural standard deviations."""
    norms = typical["baseline"].to_series()
    natural = Ar1(float(typical["rho"]), float(typical["sigma_eps"])).variance
    natural += float(typical["sigma_baseline"]) ** 2
    high = []
    for place, rows in rows_by_place(inputs, typical["source_type"].values.tolist()).items():
        ends = np.unique(rows.years[rows.years >= config.inflation.first_year])[:, None]
        if inputs.places.at[place, "at_risk"] or not len(ends):
            continue
        within = (rows.years <= ends) & (rows.years > ends - WINDOW_YEARS)
        weight = within / rows.noise_variance(typical["omega"].values)
        excess = weight @ rows.log_srb / weight.sum(axis=1)
        excess -= np.log(norms[inputs.places.at[place, "region"]])
        error = np.sqrt(natural + 1 / weight.sum(axis=1))
        if (excess > np.maximum(least_excess, least_z * error)).any():
            high.append(place)
    return high
