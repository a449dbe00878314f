"""The errors of a row beyond its sampling error: its source's, its register's, and gross ones."""

from dataclasses import dataclass

import numpy as np

from srbmodel.inference.ar1 import Values

LARGEST_REGISTER_ERROR = 0.1


@dataclass(frozen=True)
class RegisterErrors:
    """How the errors of registers are distributed: half-Cauchy, below a largest one."""

    scale: Values

    @property
    def _angle(self) -> np.ndarray:
        return np.arctan(LARGEST_REGISTER_ERROR / self.scale)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.scale * np.tan(self._angle * rng.random(count))

    def share_below(self, value: np.ndarray) -> np.ndarray:
        return np.arctan(value / self.scale) / self._angle

    def log_density(self, value: np.ndarray) -> np.ndarray:
        density = -np.log(self._angle * self.scale * (1 + (value / self.scale) ** 2))
        return np.where((value > 0) & (value < LARGEST_REGISTER_ERROR), density, -np.inf)


def draw_errors(
    variance: np.ndarray, gross_share: Values, gross_sd: Values, rng: np.random.Generator
) -> np.ndarray:
    """Errors of log ratios that have this variance, unless they are gross."""
    is_gross = rng.random(variance.shape) < gross_share
    return rng.normal(0, np.sqrt(variance + is_gross * gross_sd**2))
