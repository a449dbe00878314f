"""The published births model without inflations, as JAGS takes it: priors, data and starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evidence.benchmark.jags import JagsModel
from evidence.benchmark.problems import Problem
from srbmodel.inference.priors import Prior, Priors
from srbmodel.models.births.config import baseline_parameters, births_priors

CHAINS = 2
_SOURCE = Path(__file__).with_name("baseline.jags")
_START_SCATTER = 0.2


def jags_model(problem: Problem) -> JagsModel:
    rows, places = problem.inputs.observations, problem.inputs.places
    priors = births_priors(problem.births_config, places).select(
        *baseline_parameters(problem.births_config.settings)
    )
    states = States.of(rows, "place")
    regions = pd.Index(priors.parameters["baseline"]["region"])
    sources = pd.Index(priors.parameters["omega"]["source_type"])
    data = {
        **states.gap_table(),
        **states.layout(),
        "n_rows": len(rows),
        "log_srb": np.log(rows["srb"]),
        "row_state": states.number(rows),
        "n_cells": len(problem.cells),
        "cell_state": states.number(problem.cells),
        "n_regions": len(regions),
        "region": regions.get_indexer(places["region"][states.series["place"]]) + 1,
        "sampling_variance": rows["se_log"] ** 2,
        "source": sources.get_indexer(rows["source_type"]) + 1,
    }
    omega = [0.04 if p.value is None else np.nan for p in priors.select("omega").by_name.values()]

    def start(rng: np.random.Generator) -> dict[str, Any]:
        guess = {"rho": 0.9} | scattered({"sigma_eps": 0.0035, "sigma_baseline": 0.008}, rng)
        level = np.log(1.05) + rng.normal(0, guess["sigma_baseline"], len(states.series))
        path = states.wander(guess["rho"], guess["sigma_eps"], rng)
        state = level[states.is_first.cumsum() - 1] + path
        return guess | {"omega": omega, "level": level, "state": state}

    cells = {f"cell[{k}]": cell for k, cell in enumerate(problem.cell_names, 1)}
    starts = [start(np.random.default_rng(chain)) for chain in range(CHAINS)]
    return JagsModel(model_source(priors), data, starts, free_elements(priors) | cells)


def jags_elements(priors: Priors) -> dict[str, str]:
    """JAGS's name for each of our hyperparameters, such as omega[3] for omega[DHS]."""
    return {
        name: f"{family}[{position}]" if labels else family
        for family, labels in priors.parameters.items()
        for position, name in enumerate(priors.select(family).by_name, 1)
    }


def free_elements(priors: Priors) -> dict[str, str]:
    """Our name for each JAGS element that is not fixed."""
    elements = jags_elements(priors).items()
    return {element: name for name, element in elements if priors.by_name[name].value is None}


def model_source(priors: Priors) -> str:
    """baseline.jags, with these priors written in."""
    lines = [_statement(e, priors.by_name[ours]) for ours, e in jags_elements(priors).items()]
    text = _SOURCE.read_text(encoding="utf-8")
    return text.replace("# PRIORS", "\n  ".join(lines))


def _statement(element: str, prior: Prior) -> str:
    if prior.value is not None:
        return f"{element} <- {prior.value}"
    if prior.sd is not None:
        return (
            f"{element} ~ dnorm({prior.mean}, pow({prior.sd}, -2)) T({prior.lower}, {prior.upper})"
        )
    if prior.shape is not None:
        bounds = f"{prior.upper**-2}, {prior.lower**-2 if prior.lower else ''}"
        return (
            f"precision_{element} ~ dgamma({prior.shape}, {prior.rate}) T({bounds})\n"
            f"  {element} <- pow(precision_{element}, -0.5)"
        )
    return f"{element} ~ dunif({prior.lower}, {prior.upper})"


def scattered(guesses: Mapping[str, float], rng: np.random.Generator) -> dict[str, float]:
    """One chain's starting values, about a fifth away from the guesses."""
    return {name: guess * rng.lognormal(0, _START_SCATTER) for name, guess in guesses.items()}


@dataclass(frozen=True)
class States:
    """One state for each series and year with rows. `table` is sorted, with `year` last."""

    table: pd.DataFrame

    @classmethod
    def of(cls, rows: pd.DataFrame, *series: str) -> "States":
        columns = [*series, "year"]
        return cls(rows[columns].drop_duplicates().sort_values(columns, ignore_index=True))

    @property
    def is_first(self) -> np.ndarray:
        return ~self.table.drop(columns="year").duplicated().to_numpy()

    @property
    def series(self) -> pd.DataFrame:
        return self.table[self.is_first]

    @property
    def gap(self) -> np.ndarray:
        """Years since the series' previous state; 1 where there is none."""
        return np.where(self.is_first, 1, self.table["year"].diff()).astype(int)

    def number(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's state, counted from 1."""
        wanted = pd.MultiIndex.from_frame(rows[self.table.columns])
        return pd.MultiIndex.from_frame(self.table).get_indexer(wanted) + 1

    def layout(self) -> dict[str, Any]:
        first = np.flatnonzero(self.is_first) + 1
        last = np.append(first[1:] - 1, len(self.table))
        return {"n_series": len(first), "first": first, "last": last}

    def gap_table(self) -> dict[str, Any]:
        gaps, position = np.unique(self.gap, return_inverse=True)
        return {"n_gaps": len(gaps), "gaps": gaps, "gap": position + 1}

    def wander(self, rho: float, sigma_eps: float, rng: np.random.Generator) -> np.ndarray:
        """AR(1) paths to start from. Flat ones would drag sigma_eps towards zero."""
        carry = np.where(self.is_first, 0, rho**self.gap)
        path = rng.normal(0, sigma_eps * np.sqrt((1 - carry**2) / (1 - rho**2)))
        for position in range(1, len(path)):
            path[position] += carry[position] * path[position - 1]
        return path
