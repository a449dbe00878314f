"""The women missing in a year, by age, and the marriage squeeze, from draws of missing girls."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.model import PosteriorDraws
from srbmodel.core.registry import model_of
from srbmodel.demography.population import (
    AGE_GROUPS,
    OLDEST_AGE,
    has_population,
    population,
    survival,
)
from srbmodel.derived.missing_girls import FIRST_YEAR, Account, Unit
from srbmodel.runs.run import Run
from srbmodel.runs.shipped import world

MARRIAGE_AGES = (23.0, 26.0)
"""The mean ages of women and of men at first marriage."""
_MARRIAGE_SPREAD = 5.0
_AGES = np.arange(5 * len(AGE_GROUPS))
_IN_GROUP = np.arange(len(AGE_GROUPS))[:, None] == _AGES // 5
_ROWS = [
    *((age, "missing_women") for age in ("all", *AGE_GROUPS)),
    ("all", "never_born"),
    ("all", "died_in_excess"),
    ("marriage", "men_per_100_women"),
    ("marriage", "men_per_100_women_restored"),
    *((age, sex) for sex in ("women", "men") for age in AGE_GROUPS),
]


def marriage_schedule(mean_age: float) -> np.ndarray:
    """The share of first marriages at each single year of age, after Coale and McNeil."""
    standard = (_AGES + 0.5 - mean_age) / _MARRIAGE_SPREAD + 0.805
    density = np.exp(-1.145 * standard - np.exp(-1.896 * standard))
    return density / density.sum()


def cohort_survival(place: str, year: int, cohorts: np.ndarray) -> np.ndarray:
    """The share of each cohort's missing girls who would be of each age on 1 July of `year`.

    It is over (never born or died, single year of age, cohort). Those who died in excess are
    missing from the year of their death, and meet the life table only from age five.
    """
    shares = np.zeros((2, len(_AGES), len(cohorts)))
    born = cohorts + np.array([[0.25], [0.75]])
    age = year + 0.5 - born
    half, cohort = np.nonzero((age > 0) & (age < OLDEST_AGE))
    born, age = born[half, cohort], age[half, cohort]
    alive, to_five = survival(place, "female", born, [age, np.minimum(age, 5)])
    completed = np.minimum(age.astype(int), _AGES[-1])
    for part, share in zip(shares, (alive, alive / to_five), strict=True):
        np.add.at(part, (completed, cohort), share / 2)
    return shares


def countries(run: Run) -> list[str]:
    """The places that have a population. A province does not, even with a country's code."""
    places = run.inputs.places
    return [place for place in places.index[places["parent"] == ""] if has_population(place)]


def births_to_2100(run: Run) -> xr.DataArray:
    """A run's total births, and WPP's in the years that it lacks, so that every cohort counts."""
    births = run.inputs.covariates["births"]
    if not births.isnull().any():
        return births
    return births.fillna(world("births").inputs.covariates["births"].reindex_like(births))


