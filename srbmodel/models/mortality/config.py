"""The config of the mortality model."""

from typing import Literal, Self

from pydantic import Field, model_validator

from srbmodel.core.config import ConfigPath, DataFiles, Output, Preparation, RunConfig, Sampling

MortalitySource = Literal["hmd_deaths", "who_surveys", "igme2024"]


class MortalityPreparation(Preparation):
    """How sex ratios of mortality become the rows that are fitted."""

    default_se_log: float = Field(0.15, gt=0)
    """The sampling error of the log ratio where a row has none, and none can be worked out."""


class MortalityData(DataFiles, MortalityPreparation):
    """The data of the mortality model."""

    sources: tuple[MortalitySource, ...] = ()
    """Open sources of observations. Where two register the same deaths, the first counts."""
    covariates: Literal["igme", "igme2024"] | None = None
    """Take UN IGME's totals and WPP's births where your files have none. `igme2024` has bounds."""
    totals: ConfigPath | None = None
    """Infant and under-five mortality of both sexes per 1,000; by default, from your rates."""
    infant_share_lived: float = Field(0.1, gt=0, lt=1)
    """For life tables from HMD: the part of the first year lived by infants who die in it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_shared(self.sources)
        if self.sources and self.totals is None and self.covariates is None:
            raise ValueError('name a file in `totals`, or set `covariates = "igme"`')
        return self


class MortalityOutput(Output):
    """What is reported about mortality."""

    level: float = Field(0.90, gt=0, lt=1)
    """The probability within each equal-tailed interval, and in both outlier rules."""


class MortalitySampling(Sampling):
    """How long and how carefully to sample mortality."""

    draws: int = Field(500, ge=10)
    """Draws of the hyperparameters per chain."""


class MortalityConfig(RunConfig):
    """A whole config of the mortality model."""

    model: Literal["mortality"]
    """`mortality`."""
    births_run: ConfigPath | None = None
    """A run of the births model, whose median sex ratios at birth replace the fixed 1.05."""
    curve_range: Literal["observations", "place_years"] = "observations"
    """The curves level off above the 95th percentile of total mortality in these."""
    lasting_errors: bool = True
    """Whether sources have lasting errors and ratios can break; `false` is the published model."""
    data: MortalityData
    sampling: MortalitySampling = MortalitySampling()
    output: MortalityOutput = MortalityOutput()


CONFIG = MortalityConfig
