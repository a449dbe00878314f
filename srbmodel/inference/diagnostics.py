"""R-hat and effective sample size, and the standard that a fit must meet."""

import warnings
from types import ModuleType

import numpy as np
import xarray as xr

MAX_PARAMETER_RHAT = 1.01
MAX_REPORTED_RHAT = 1.02
MIN_BULK_ESS = 400
MIN_EFFECTIVE_PARTICLES = 50


def import_arviz() -> ModuleType:
    """ArviZ, without the notice about its next version that 0.23 prints on import."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def diagnose(draws: np.ndarray) -> dict[str, np.ndarray]:
    """ArviZ's `rhat`, `ess_bulk` and `ess_tail` of (chain, draw, quantity); NaN for constants."""
    arviz = import_arviz()
    varies = np.ptp(draws, axis=(0, 1)) != 0
    result = {name: np.full(len(varies), np.nan) for name in ("rhat", "ess_bulk", "ess_tail")}
    if varies.any():
        dataset = xr.Dataset({"value": (("chain", "draw", "quantity"), draws[..., varies])})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            found = {
                "rhat": arviz.rhat(dataset),
                "ess_bulk": arviz.ess(dataset, method="bulk"),
                "ess_tail": arviz.ess(dataset, method="tail", prob=(0.05, 0.95)),
            }
        # A diagnostic that cannot be calculated must not read as a pass.
        for name, values in found.items():
            worst = np.inf if name == "rhat" else 0.0
            result[name][varies] = np.nan_to_num(values["value"].values, nan=worst, posinf=np.inf)
    return result


def has_converged(draws: np.ndarray) -> bool:
    """Whether every hyperparameter of (chain, draw, parameter) meets the standard."""
    found = diagnose(draws)
    return not ((found["rhat"] > MAX_PARAMETER_RHAT) | (found["ess_bulk"] < MIN_BULK_ESS)).any()
