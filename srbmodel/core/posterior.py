"""What a fitted model hands over."""

from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from srbmodel.inference.priors import Priors


@dataclass(frozen=True)
class PosteriorDraws:
    """What a stored run keeps of a fit.

    parameters
        The hyperparameters over (chain, draw). Convergence is judged on all of them.
    draws
        Quantities by place and year, for a subset of the same draw numbers.
    """

    parameters: xr.Dataset
    draws: xr.Dataset


@dataclass(frozen=True)
class Posterior(PosteriorDraws):
    """A fit, before it is summarised.

    notes
        What a reader of the results must know, as sentences.
    problems
        Reasons, beyond R-hat and divergences, why the fit must not count as converged.
    details
        Further diagnostics, as plain values, for run.json.
    """

    priors: Priors
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
