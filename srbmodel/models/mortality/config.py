"""The config of the mortality model."""

from typing import Literal

from pydantic import Field

from srbmodel.core.config.base import ConfigPath
from srbmodel.core.config.run import Output, RunConfig
from srbmodel.models.mortality.data_config import MortalityData


class MortalityOutput(Output):
    """What is reported about mortality."""

    level: float = Field(0.90, gt=0, lt=1)
    """The probability within each equal-tailed interval, and in both outlier rules."""


class MortalityConfig(RunConfig):
    """A whole config of the mortality model."""

    model: Literal["mortality"]
    """`mortality`."""
    births_run: ConfigPath | None = None
    """A run of the births model, whose median sex ratios at birth replace the fixed 1.05."""
    curve_range: Literal["observations", "place_years"] = "observations"
    """The curves level off above the 95th percentile of total mortality in these."""
    data: MortalityData
    output: MortalityOutput = MortalityOutput()


CONFIG = MortalityConfig
