"""The config of the births model."""

from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import Field, field_validator, model_validator

from srbmodel.core.config import ConfigPath, DataFiles, Output, Preparation, RunConfig, Section
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR
from srbmodel.core.registry import check_config
from srbmodel.inference.priors import Labels, Prior, Priors, default_priors
from srbmodel.models.births.rows import SOURCE_KINDS, source_types
from srbmodel.models.births.states import SHAPES, states_named
from srbmodel.models.births.variants import DEFAULT, FOR_GROUPS, VARIANTS, Settings, resolve

# The `[data]` table of a births config.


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
    "recent_births",
    "census_children",
    "undata_children",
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
    default_se_log: float | None = Field(None, gt=0)
    """The error of a log ratio that has none. Unset: its series' scatter, or failing that 0.05."""


class BirthsData(DataFiles, BirthsPreparation):
    """The data of the births model."""

    sources: tuple[BirthsSource, ...] = ()
    """Open sources of observations. Where two hold the same births, the first counts."""
    parts: tuple[Literal["india_states", "pakistan_provinces", "korea_births"], ...] = ()
    """Open sources whose gap between provinces or birth orders informs a national inflation."""
    subnational: bool = False
    """Keep the states or provinces of `sources` as places, instead of combining them."""
    boundaries: ConfigPath | None = None
    """A map of the provinces, to draw: GeoJSON, TopoJSON or a zipped shapefile."""
    boundary_key: str | None = None
    """The map's property that holds their codes or names; by default, the one that fits best."""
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


Year = Annotated[int, Field(ge=FIRST_YEAR, le=LAST_YEAR)]


class Inflation(Section):
    """When an inflation may start, and how its evidence is weighed."""

    first_year: Year = 1970
    """No inflation starts earlier. Earlier rows of a place at risk inform its baseline."""
    start_prior: Literal["student_t", "normal", "uniform"] = "student_t"
    """The distribution of the start year; `normal` in the 2016 variant."""
    start_fertility: float = Field(2.9, gt=0)
    """It is centred on the year fertility falls to this; 3 in `2016`, 2.6 in `transition`."""
    earliest_fertility: float = Field(6.0, gt=0)
    """In `2021` and `robust`, no inflation starts before fertility has fallen to this."""
    start_centre: Year | None = None
    """One centre for all places, instead of one from fertility."""
    latest_start: Year | None = None
    """No inflation starts later; 2100 in `2016`, and 2050 under a uniform prior."""
    probability_prior: Literal["code", "print"] = "code"
    """The prior of the inflation probability: as the authors coded it, or as they printed it."""
    strong_evidence: float = Field(0.95, gt=0, le=1)
    """The probability from which an inflation is reported; in `robust`, its place is named."""
    unlisted_probability: float = Field(0.02, gt=0, lt=1)
    """In `robust`, the prior probability of an inflation in a place not listed as at risk."""
    particles: int = Field(8000, ge=500)
    """Particles per place and chain; 4,000 in `robust`, and 2,000 in `groups`."""
    stan_particles: int = Field(800, ge=100)
    """How many of them the hyperparameters' Stan program integrates over."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.latest_start is not None and self.latest_start <= self.first_year:
            raise ValueError(f"`latest_start` ({self.latest_start}) must follow `first_year`")
        return self


class BirthsOutput(Output):
    """What is reported about births."""

    periods: tuple[tuple[Year, Year], ...] | None = None
    """Periods of cumulative missing births; by default 1970-2017, and 1970 to the last data."""
    projection: tuple[Year, Year] = (2021, 2100)
    """The period of projected missing births."""
    normal_range: tuple[float, float] = (1.04, 1.07)
    """A place-year whose whole interval lies outside this range is an outlier."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for first, last in (*(self.periods or ()), self.projection, self.normal_range):
            if first > last:
                raise ValueError(f"[{first}, {last}] runs backwards")
        return self


