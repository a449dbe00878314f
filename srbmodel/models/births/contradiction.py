"""Whether the data push a published variant's inflation beyond what its prior allows.

A path then takes up the rest, which counts as natural. Neither R-hat nor the check against the
observations can see that: the chains agree, and the ratio still follows the rows.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.inference.ar1 import Ar1
from srbmodel.inference.draws import pooled
from srbmodel.models.births.paths import YEARS

_LEAST_Z = 2.5
_LEAST_SHARE = 0.1


def on_contradicted_heights(
    typical: xr.Dataset, draws: xr.Dataset, inputs: Inputs
) -> Iterator[str]:
    """Names each reported place whose natural ratio rises or sinks with its inflation."""
    variation = Ar1(float(typical["rho"]), float(typical["sigma_eps"]))
    for place in draws["risk_place"].values[draws["reported"].values & draws["informative"].values]:
        rows = inputs.observations[inputs.observations["place"] == place]
        inflation = pooled(draws["inflation"].sel(risk_place=place)).mean(axis=1)
        weight = inflation * ((rows["year"].min() <= YEARS) & (rows["year"].max() >= YEARS))
        if not weight.any():
            continue
        weight /= weight.sum()
        baseline = float(draws["national_baseline"].sel(place=place).mean())
        excess = pooled(draws["srb"].sel(place=place)).mean(axis=1) - baseline
        counted, absorbed = weight @ inflation, weight @ (excess - inflation)
        natural = baseline * np.sqrt(weight @ variation.covariance(YEARS) @ weight)
        if abs(absorbed) > max(_LEAST_Z * natural, _LEAST_SHARE * counted):
            yield (
                f"The data of {inputs.named([place])} contradict this variant's prior. In its "
                f"inflated years the ratio is {counted + absorbed:.3f} above the baseline, but "
                f"{counted:.3f} counts as inflation, so its missing births are too "
                f"{'low' if absorbed > 0 else 'high'}. The variants `groups` (for provinces) and "
                "`robust` (for countries) allow other heights and shapes."
            )
