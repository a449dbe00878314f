"""Draws of the expected sex ratio as a function of total mortality."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from srbmodel.inference.draws import SAMPLE, pooled
from srbmodel.models.mortality.cohort import MODELLED_AGES
from srbmodel.models.mortality.splines import KNOT_SPACING, SplineBasis

_NEWTON_STEPS = 5
# After a Newton step this small, the error that is left is about its square.
_SMALL_STEP = 1e-3
_BISECTIONS = 24


@dataclass(frozen=True)
class Curve:
    """One age's curve. `coefficients` are over (spline, draw)."""

    basis: SplineBasis
    coefficients: np.ndarray

    def log_ratio(self, totals: np.ndarray) -> np.ndarray:
        """The log expected ratio at these probabilities of dying, over (probability, draw)."""
        return self.basis.matrix(totals) @ self.coefficients

    def expected_female(
        self, male: np.ndarray, male_share: np.ndarray, log_guess: np.ndarray
    ) -> np.ndarray:
        """Female mortality that puts the ratio on the curve when male mortality is kept.

        Total mortality moves with the answer, so it is a root, sought from `log_guess` of the log
        ratio. Arguments are over (year, draw).
        """
        log_ratio = log_guess
        for _ in range(_NEWTON_STEPS):
            miss, slope = self._miss(log_ratio, male, male_share)
            log_ratio = log_ratio - miss / np.maximum(slope, 0.25)
            if np.abs(miss).max(initial=0) < _SMALL_STEP:
                return male * np.exp(-log_ratio)

        # Only a wild curve, such as a draw from the prior, comes this far.
        low, high = self.coefficients.min(axis=0), self.coefficients.max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            above = self._miss(middle, male, male_share)[0] > 0
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return male * np.exp(-(low + high) / 2).astype(male.dtype)

    def _miss(
        self, log_ratio: np.ndarray, male: np.ndarray, male_share: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far a log ratio lies above the curve at the total it implies, and the derivative."""
        female_part = (1 - male_share) * np.exp(-log_ratio)
        both_parts = male_share + female_part
        interval, offset = self.basis.locate(male * both_parts)
        draws = self.coefficients.shape[1]
        cell = interval * draws + np.arange(draws)
        constant, linear, square, cube = (power.take(cell) for power in self._polynomials)
        value = constant + offset * (linear + offset * (square + offset * cube))
        slope = (linear + offset * (2 * square + 3 * offset * cube)) / KNOT_SPACING
        return log_ratio - value, 1 + slope * female_part / both_parts

    @cached_property
    def _polynomials(self) -> np.ndarray:
        return (self.basis.polynomials() @ self.coefficients).astype(np.float32)


def label_splines(bases: Mapping[str, SplineBasis], coefficients: np.ndarray) -> xr.DataArray:
    """Both ages' coefficients (chain, draw, spline), labelled so that `curves_of` can read them."""
    ages = [age for age, basis in bases.items() for _ in range(basis.size)]
    names = [f"{age},{k + 1}" for age, basis in bases.items() for k in range(basis.size)]
    centres = np.concatenate([basis.centres for basis in bases.values()])
    coords = {"knot": names, "knot_age": ("knot", ages), "knot_centre": ("knot", centres)}
    return xr.DataArray(coefficients, dims=(*SAMPLE, "knot"), coords=coords)


def curves_of(parameters: xr.Dataset) -> dict[str, Curve]:
    """The curves at age 0 and at ages 1-4, with chains and draws joined."""
    curves = {}
    for age in MODELLED_AGES:
        spline = parameters["spline"].isel(knot=parameters["knot_age"].values == age)
        basis = SplineBasis(float(spline["knot_centre"][0]), spline.sizes["knot"])
        curves[age] = Curve(basis, pooled(spline))
    return curves
