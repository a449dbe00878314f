"""What a reader must know about which places a robust fit assessed, and what it counts."""

from collections.abc import Iterator

import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.core.notes import Routine
from srbmodel.inference.draws import SAMPLE
from srbmodel.models.births.config import BirthsConfig

_RAISED = 5  # By this factor the data must raise a low prior to be pointed out.
WHAT_COUNTS = (
    "An inflation counts by its probability, if it had begun by the place's last observation."
)


def on_assessment(draws: xr.Dataset, inputs: Inputs, config: BirthsConfig) -> Iterator[str]:
    settings, considered = config.inflation, draws["risk_place"].values
    is_listed = inputs.places["at_risk"][considered].to_numpy(bool)
    if draws["informative"].any():
        yield Routine(
            f"{WHAT_COUNTS} A place is named as inflated only from a probability of "
            f"{settings.strong_evidence:g}."
        )
    if not is_listed.all():
        yield (
            "Not listed as at risk, but assessed under a prior probability of an inflation of "
            f"{settings.unlisted_probability:g}: {inputs.named(considered[~is_listed])}."
        )
    chance = draws["probability"].mean(SAMPLE).values
    is_open = ~is_listed & ~draws["reported"].values
    if len(high := considered[is_open & (chance > _RAISED * settings.unlisted_probability)]):
        yield (
            f"The data of {inputs.named(high)} lie well above the baseline, so that low prior "
            "weighs on the result. If you have other evidence of sex selection there, use "
            "--at-risk in a refit, or `at_risk` in a config."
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
