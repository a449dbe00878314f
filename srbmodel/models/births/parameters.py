"""The hyperparameters of each variant, with their priors."""

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.inference.priors import Labels, Priors, default_priors
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.inflation.trapezoid import SHAPES
from srbmodel.models.births.schema import BIRTHS_SOURCE_TYPES

BASELINE_STAGE = ("rho", "sigma_eps", "omega", "sigma_baseline", "baseline")
SHAPE_MEANS = tuple(f"{shape}_mean" for shape in SHAPES)
SHAPE_SDS = tuple(f"{shape}_sd" for shape in SHAPES)
PROBABILITY = ("probability_centre", "probability_sd")
INFLATION_STAGE = (*SHAPE_MEANS, *SHAPE_SDS, "start_sd", *PROBABILITY)
WANDER = ("wander_sd", "wander_decay")
"""The robust variant's scales of two half-normals: how far and how fast an inflation wanders."""
ROW_ERRORS = ("register_scale", "survey_bias_sd", "gross_share", "gross_sd")
"""What the robust variant adds to stage M1."""

NOT_VR = "not VR"
"""The one class of error that all surveys and censuses share, where types are not told apart."""


def unused_parameters(config: BirthsConfig) -> tuple[str, ...]:
    """Those that the shared Stan programs expect, but that play no part in this variant."""
    if config.variant == "levels":
        return INFLATION_STAGE
    return (
        *(PROBABILITY if config.variant == "2016" else ()),
        *(("start_sd",) if config.inflation.start_prior == "uniform" else ()),
    )


def births_priors(config: BirthsConfig, places: pd.DataFrame, *sections: str) -> Priors:
    """The priors of both stages. Further `sections` of the defaults win over the config."""
    source_types = ("VR", NOT_VR) if config.variant == "transition" else BIRTHS_SOURCE_TYPES
    parameters: dict[str, Labels] = {name: {} for name in (*BASELINE_STAGE, *INFLATION_STAGE)}
    if config.variant == "robust":
        parameters |= {name: {} for name in (*ROW_ERRORS, *WANDER)}
        parameters["gross_share"] = parameters["gross_sd"] = {"source_kind": ("VR", NOT_VR)}
    parameters["omega"] = {"source_type": source_types}
    parameters["baseline"] = {"region": sorted(set(places["region"]))}

    overrides = config.prior_overrides
    for name in unused_parameters(config):
        if name in overrides:
            raise InputError(f"[priors] '{name}' plays no part in this variant and start prior")
        overrides[name] = {"value": 0.5}
    positive = ("sigma_eps", "start_sd", *SHAPE_SDS, "register_scale", "gross_share", *WANDER)
    for name, prior in overrides.items():
        if name.partition("[")[0] in positive and prior.get("value") == 0:
            raise InputError(f"[priors] '{name}' cannot be fixed at 0")

    imposed = default_priors(*(f"births.{section}" for section in sections))
    overrides = {name: prior for name, prior in overrides.items() if name not in imposed}
    defaults = default_priors("births.2021", f"births.{config.variant}")
    if config.register_errors:
        defaults |= default_priors("births.register_errors")
    return Priors.resolve(parameters, defaults | imposed, overrides)
