"""The `[data]` table of a births config."""

from typing import Literal, Self

from pydantic import Field, model_validator

from srbmodel.core.config.base import ConfigPath
from srbmodel.core.config.data import DataFiles, Preparation

BirthsSource = Literal[
    "hmd_births",
    "who_births",
    "india_srs",
    "china_census",
    "vietnam_national",
    "chao2020",
    "china_ratios",
    "vietnam_ratios",
    "india_states",
    "pakistan_provinces",
    "korea_births",
]
_SUBNATIONAL_SOURCES = ("india_states", "pakistan_provinces", "korea_births")


class BirthsPreparation(Preparation):
    """How rows of births by sex become the rows that are fitted."""

    merge_se_log: float = Field(0.10, gt=0)
    """Years with counts are merged until the error of the log ratio is at most this."""
    merge_max_years: int = Field(5, ge=1)
    """The longest merged period; 1 turns merging off."""
    recall_years: int = Field(25, ge=1)
    """Survey rows dated further than this before the survey are left out."""
    default_se_log: float = Field(0.05, gt=0)
    """The sampling error of the log ratio where a row has neither counts nor an error."""


class BirthsData(DataFiles, BirthsPreparation):
    """The data of the births model."""

    sources: tuple[BirthsSource, ...] = ()
    """Open sources of observations. Where two hold the same births, the first counts."""
    subnational: bool = False
    """Keep the states or provinces of `sources` as places, instead of combining them."""
    all_provinces: bool = False
    """Your provinces make up their whole country, so their sum may bear its name."""
    covariates: Literal["wpp"] | None = None
    """Take fertility, its bounds and births from WPP, for places that your files do not cover."""
    fertility: ConfigPath | None = None
    """Children per woman, by place and year."""
    fertility_trajectories: ConfigPath | None = None
    """Trajectories of future fertility, as bayesTFR writes them."""
    census_se_log: float = Field(0.01, gt=0)
    """The sampling error assumed for an open source's census ratios that come without counts."""
    least_register_se_log: float = Field(0.0, ge=0)
    """The least error of an open source's registers, for countries that HMD has not admitted."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_shared(self.sources)
        one_country = len(self.sources) == 1 and self.sources[0] in _SUBNATIONAL_SOURCES
        if self.subnational and (not one_country or self.all_countries or self.places):
            raise ValueError(
                f"`subnational` needs one of {list(_SUBNATIONAL_SOURCES)} alone in `sources`, and "
                "takes its places from there; for provinces of your own, leave it out and give "
                "`places` a `parent` column"
            )
        is_korean = self.sources == ("korea_births",) and self.reading.by == ("birth_order",)
        if self.reading.by and self.sources and not is_korean:
            raise ValueError(
                'of the open sources, only "korea_births" has groups, with `by = ["birth_order"]`'
            )
        return self

    @property
    def has_all_provinces(self) -> bool:
        return self.all_provinces or self.subnational
