"""Truncated distributions over arrays of parameters; SciPy's are too slow for particles."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from srbmodel.inference.ar1 import Values


@dataclass(frozen=True)
class Truncated(ABC):
    """A symmetric distribution of this centre and scale, confined between two bounds."""

    centre: Values
    scale: Values
    lower: Values = -np.inf
    upper: Values = np.inf

    @abstractmethod
    def log_standard_density(self, standard: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _log_tail(self, standard: np.ndarray) -> np.ndarray:
        """The log mass above a value. Upper tails keep their precision far from the centre."""

    @abstractmethod
    def _from_log_tail(self, log_tail: np.ndarray) -> np.ndarray: ...

    def _standard(self, value: Values) -> np.ndarray:
        return np.asarray((value - self.centre) / self.scale)

    def log_mass(self) -> np.ndarray:
        """The log of the untruncated distribution's mass between the bounds."""
        above_lower = self._log_tail(self._standard(self.lower))
        above_upper = self._log_tail(self._standard(self.upper))
        with np.errstate(divide="ignore"):
            return above_lower + np.log1p(-np.exp(above_upper - above_lower))

    @cached_property
    def _log_constant(self) -> np.ndarray:
        return np.log(self.scale) + self.log_mass()

    def log_density(self, value: np.ndarray) -> np.ndarray:
        density = self.log_standard_density(self._standard(value)) - self._log_constant
        return np.where((value > self.lower) & (value < self.upper), density, -np.inf)

    def draw(self, shape: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self.quantile(rng.random(shape))

    def quantile(self, share: np.ndarray) -> np.ndarray:
        beyond = self._log_tail(self._standard(self.upper))
        log_tail = np.logaddexp(beyond, self.log_mass() + np.log1p(-share))
        value = self.centre + self.scale * self._from_log_tail(log_tail)
        return np.clip(value, self.lower, self.upper)


class TruncatedNormal(Truncated):
    def log_standard_density(self, standard: np.ndarray) -> np.ndarray:
        return -0.5 * (standard**2 + math.log(2 * math.pi))

    def _log_tail(self, standard: np.ndarray) -> np.ndarray:
        return special.log_ndtr(-standard)

    def _from_log_tail(self, log_tail: np.ndarray) -> np.ndarray:
        return -special.ndtri_exp(log_tail)


class TruncatedT3(Truncated):
    """Student's t with 3 degrees of freedom."""

    def log_standard_density(self, standard: np.ndarray) -> np.ndarray:
        return math.log(2 / (math.pi * math.sqrt(3))) - 2 * np.log(1 + standard**2 / 3)

    def _log_tail(self, standard: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(special.stdtr(3, -standard))

    def _from_log_tail(self, log_tail: np.ndarray) -> np.ndarray:
        return -special.stdtrit(3, np.exp(log_tail))


class Uniform(Truncated):
    """Flat between its bounds, which must be finite; the centre and scale play no part."""

    def log_standard_density(self, standard: np.ndarray) -> np.ndarray:
        return np.zeros_like(standard)

    def _log_tail(self, standard: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self._standard(self.upper) - standard)

    def _from_log_tail(self, log_tail: np.ndarray) -> np.ndarray:
        return self._standard(self.upper) - np.exp(log_tail)