class Generations:
    """Missing girls as they age: the births run's, and with an `account` those who died too."""

    def __init__(
        self,
        births: Run,
        account: Account | None = None,
        marriage_ages: Sequence[float] = MARRIAGE_AGES,
    ) -> None:
        self.births, self.account = births, account
        covariates = births.inputs.covariates.assign(births=births_to_2100(births))
        self._never_born = model_of(births).girls_lost(
            PosteriorDraws(births.parameters, births.draws),
            replace(births.inputs, covariates=covariates),
        )
        self._counted = covariates["year"].values >= FIRST_YEAR
        self.cohorts = covariates["year"].values[self._counted]
        self._brides, self._grooms = map(marriage_schedule, marriage_ages)
        self.unassessed: set[str] = set()
        """Of the places met so far, those whose births were not assessed."""

    def table(self, units: Sequence[Unit], years: Sequence[int]) -> pd.DataFrame:
        parts = dict(self._summaries(units, years))
        table = pd.concat([parts[number] for number in range(len(units))], ignore_index=True)
        runs = [self.births, *([self.account.mortality] if self.account else [])]
        marks = {"level": self.births.level, "converged": all(run.converged for run in runs)}
        return table.assign(**marks, **({"simulated": True} if runs[0].info["simulated"] else {}))

    def _summaries(
        self, units: Sequence[Unit], years: Sequence[int]
    ) -> Iterator[tuple[int, pd.DataFrame]]:
        """Each place is worked out once, and a sum is let go when its last member is in."""
        waiting = [set(unit.members) for unit in units]
        sums: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for place in dict.fromkeys(place for unit in units for place in unit.members):
            missing, people = self._of_place(place, years)
            for number in [number for number, left in enumerate(waiting) if place in left]:
                so_far = sums.get(number, (0, 0))
                sums[number] = so_far[0] + missing, so_far[1] + people
                waiting[number].remove(place)
                if not waiting[number]:
                    yield number, self._rows(units[number], years, *sums.pop(number))

    def _missing_girls(self, place: str) -> np.ndarray:
        """Over (never born or died, cohort, draw), with the draws paired as in the account."""
        never_born = self._never_born(place, None)[self._counted]
        if np.isnan(never_born).all():
            self.unassessed.add(place)
            never_born = never_born[:, :1]  # One draw of nothing serves for all.
        died = np.zeros((len(self.cohorts), never_born.shape[1]))
        if self.account and place in self.account.places.index:
            deaths = self.account.died_in_excess(place)
            died = np.zeros((len(self.cohorts), deaths.shape[1]))
            died[np.isin(self.cohorts, self.account.years)] = deaths
        paired = np.arange(died.shape[1]) % never_born.shape[1]
        return np.array([np.nan_to_num(never_born[:, paired]), died])

    def _of_place(self, place: str, years: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Missing women over (year, part, age, draw), and people over (year, sex, age).

        The ages are the five-year groups, and then the sum weighted by first marriages.
        """
        girls = self._missing_girls(place)
        of_women, of_men = (np.vstack([_IN_GROUP, ages]) for ages in (self._brides, self._grooms))
        missing = np.zeros((len(years), 2, len(of_women), girls.shape[-1]))
        for at, year in enumerate(years if girls.any() else ()):
            missing[at] = of_women @ cohort_survival(place, year, self.cohorts) @ girls
        people = [
            [of_women @ population(place, "female", year), of_men @ population(place, "male", year)]
            for year in years
        ]
        return missing, np.array(people)

    def _rows(
        self, unit: Unit, years: Sequence[int], missing: np.ndarray, people: np.ndarray
    ) -> pd.DataFrame:
        by_age, brides = missing[:, :, :-1].sum(axis=1), missing[:, :, -1:].sum(axis=1)
        women, men = people[:, 0, -1, None, None], people[:, 1, -1, None, None]
        draws = [
            by_age.sum(axis=1, keepdims=True),
            by_age,
            missing[:, :, :-1].sum(axis=2),
            100 * men / (women + 0 * brides),
            100 * men / (women + brides),
        ]
        tail = (1 - self.births.level) / 2
        drawn = np.quantile(np.concatenate(draws, axis=1), [0.5, tail, 1 - tail], axis=-1)
        known = np.tile(people[:, :, :-1].reshape(len(years), -1), (3, 1, 1))
        summary = np.concatenate([drawn, known], axis=-1).reshape(3, -1)
        age, quantity = np.tile(np.transpose(_ROWS), len(years))
        summary = np.where(age == "marriage", summary.round(2), summary.round()) + 0.0
        if self.unassessed >= set(unit.members):
            summary[:, quantity == "never_born"] = np.nan
        labels = {"place": unit.place, "name": unit.name, "year": np.repeat(years, len(_ROWS))}
        figures = dict(zip(("median", "lower", "upper"), summary, strict=True))
        return pd.DataFrame(labels | {"age": age, "quantity": quantity} | figures)
