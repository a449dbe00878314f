"""What the totals and births imply for rows that give only a ratio."""

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.demography.ages_apart import IMPLIED_RATES
from srbmodel.demography.covariates import values_at
from srbmodel.demography.life_table import child_from_under5
from srbmodel.demography.registration import BIRTHS
from srbmodel.models.mortality.cohort import DEFAULT_SRB


def with_implied_amounts(rows: pd.DataFrame, covariates: xr.Dataset) -> pd.DataFrame:
    """The rows with IMPLIED_RATES and, for complete registers, the BIRTHS that enter their age."""

    def at_rows(name: str, default: float = np.nan) -> pd.Series:
        if name not in covariates:
            return pd.Series(default, index=rows.index)
        return values_at(covariates[name], rows).fillna(default)

    infant, under5, srb = at_rows("imr"), at_rows("u5mr"), at_rows("srb", DEFAULT_SRB)
    is_child, boys = rows["age"] == "child", srb / (1 + srb)
    total = infant.where(rows["age"] == "infant", under5)
    total = total.mask(is_child, 1000 * child_from_under5(infant / 1000, under5 / 1000))
    female = total / (1 + boys * (rows["ratio"] - 1))

    entrants = at_rows("births") * (rows["year_to"] - rows["year_from"] + 1)
    entrants = entrants.mask(is_child, entrants * (1 - infant / 1000))
    entrants = entrants.where((rows["source_type"] == "VR") & (entrants > 0))
    rows = rows.assign(**dict(zip(IMPLIED_RATES, (female * rows["ratio"], female), strict=True)))
    return rows.fillna(dict(zip(BIRTHS, (entrants * boys, entrants * (1 - boys)), strict=True)))