class BirthsConfig(RunConfig):
    """A whole config of the births model."""

    variant: Literal["2021", "2016", "robust", "groups", "transition", "levels"] = "robust"
    """Ours, ours for groups, a published national model, or a published one for provinces."""
    natural: float | None = None
    """Fixes the natural level of every place in every year, in males per female."""
    lasting_errors: bool = True
    """In our variants, registers and censuses have lasting errors, and each series its noise."""
    inflation_method: Literal["particles", "nuts"] = "particles"
    """`nuts` samples the whole inflation stage in Stan, which may not converge."""
    at_risk: tuple[str, ...] | None = None
    """The places that may have an inflation, instead of the published list or the places file's."""
    regions: dict[str, str] = Field(default_factory=dict)
    """Moves places to other regions: `SDN = "Northern Africa"`."""
    register_errors: bool = False
    """Gives each place's register an error of its own. Not part of the published models."""
    early_rows: bool = False
    """Rows before 1950 inform the natural variation, as in the papers. They are not screened."""
    data: BirthsData
    inflation: Inflation = Inflation()
    output: BirthsOutput = BirthsOutput()

    @field_validator("variant", mode="before")
    @classmethod
    def _year_as_text(cls, variant: Any) -> Any:
        return str(variant) if isinstance(variant, int) else variant

    @field_validator("natural")
    @classmethod
    def _possible_level(cls, natural: float | None) -> float | None:
        if natural is not None and not 1 <= natural <= 1.1:
            raise ValueError(
                f"must be males per female from 1 to 1.1, such as 1.055, not {natural:g}"
            )
        return natural

    @model_validator(mode="before")
    @classmethod
    def _variant_defaults(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or not isinstance(keys.get("inflation", {}), dict):
            return keys
        if keys.get("variant", DEFAULT) == DEFAULT and _asks_for_groups(keys.get("data")):
            keys = keys | {"variant": FOR_GROUPS}
        if (settings := VARIANTS.get(str(keys.get("variant", DEFAULT)))) is None:
            return keys
        if settings.register_noise != "none" and keys.get("register_errors") is True:
            keys = keys | {"register_errors": False}  # It has its own.
        return keys | {"inflation": {**settings.inflation_defaults, **keys.get("inflation", {})}}

    @model_validator(mode="after")
    def _check(self) -> Self:
        settings = self.settings
        if self.register_errors and settings.of_provinces:
            raise ValueError(f"`register_errors` needs variant 2021 or 2016, not '{self.variant}'")
        if self.early_rows and (settings.of_provinces or self.is_ours or self.data.screen):
            raise ValueError("`early_rows` needs variant 2021 or 2016, and `screen = false`")
        if self.is_ours and self.inflation_method == "nuts":
            raise ValueError(f"`inflation_method` must be 'particles' in variant '{self.variant}'")
        if self.data.reading.by and not settings.shared_within_parent:
            raise ValueError(f"`by` needs variant 'groups', not '{self.variant}'")
        return self

    @property
    def settings(self) -> Settings:
        """What the variant's name stands for."""
        return resolve(
            self.variant, register_errors=self.register_errors, lasting_errors=self.lasting_errors
        )

    @property
    def place_settings(self) -> Settings:
        """The same for the places' own estimates, in which `natural` may be fixed."""
        return self.settings if self.natural is None else self.settings.with_natural_fixed()

    @property
    def is_ours(self) -> bool:
        """Whether an inflation counts by its probability, as in no published variant."""
        return self.settings.counts == "probability"


def _asks_for_groups(data: Any) -> bool:
    reading = data.get("reading") if isinstance(data, dict) else None
    by = reading.get("by") if isinstance(reading, dict) else getattr(reading, "by", None)
    return bool(by or (isinstance(data, dict) and data.get("subnational")))


CONFIG = BirthsConfig


def default_config(**settings: object) -> BirthsConfig:
    """A config for inputs that are already in memory."""
    config = check_config({"model": "births", "data": {"observations": "none"}, **settings})
    assert isinstance(config, BirthsConfig)
    return config


SHAPE_MEANS = tuple(f"{shape}_mean" for shape in SHAPES)
SHAPE_SDS = tuple(f"{shape}_sd" for shape in SHAPES)
PROBABILITY = ("probability_centre", "probability_sd")
WANDER = ("wander_sd", "wander_decay")
"""The scales of two half-normals: how far and how fast an inflation wanders."""


def baseline_parameters(settings: Settings) -> tuple[str, ...]:
    """The hyperparameters of stage M1."""
    names = ["rho", "sigma_eps", "omega", "sigma_baseline", "baseline"]
    names += ["register_scale"] * (settings.register_noise == "half-cauchy")
    names += ["era_scale"] * settings.series_noise
    for state in states_named(settings.states):
        names += [name for name in (state.scale, state.persistence) if name and name not in names]
    return (*names, *["gross_share", "gross_sd"] * settings.gross_errors)


def inflation_parameters(settings: Settings) -> tuple[str, ...]:
    """The hyperparameters of stage M2."""
    return (*SHAPE_MEANS, *SHAPE_SDS, "start_sd", *PROBABILITY, *WANDER * settings.has_wander)


def unused_parameters(config: BirthsConfig) -> tuple[str, ...]:
    """Those that the shared Stan programs expect, but that play no part in this variant."""
    if config.settings.counts == "excess":
        return inflation_parameters(config.settings)
    return (
        *(PROBABILITY if config.settings.counts == "always" else ()),
        *(("start_sd",) if config.inflation.start_prior == "uniform" else ()),
    )


def labelled_parameters(settings: Settings, regions: list[str]) -> dict[str, Labels]:
    kinds = {"source_kind": SOURCE_KINDS}
    labels: dict[str, Labels] = {"gross_share": kinds, "gross_sd": kinds}
    labels |= {"omega": {"source_type": source_types(settings)}, "baseline": {"region": regions}}
    names = (*baseline_parameters(settings), *inflation_parameters(settings))
    return {name: labels.get(name, {}) for name in names}


def must_be_positive(name: str) -> bool:
    positive = ("sigma_eps", "start_sd", *SHAPE_SDS, "register_scale", "gross_share", *WANDER)
    return name.partition("[")[0] in positive


def variant_priors(config: BirthsConfig) -> dict[str, Prior]:
    """The defaults. A config's prior for `omega` reaches every source type but the registers."""
    defaults = default_priors(*(f"births.{name}" for name in ("2021", *config.settings.priors)))
    for name in default_priors("births.lasting_errors"):
        if "[" in name and name.partition("[")[0] in config.priors:
            defaults.pop(name, None)
    return defaults


def births_priors(config: BirthsConfig, places: pd.DataFrame, *sections: str) -> Priors:
    """The priors of both stages. Further `sections` of the defaults win over the config."""
    overrides, settings = config.prior_overrides, config.settings
    for name in unused_parameters(config):
        if name in overrides:
            raise InputError(f"[priors] '{name}' plays no part in this variant and start prior")
        overrides[name] = {"value": 0.5}
    for name, prior in overrides.items():
        if must_be_positive(name) and prior.get("value") == 0:
            raise InputError(f"[priors] '{name}' cannot be fixed at 0")

    imposed = default_priors(*(f"births.{section}" for section in sections))
    overrides = {name: prior for name, prior in overrides.items() if name not in imposed}
    parameters = labelled_parameters(settings, sorted(set(places["region"])))
    return Priors.resolve(parameters, variant_priors(config) | imposed, overrides)
