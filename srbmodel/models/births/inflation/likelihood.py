"""How well a trapezoid explains one place's rows, with stage M1's values held fixed."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np
from scipy import linalg

from srbmodel.inference.ar1 import Ar1, Values
from srbmodel.models.births.inflation.start_years import StartPrior
from srbmodel.models.births.inflation.trapezoid import inflation_in
from srbmodel.models.births.rows import Rows

_EPOCH = 2000  # Years counted from here keep their fractions in single precision.


def linearise(
    log_srb: np.ndarray, noise_variance: np.ndarray, baseline: Values, inflation: Values
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows as direct observations of the log path: residual, noise variance and log Jacobian.

    log(baseline * path + inflation) is log(baseline + inflation) + log(path) / stretch, to
    about 1e-5, with stretch = 1 + inflation / baseline.
    """
    stretch = 1 + inflation / baseline
    log_stretch = np.log(stretch)
    residual = (log_srb - np.log(baseline) - log_stretch) * stretch
    return residual, noise_variance * stretch**2, log_stretch


class Distribution(Protocol):
    """Of one of a particle's numbers."""

    def draw(self, count: int, rng: np.random.Generator, /) -> np.ndarray: ...

    def log_density(self, value: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class PlaceAtRisk:
    """Everything that stage M2 knows about one place."""

    rows: Rows
    noise_variance: np.ndarray
    baseline: float
    variation: Ar1
    start: StartPrior
    coordinates: ClassVar[int] = 5
    """How many numbers a particle has."""

    @property
    def own_errors(self) -> tuple[Distribution, ...]:
        """The priors of a particle's last numbers, if those are no part of an inflation."""
        return ()

    @property
    def last_observed(self) -> float:
        return float(self.rows.years[-1]) if self.rows else -np.inf

    @property
    def is_informative(self) -> bool:
        """Whether any row is late enough to show an inflation."""
        return self.last_observed > self.start.earliest

    def log_likelihood_ratio(self, trapezoids: np.ndarray) -> np.ndarray:
        """For each trapezoid of (5, particle), against no inflation."""
        inflation = inflation_in(self.rows.years, trapezoids)
        return self._log_likelihood(inflation) - self._log_likelihood(np.zeros((len(self.rows), 1)))

    def _log_likelihood(self, inflation: np.ndarray) -> np.ndarray:
        residual, noise, log_jacobian = linearise(
            self.rows.log_srb[:, None], self.noise_variance[:, None], self.baseline, inflation
        )
        terms = self.variation.level_terms(self.rows.years, residual, noise)
        return terms.log_likelihood + log_jacobian.sum(axis=0)

    def rough_log_likelihood_ratio(self, trapezoids: np.ndarray) -> np.ndarray:
        """The same without the stretch, ten times quicker. It only guides the particles."""
        years, whitening, plain = self._whitened
        counted = trapezoids - np.array([[_EPOCH], [0], [0], [0], [0]])
        inflation = inflation_in(years, counted.astype(np.float32))
        explained = whitening @ np.log(1 + inflation * np.float32(1 / self.baseline))
        return (plain @ explained - np.einsum("ij,ij->j", explained, explained) / 2).astype(float)

    @cached_property
    def _whitened(self) -> tuple[np.ndarray, ...]:
        """For the rows that an inflation can reach: years, whitening matrix, whitened residual."""
        years = self.rows.years
        covariance = self.variation.covariance(years) + np.diag(self.noise_variance)
        root = linalg.cholesky(covariance, lower=True)
        whitening = linalg.solve_triangular(root, np.eye(len(years)), lower=True)
        plain = whitening @ (self.rows.log_srb - np.log(self.baseline))
        late = years > self.start.earliest
        parts = (years[late] - _EPOCH, whitening[np.ix_(late, late)], plain[late])
        return tuple(part.astype(np.float32) for part in parts)
