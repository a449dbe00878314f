"""What the three JAGS models share: priors from ours, and states in years with rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from srbmodel.inference.priors import Prior, Priors

_MODELS = Path(__file__).parent / "models"
_START_SCATTER = 0.2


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


def model_source(name: str, priors: Priors) -> str:
    """A file of models/, with these priors written in."""
    lines = [_statement(e, priors.by_name[ours]) for ours, e in jags_elements(priors).items()]
    text = (_MODELS / f"{name}.jags").read_text(encoding="utf-8")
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
