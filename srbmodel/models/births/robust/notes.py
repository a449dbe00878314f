"""What a reader must know about which places a robust fit assessed, and what it counts."""

from collections.abc import Iterator

import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.models.births.config import BirthsConfig

WHAT_COUNTS = (
    "An inflation counts by its probability, if it had begun by the place's last observation."
)


def on_assessment(draws: xr.Dataset, inputs: Inputs, config: BirthsConfig) -> Iterator[str]:
    settings, considered = config.inflation, draws["risk_place"].values
    is_listed = inputs.places["at_risk"][considered].to_numpy(bool)
    if draws["informative"].any():
        yield (
            f"{WHAT_COUNTS} A place is named as inflated only from a probability of "
            f"{settings.strong_evidence:g}."
        )
    if not is_listed.all():
        yield (
            "Not listed as at risk, but assessed under a prior probability of an inflation of "
            f"{settings.unlisted_probability:g}: {inputs.named(considered[~is_listed])}."
        )
    if len(unobserved := considered[~draws["informative"].values]):
        yield (
            f"No data can show or rule out an inflation in {inputs.named(unobserved)}, though at "
            "risk. Their missing births are left empty, and totals leave them out."
        )
    if others := len(inputs.places) - len(considered):
        yield (
            f"{others} of {len(inputs.places)} places were not assessed for an inflation, as they "
            "are not listed as at risk and have no data well above their region's norm since "
            f"{settings.first_year}. Their missing births are left empty."
        )
