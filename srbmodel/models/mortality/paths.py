"""Exact draws of each place's ratios in every year, given draws of the hyperparameters."""

from collections.abc import Callable, Sized
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import AGES, Inputs
from srbmodel.inference.ar1 import Ar1
from srbmodel.inference.draws import SAMPLE, pooled
from srbmodel.inference.parallel import run_with_progress
from srbmodel.inference.sampler import Sampler
from srbmodel.models.mortality.cohort import MODELLED_AGES, Totals, under5_ratio
from srbmodel.models.mortality.curves import Curve, curves_of
from srbmodel.models.mortality.design import Overrides
from srbmodel.models.mortality.levels import draw_level
from srbmodel.models.mortality.predictive import noise_variance

States = np.ndarray
"""A place's log multipliers over (age, year, draw), in the years of its under-five rows."""


@dataclass(frozen=True)
class Hierarchy:
    """What places share. Each array runs over the draws of all chains."""

    ar1: Ar1
    curves: dict[str, Curve]
    sigma_level: dict[str, np.ndarray]
    non_sampling_variance: dict[str, np.ndarray]
    nu: np.ndarray

    @classmethod
    def of(
        cls,
        parameters: xr.Dataset,
        rows: pd.DataFrame,
        rng: np.random.Generator,
        overrides: Overrides | None = None,
    ) -> "Hierarchy":
        return cls(
            Ar1(pooled(parameters["rho"]), pooled(parameters["sigma_eps"])),
            curves_of(parameters),
            {age: pooled(parameters["sigma_level"].sel(age=age)) for age in MODELLED_AGES},
            noise_variance(parameters, rows["error_group"], rng, overrides),
            pooled(parameters["nu"]),
        )

    def noise(self, rows: pd.DataFrame) -> np.ndarray:
        """The squared scale of both errors, over (row, draw)."""
        non_sampling = np.array(
            [self.non_sampling_variance[group] for group in rows["error_group"]]
        )
        return rows[["sampling_variance"]].to_numpy() + non_sampling.reshape(-1, len(self.nu))

    def residual(self, rows: pd.DataFrame, age: str) -> np.ndarray:
        """How far rows of one age lie above its curve on the log scale, over (row, draw)."""
        return rows[["log_ratio"]].to_numpy() - self.curves[age].log_ratio(rows[age].to_numpy())


def draw_ratios(
    inputs: Inputs,
    rows: pd.DataFrame,
    hierarchy: Hierarchy,
    states_of: Callable[[str, pd.DataFrame], States],
    like: xr.Dataset,
    sampler: Sampler,
) -> xr.Dataset:
    """`ratio` over (chain, draw, place, age, year), NaN in years without totals.

    `states_of(place, its rows)` is asked about each place that has under-five rows.
    """
    places, years = inputs.places.index, inputs.covariates["year"].values
    ratio = np.empty((len(places), len(AGES), len(years), len(hierarchy.nu)), np.float32)
    rows_of = dict(list(rows.groupby("place")))

    def fill(number: int, advance: Callable[[int], None]) -> None:
        place = places[number]
        own = rows_of.get(place, rows.iloc[:0])
        states = states_of(place, own) if (own["age"] == "under5").any() else None
        totals = Totals.of(inputs.covariates.sel(place=place))
        known = np.isfinite(totals.infant)
        totals = totals.select(known)
        ratios = []
        for index, age in enumerate(MODELLED_AGES):
            exact = None if states is None else states[index]
            rng = sampler.rng("path", place, age)
            path = _draw_log_multiplier(own, age, exact, years, hierarchy, rng)[known]
            expected = hierarchy.curves[age].log_ratio(getattr(totals, age))
            ratios.append(np.exp(path + expected.astype(np.float32)))
        ratios.append(under5_ratio(totals.as_columns(np.float32), *ratios))
        ratio[number][:, ~known] = np.nan
        for index, values in enumerate(ratios):
            ratio[number, index, known] = values
        advance(1)

    with sampler.timed("paths"):
        run_with_progress(
            "Drawing each place", fill, range(len(places)), len(places), sampler.cores
        )
    sample = {name: like[name].values for name in SAMPLE}
    coords: dict[str, Sized] = {"place": list(places), "age": list(AGES), "year": years, **sample}
    shape = [len(labels) for labels in coords.values()]
    # Draws stay fastest in memory, which the summaries need.
    draws = xr.Dataset({"ratio": (list(coords), ratio.reshape(shape))}, coords=coords)
    return draws.transpose(*SAMPLE, ...)


def _draw_log_multiplier(
    rows: pd.DataFrame,
    age: str,
    states: np.ndarray | None,
    years: np.ndarray,
    hierarchy: Hierarchy,
    rng: np.random.Generator,
) -> np.ndarray:
    """One age's level and then its path, given its rows and its states, over (year, draw)."""
    direct = rows[rows["age"] == age]
    at = direct["year"].to_numpy()
    residual, noise = hierarchy.residual(direct, age), hierarchy.noise(direct)
    if states is not None:
        at = np.r_[at, np.unique(rows.loc[rows["age"] == "under5", "year"])]
        order = np.argsort(at, kind="stable")
        residual = np.r_[residual, states][order]
        noise = np.r_[noise, np.zeros_like(states)][order]
        at = at[order]
    ar1 = hierarchy.ar1
    level = draw_level(ar1.level_terms(at, residual, noise), hierarchy.sigma_level[age], rng)
    path = ar1.draw_path(at - years[0], residual - level, noise, (len(years), len(level)), rng)
    return path + level.astype(np.float32)
