"""What the births model is made of: a trapezoid, and a list of states.

    log observed = log(norm + trapezoid) + loadings . states + noise

With k = norm / (norm + trapezoid), a row loads a natural state by k, a state of the inflation by
1 - k, and a lasting error of its source by 1.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import special

from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR
from srbmodel.demography.rows import CHILDREN
from srbmodel.inference.ar1 import Values

YEARS = np.arange(FIRST_YEAR, LAST_YEAR + 1)
SHAPES = ("height", "rise", "flat", "fall")
TRAPEZOID = ("start", *SHAPES)
"""An array of trapezoids has these five along its first axis; all but `height` are in years."""
OWN_WANDER = ("wander_size", "wander_rate")
"""What an inflation has after those, if it wanders: the wander's size, and its rate of decay."""
SCENARIOS = ("strong_evidence_only", "inflation_by_probability", "inflation_certain")
"""S1, S2 and S3 of Chao et al. (2021). The published variants' main tables show the first."""


def inflation_in(years: np.ndarray, trapezoids: np.ndarray) -> np.ndarray:
    """What each trapezoid of (5, draw) adds to the sex ratio, as (year, draw)."""
    start, height, rise, flat, fall = trapezoids[:5]
    elapsed = years[:, None] - start
    share = np.minimum(elapsed / rise, (rise + flat + fall - elapsed) / fall)
    return height * np.clip(share, 0, 1)


@dataclass(frozen=True)
class SizePrior(ABC):
    """How a standard deviation, such as a register's noise, differs between places or series."""

    scale: Values

    @abstractmethod
    def quantile(self, share: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def log_density(self, size: np.ndarray) -> np.ndarray: ...

    def draw(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self.quantile(rng.random(shape))


@dataclass(frozen=True)
class HalfCauchy(SizePrior):
    """So heavy a tail that a few bad sources do not discredit the others."""

    largest: float = 0.1

    @property
    def _angle(self) -> np.ndarray:
        return np.arctan(self.largest / self.scale)

    def quantile(self, share: np.ndarray) -> np.ndarray:
        return self.scale * np.tan(self._angle * share)

    def share_below(self, size: np.ndarray) -> np.ndarray:
        return np.arctan(size / self.scale) / self._angle

    def log_density(self, size: np.ndarray) -> np.ndarray:
        density = -np.log(self._angle * self.scale * (1 + (size / self.scale) ** 2))
        return np.where((size > 0) & (size < self.largest), density, -np.inf)


class Exponential(SizePrior):
    def quantile(self, share: np.ndarray) -> np.ndarray:
        return -self.scale * np.log1p(-share)

    def log_density(self, size: np.ndarray) -> np.ndarray:
        return np.where(size > 0, -size / self.scale - np.log(self.scale), -np.inf)


class StudentScale(SizePrior):
    """A normal state of this size follows Student's t with 3 degrees of freedom."""

    def quantile(self, share: np.ndarray) -> np.ndarray:
        return self.scale * np.sqrt(1.5 / special.gammainccinv(1.5, share))

    def draw(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self.scale * np.sqrt(3 / rng.chisquare(3, shape))

    def log_density(self, size: np.ndarray) -> np.ndarray:
        ratio = self.scale / size
        return np.log(3 * np.sqrt(6 / np.pi) * ratio**3 / size) - 1.5 * ratio**2


class Part(IntEnum):
    """What a state belongs to. The numbers are those of both filters."""

    NATURAL = 1
    INFLATION = 2
    SOURCE = 3


@dataclass(frozen=True)
class State:
    """Normal round zero on the log scale: constant, or a stationary AR(1)."""

    name: str
    part: Part
    scale: str = ""
    """The hyperparameter that is its sd, or the scale of `sizes`. An inflation brings its own."""
    persistence: str = ""
    """The hyperparameter that is the share kept from year to year. Without one, it is constant."""
    scale_is_yearly: bool = False
    """Whether `scale` is that of a year's change, as in the papers."""
    sizes: type[SizePrior] | None = None
    """If each place has an sd of its own."""
    source_types: tuple[str, ...] = ()
    """Of the rows that have this error, unless their register is complete."""
    source: str = ""
    """Those rows, in a reader's words."""

    @property
    def moves(self) -> bool:
        return bool(self.persistence) or self.part == Part.INFLATION


LEVEL = State("level", Part.NATURAL, "sigma_baseline")
DEPARTURE = State("departure", Part.NATURAL, "drift_scale", "drift_rho", sizes=Exponential)
SURVEY_BIAS = State(
    "survey_bias",
    Part.SOURCE,
    "survey_bias_sd",
    source_types=("Census", "DHS", "Other DHS", "Other"),
    source="surveys",
)
REGISTER_DRIFT = State(
    "register_drift",
    Part.SOURCE,
    "drift_scale",
    "drift_rho",
    sizes=Exponential,
    source_types=("VR",),
    source="register",
)
STATES = (
    LEVEL,
    State("path", Part.NATURAL, "sigma_eps", "rho", scale_is_yearly=True),
    DEPARTURE,
    State("wander", Part.INFLATION),
    SURVEY_BIAS,
    REGISTER_DRIFT,
    # Next to none in most registers. A drift cannot stand in: a large one is never steady.
    State(
        "register_bias",
        Part.SOURCE,
        "register_bias_scale",
        sizes=HalfCauchy,
        source_types=REGISTER_DRIFT.source_types,
        source=REGISTER_DRIFT.source,
    ),
    State(
        "children_error",
        Part.SOURCE,
        "children_scale",
        "children_rho",
        sizes=HalfCauchy,
        source_types=(CHILDREN,),
        source="children in censuses",
    ),
)


def states_named(names: tuple[str, ...]) -> tuple[State, ...]:
    return tuple(state for state in STATES if state.name in names)
