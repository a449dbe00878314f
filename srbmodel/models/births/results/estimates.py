"""The table of each place's sex ratio in each year."""

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.inference.draws import summarise
from srbmodel.models.births.paths import YEARS
from srbmodel.models.births.results.groups import Evidence

ESTIMATE_COLUMNS = ["place", "name", "year", "median", "lower", "upper", "rhat", "evidence"]


def estimate_table(srb: xr.DataArray, inputs: Inputs, level: float) -> pd.DataFrame:
    table, evidence = summarise(srb, level), Evidence(inputs)
    table["name"] = table["place"].map(inputs.places["name"])
    table["evidence"] = np.concatenate(
        [evidence.of([p], YEARS, YEARS) for p in srb["place"].values]
    )
    return table[ESTIMATE_COLUMNS]
