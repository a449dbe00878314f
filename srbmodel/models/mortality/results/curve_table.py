"""The expected ratio against total mortality, at each age."""

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.evidence import evidence_names, span_levels
from srbmodel.core.inputs import AGES, Inputs
from srbmodel.inference.draws import SAMPLE, summarise
from srbmodel.models.mortality.curves import curves_of
from srbmodel.models.mortality.design import covariates_at, total_mortality
from srbmodel.models.mortality.results.evidence import informs
from srbmodel.models.mortality.results.loess import loess

_ROUND_VALUES = [2, 5, 10, 20, 30, 50, 100, 150, 200, 300]
_MORTALITY = np.union1d(np.geomspace(1, 400, 120).round(3), _ROUND_VALUES)


def curve_table(
    parameters: xr.Dataset, inputs: Inputs, estimates: pd.DataFrame, level: float
) -> pd.DataFrame:
    """A row per age and total mortality per 1,000."""
    sample = [parameters.sizes[name] for name in SAMPLE]
    parts = {}
    for age, curve in curves_of(parameters).items():
        values = np.exp(curve.log_ratio(_MORTALITY / 1000)).reshape(-1, *sample)
        draws = xr.DataArray(values, {"mortality": _MORTALITY}, ("mortality", *SAMPLE))
        parts[age] = summarise(draws, level)
    parts["under5"] = _under5_loess(inputs, estimates)

    rows = inputs.observations
    for age in AGES:
        own = rows[informs(rows["age"].to_numpy(object), age)]
        seen = total_mortality(inputs, own.assign(age=age))
        parts[age]["evidence"] = evidence_names(span_levels(_MORTALITY, seen.min(), seen.max()))
    return pd.concat(parts, names=["age"]).reset_index("age").reset_index(drop=True)


def _under5_loess(inputs: Inputs, estimates: pd.DataFrame) -> pd.DataFrame:
    """The under-five expected ratio depends on both totals, so its curve is only a smooth.

    Its band is the median curve, widened by a smooth of how far the place-years' bounds reach.
    """
    rows = estimates[(estimates["age"] == "under5") & (estimates["quantity"] == "expected")]
    total = np.log(covariates_at(inputs, rows)["u5mr"].values)

    def smooth(values: pd.Series) -> np.ndarray:
        return loess(total, values.to_numpy(), np.log(_MORTALITY))

    median = smooth(rows["median"])
    below, above = (
        smooth((rows[end] - rows["median"]).abs()).clip(0) for end in ("lower", "upper")
    )
    return pd.DataFrame(
        {
            "mortality": _MORTALITY,
            "median": median,
            "lower": median - below,
            "upper": median + above,
        }
    )
