"""The variants of the births model. Each is a row of settings, and only here has it a name."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

_NATIONAL = "Chao, Gerland, Cook and Alkema"
_OF_REGISTERS = ("register_drift", "register_bias")


@dataclass(frozen=True)
class Settings:
    """The defaults are the published model of 2021."""

    method: str
    """What a report cites."""
    priors: tuple[str, ...] = ()
    """The sections of data/priors/births.toml that go over that of 2021."""
    inflation_defaults: Mapping[str, Any] = field(default_factory=dict)
    """Where the config's [inflation] differs from that of 2021."""

    states: tuple[str, ...] = ("level", "path")
    heavy_tailed_levels: bool = False
    register_noise: Literal["none", "exponential", "half-cauchy"] = "none"
    """How the noise differs between registers."""
    series_noise: bool = False
    """Whether each survey, each census of births and each era of a register has its noise."""
    one_survey_error: bool = False
    """Whether all rows but a register's share one omega, which is learnt from all years."""
    gross_errors: bool = False
    rows_span_years: bool = False
    """Otherwise a row stands for its middle year."""

    learns_level_with_inflation: bool = False
    """Otherwise a place at risk has the level and noise that its earlier years show."""
    counts: Literal["strong_evidence", "always", "probability", "excess"] = "strong_evidence"
    """When the main tables count an inflation. An `excess` over the norm has no trapezoid."""
    at_risk: Literal["2021", "2016", "robust", "all"] = "2021"
    """The list of data/at_risk.csv."""
    waits_for_fertility: bool = True
    """Whether no inflation starts before fertility has begun to fall."""
    of_provinces: bool = False
    """Whether the norm is a parent country's baseline."""
    shared_within_parent: bool = False
    """Whether a parent's groups share their level and timing."""

    @property
    def has_wander(self) -> bool:
        return "wander" in self.states

    @property
    def has_scenarios(self) -> bool:
        """Whether the published scenarios S1 to S3 can differ."""
        return self.counts in ("strong_evidence", "probability") and not self.shared_within_parent

    def without(self, *states: str) -> "Settings":
        return replace(self, states=tuple(name for name in self.states if name not in states))

    def with_natural_fixed(self) -> "Settings":
        """What lasts is then an inflation or an error. An `excess` needs all of its states."""
        if self.counts == "excess":
            return self
        drift = ["register_drift"] * ("departure" in self.states)
        return replace(self, states=(*self.without("path", "departure").states, *drift))


_ROBUST = Settings(
    method=f"{_NATIONAL} (2019, 2021), in srbmodel's robust variant",
    priors=("robust",),
    inflation_defaults={"particles": 4000},
    states=("level", "path", "wander", "survey_bias", *_OF_REGISTERS, "children_error"),
    register_noise="half-cauchy",
    series_noise=True,
    gross_errors=True,
    rows_span_years=True,
    learns_level_with_inflation=True,
    counts="probability",
    at_risk="robust",
)
_LASTING = (*_OF_REGISTERS, "children_error", "departure")
_OF_PROVINCES: dict[str, Any] = {"of_provinces": True, "waits_for_fertility": False}

VARIANTS = {
    "robust": _ROBUST,
    "groups": replace(
        _ROBUST,
        method=f"{_NATIONAL} (2019, 2021), in srbmodel's extension to groups",
        priors=("robust", "groups"),
        inflation_defaults={"particles": 2000},
        # A register's drift is common to its groups, so a gap between them is real.
        states=(*_ROBUST.without(*_OF_REGISTERS).states, "departure"),
        shared_within_parent=True,
        **_OF_PROVINCES,
    ),
    "2021": Settings(f"{_NATIONAL} (PNAS 2019; Annals of Applied Statistics 2021)"),
    "2016": Settings(
        "Chao, Alkema and Gerland (Population Association of America 2016)",
        priors=("2016",),
        inflation_defaults={"start_prior": "normal", "start_fertility": 3.0, "latest_start": 2100},
        counts="always",
        at_risk="2016",
        waits_for_fertility=False,
    ),
    "transition": Settings(
        "Chao, Wazir and Ombao (International Journal of Population Studies 2022)",
        priors=("transition",),
        inflation_defaults={"start_fertility": 2.6},
        one_survey_error=True,
        at_risk="all",
        **_OF_PROVINCES,
    ),
    "levels": Settings(
        "Chao and Yadav (Foundations of Data Science 2019)",
        priors=("levels",),
        heavy_tailed_levels=True,
        counts="excess",
        at_risk="all",
        **_OF_PROVINCES,
    ),
}
DEFAULT, FOR_GROUPS = "robust", "groups"


def resolve(variant: str, *, register_errors: bool, lasting_errors: bool) -> Settings:
    """A variant's settings, with the two switches that a config has."""
    settings = VARIANTS[variant]
    if register_errors and settings.register_noise == "none":
        priors = (*settings.priors, "register_errors")
        settings = replace(settings, register_noise="exponential", priors=priors)
    if not lasting_errors:
        settings = replace(settings.without(*_LASTING), series_noise=False)
    if settings.series_noise:
        settings = replace(settings, priors=(*settings.priors, "lasting_errors"))
    return settings
