"""Draws of a place's states given its rows and each draw of the hyperparameters."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from srbmodel.models.mortality import pair_chain
from srbmodel.models.mortality.cohort import MODELLED_AGES
from srbmodel.models.mortality.design import totals_in
from srbmodel.models.mortality.paths import Hierarchy, States
from srbmodel.models.mortality.tangent import Tangent

_FEWEST_SWEEPS, _MOST_SWEEPS = 3, 30
_ROW_SWEEPS_PER_DRAW = 4000
_PILOT_DRAWS = 20


def sweeps_for(rows: pd.DataFrame) -> int:
    """Sweeps for each draw. A fit of many rows needs few, since its draws differ little."""
    return int(np.clip(_ROW_SWEEPS_PER_DRAW // max(len(rows), 1), _FEWEST_SWEEPS, _MOST_SWEEPS))


def draw_states(
    rows: pd.DataFrame, hierarchy: Hierarchy, chains: int, sweeps: int, rng: np.random.Generator
) -> States:
    """The states of the place with these rows.

    Each chain of hyperparameters is followed by a Markov chain of its own, from a fresh start, so
    R-hat shows if these fail to mix.
    """
    followed = pair_chain.follow(
        *chain_input(rows, hierarchy, rng), len(hierarchy.nu) // chains, sweeps, rng
    )
    under5 = np.flatnonzero(rows["age"] == "under5")
    _, one_per_year = np.unique(rows["year"].to_numpy()[under5], return_index=True)
    return followed.multipliers[:, under5[one_per_year]].T


def chain_input(
    rows: pd.DataFrame, hierarchy: Hierarchy, rng: np.random.Generator
) -> tuple[pair_chain.Rows, pair_chain.Draws]:
    """One place's `model_rows`, with tangents at a pilot's draw, and the hyperparameters."""
    expected = np.stack(
        [hierarchy.curves[age].log_ratio(rows[age].to_numpy()).T for age in MODELLED_AGES], axis=-1
    )
    sigma_level = np.column_stack([hierarchy.sigma_level[age] for age in MODELLED_AGES])
    ar1 = hierarchy.ar1
    by_draw = expected, hierarchy.noise(rows).T, sigma_level, ar1.rho, ar1.sigma_eps, hierarchy.nu
    draws = pair_chain.Draws(*map(_plain, by_draw))
    first = pair_chain.Draws(*(values[:_PILOT_DRAWS] for values in draws))
    pilot = pair_chain.follow(_at(rows, expected.mean(axis=0)), first, _PILOT_DRAWS, 1, rng)
    return _at(rows, (first.expected + pilot.multipliers).mean(axis=0)), draws


def _at(rows: pd.DataFrame, log_ratios: np.ndarray) -> pair_chain.Rows:
    years = rows["year"].to_numpy()
    values = rows["log_ratio"], *Tangent.at(rows, log_ratios), np.column_stack(totals_in(rows))
    under5 = np.array(rows["age"] == "under5", bool)
    return pair_chain.Rows(np.diff(years, prepend=years[0]), under5, *map(_plain, values))


def _plain(values: ArrayLike) -> np.ndarray:
    """Arrays of one kind, or Numba would compile the chain anew for each."""
    return np.array(values, float, order="C")
