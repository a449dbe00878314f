"""Deaths from births, cohort by cohort, and their sums over places and years."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from srbmodel.core.inputs import Inputs

# Rates and deaths come in five kinds along their first axis. "On the curve" keeps the total and
# takes the expected ratio; "expected female" keeps male mortality instead.
KINDS = 5
MALE, FEMALE, MALE_ON_CURVE, FEMALE_ON_CURVE, EXPECTED_FEMALE = range(KINDS)
_SEX_OF_KIND = [MALE, FEMALE, MALE, FEMALE, FEMALE]
_CHILD_YEARS = 4


def births_by_place(inputs: Inputs) -> xr.DataArray:
    """Births over (place, year) for the listed places, NaN where there are none."""
    covariates = inputs.covariates.sel(place=inputs.places.index.to_numpy(object))
    births = covariates.get("births", xr.full_like(covariates["imr"], np.nan))
    return births.where(births > 0).transpose("place", "year")


@dataclass(frozen=True)
class Deaths:
    """`entrants` (sex, age, year, draw) start age 0 or ages 1-4; `deaths` (kind, ...) end there.

    Both are zero in years without births or totals. They are in double precision, since an excess
    is the small difference of two large sums.
    """

    entrants: np.ndarray
    deaths: np.ndarray

    @classmethod
    def of(cls, rates: np.ndarray, births: np.ndarray, male_share: np.ndarray) -> "Deaths":
        """From a place's rates (kind, age, year, draw) and its births and their share, by year.

        The share may have draws, as (year, draw).

        A year's births meet its infant mortality. Its child mortality meets the mean number of
        survivors of infancy in the four cohorts before it, or in its own where none is known.
        """
        known = np.isfinite(births) & np.isfinite(rates[MALE, 0, :, 0])
        deaths = rates.astype(float)
        deaths[:, :, ~known] = 0
        share = male_share.reshape(len(births), -1)
        born = np.where(known[:, None], births[:, None] * np.array([share, 1 - share]), 0)
        survivors = born * (1 - deaths[[MALE, FEMALE], 0])

        lag = np.subtract.outer(np.arange(len(known)), np.arange(len(known)))
        cohorts = (lag >= 1) & (lag <= _CHILD_YEARS) & known
        cohorts |= (lag == 0) & ~cohorts.any(axis=1)
        weights = cohorts / cohorts.sum(axis=1, keepdims=True) * known[:, None]
        children = weights @ survivors
        entrants = np.stack([np.broadcast_to(born, children.shape), children], axis=1)
        for kind, sex in enumerate(_SEX_OF_KIND):
            deaths[kind] *= entrants[sex]
        return cls(entrants, deaths)

    def __add__(self, other: "Deaths") -> "Deaths":
        return Deaths(self.entrants + other.entrants, self.deaths + other.deaths)

    def over(self, periods: np.ndarray) -> "Deaths":
        """Summed over periods, given as a mask over (period, year)."""
        weights = periods.astype(float)
        return Deaths(weights @ self.entrants, weights @ self.deaths)

    def rates(self) -> np.ndarray:
        """Probabilities of dying over (kind, age, year, draw); NaN where nobody enters."""
        with np.errstate(invalid="ignore"):
            return self.deaths / self.entrants[_SEX_OF_KIND]

    def excess_female(self) -> np.ndarray:
        """Female deaths beyond those expected, over (age, year, draw); NaN where nobody enters."""
        excess = self.deaths[FEMALE] - self.deaths[EXPECTED_FEMALE]
        return np.where(self.entrants[FEMALE] > 0, excess, np.nan)
