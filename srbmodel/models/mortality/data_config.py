"""The `[data]` table of a mortality config."""

from typing import Literal, Self

from pydantic import Field, model_validator

from srbmodel.core.config.base import ConfigPath
from srbmodel.core.config.data import DataFiles, Preparation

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
