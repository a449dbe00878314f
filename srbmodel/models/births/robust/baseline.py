"""Stage M1 of the robust variant: the natural ratio, and the errors of the rows that show it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.inference.hyperparameters import sample_hyperparameters, sketch_hyperparameters
from srbmodel.inference.priors import Priors
from srbmodel.inference.sampler import Sampler
from srbmodel.models.births.baseline import in_filter_order
from srbmodel.models.births.robust.errors import LARGEST_REGISTER_ERROR
from srbmodel.models.births.rows import REGISTER, Rows

PROGRAM = "births/robust_baseline"
_GUESSES = {
    "rho": 0.9,
    "sigma_eps": 0.003,
    "omega": 0.02,
    "sigma_baseline": 0.01,
    "register_scale": 0.002,
    "gross_share": 0.01,
    "gross_sd": 0.05,
}


def stan_input(
    rows: Mapping[str, Rows], regions: pd.Series, priors: Priors
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The data of robust_baseline.stan, and a guess at its parameters other than `raw`."""
    layout, ordered = in_filter_order(rows)
    region_names = pd.Index(priors.parameters["baseline"]["region"])
    is_register = ordered.source == REGISTER
    registers = pd.Index(np.unique(layout.series[is_register]))
    register = np.where(is_register, registers.get_indexer(layout.series), len(registers))
    data = {
        **priors.stan_data(),
        **layout.stan_data(),
        "log_srb": ordered.log_srb,
        "sampling_variance": ordered.sampling_variance,
        "n_sources": len(priors.parameters["omega"]["source_type"]),
        "source": ordered.source + 1,
        "n_regions": len(region_names),
        "region": region_names.get_indexer(regions[layout.labels]) + 1,
        "n_registers": len(registers),
        "register": register + 1,
        "largest_register_error": LARGEST_REGISTER_ERROR,
    }
    return data, {"register_score": np.zeros(len(registers))}


def fit_baseline_stage(
    rows: Mapping[str, Rows], regions: pd.Series, priors: Priors, sampler: Sampler
) -> xr.Dataset:
    """Draws of the stage's hyperparameters; with no rows or nothing to learn, from the priors."""
    if not any(rows.values()) or not priors.start().size:
        return priors.draw(sampler.chains, sampler.draws, sampler.rng("M1"))
    data, others = stan_input(rows, regions, priors)
    rough = sketch_hyperparameters(sampler, PROGRAM, data, priors, _GUESSES, others)
    fit = sample_hyperparameters(sampler, "M1", PROGRAM, data, priors, rough, others)
    return priors.label(fit["free"])
