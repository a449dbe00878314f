"""The basis of an expected-ratio curve: cubic B-splines in log mortality, flat at both ends."""

from dataclasses import dataclass

import numpy as np

KNOT_SPACING = 0.3
_FLAT_BELOW = 0.005
_FLAT_ABOVE_PERCENTILE = 95
_FEWEST_SPLINES = 3
# Row p holds the coefficients of offset**p in the four splines that cover an interval.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True)
class SplineBasis:
    """`size` splines with centres from `lowest` upwards, on the scale of log probability.

    The first and the last also stand for every spline beyond them.
    """

    lowest: float
    size: int

    @classmethod
    def up_to(cls, highest: float) -> "SplineBasis":
        """The basis whose last centre is `highest`, and whose first is nearest 5 per 1,000."""
        steps = round((highest - np.log(_FLAT_BELOW)) / KNOT_SPACING)
        if steps < _FEWEST_SPLINES - 1:
            return cls(float(np.log(_FLAT_BELOW)), _FEWEST_SPLINES)
        return cls(highest - KNOT_SPACING * steps, steps + 1)

    @classmethod
    def for_totals(cls, totals: np.ndarray) -> "SplineBasis":
        """The basis for observations at these probabilities of dying."""
        return cls.up_to(round(float(np.percentile(np.log(totals), _FLAT_ABOVE_PERCENTILE)), 3))

    @property
    def centres(self) -> np.ndarray:
        return self.lowest + KNOT_SPACING * np.arange(self.size)

    def locate(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interval between knots that holds each probability, and how far along it lies."""
        position = np.clip((np.log(totals) - self.lowest) / KNOT_SPACING + 1, 0, self.size + 1)
        interval = np.floor(position)
        return interval.astype(np.intp), position - interval

    def polynomials(self) -> np.ndarray:
        """The cubic that each spline is within each interval, over (power, interval, spline)."""
        covering = np.arange(self.size + 2)[:, None] + np.arange(-2, 2)
        merged = np.eye(self.size)[np.clip(covering, 0, self.size - 1)]
        return np.einsum("pc,ics->pis", _CUBIC, merged)

    def matrix(self, totals: np.ndarray) -> np.ndarray:
        """The value of each spline at each probability, over (probability, spline)."""
        interval, offset = self.locate(totals)
        powers = offset ** np.arange(4)[:, None]
        return np.einsum("pn,pns->ns", powers, self.polynomials()[:, interval])

    def line(self) -> np.ndarray:
        """Coefficients from a level and a slope, over (spline, 2)."""
        return np.column_stack([np.ones(self.size), np.arange(1, self.size + 1) - self.size / 2])

    def from_second_differences(self) -> np.ndarray:
        """Coefficients from their second differences, over (spline, difference)."""
        return np.linalg.pinv(np.diff(np.eye(self.size), n=2, axis=0))
