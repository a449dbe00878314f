"""Judge a whole fit: its hyperparameters, its sampler, and every figure that it reports."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.inference import diagnostics
from srbmodel.inference.draws import SAMPLE, summarise
from srbmodel.inference.engine import Arrays
from srbmodel.inference.priors import flatten

_ARVIZ_NAMES = {
    "lp__": "lp",
    "divergent__": "diverging",
    "n_leapfrog__": "n_steps",
    "treedepth__": "tree_depth",
    "energy__": "energy",
}


def parameter_table(parameters: xr.Dataset, level: float) -> pd.DataFrame:
    """A row per hyperparameter. A fixed one has no diagnostics."""
    flat = flatten(parameters)
    return summarise(flat, level, rhat=False).assign(**diagnostics.diagnose(flat.values))


def sample_stats(fits: Mapping[str, Arrays], like: xr.Dataset) -> xr.Dataset:
    """The statistics of each sampled stage, under ArviZ's names."""
    coords = {name: like[name].values for name in SAMPLE}
    statistics = xr.Dataset(coords={**coords, "stage": np.array(list(fits), dtype=str)})
    for stan_name, name in _ARVIZ_NAMES.items():
        values = np.empty([*(like.sizes[dimension] for dimension in SAMPLE), len(fits)])
        for stage, fit in enumerate(fits.values()):
            values[..., stage] = fit[stan_name]
        statistics[name] = ((*SAMPLE, "stage"), values)
    return statistics.assign(diverging=statistics["diverging"] > 0)


def judge(
    tables: Mapping[str, pd.DataFrame], divergences: int, other_problems: list[str]
) -> dict[str, Any]:
    """The convergence keys of run.json. Every table with an `rhat` column is judged."""
    parameters = tables["parameters"].dropna(subset="rhat").set_index("parameter")
    reported = pd.Series(
        {name: t["rhat"].max() for name, t in tables.items() if "rhat" in t},
        dtype=float,
    ).drop("parameters")
    rhat, ess = parameters["rhat"], parameters["ess_bulk"]

    problems = list(other_problems)
    if rhat.max() > diagnostics.MAX_PARAMETER_RHAT:
        limit = diagnostics.MAX_PARAMETER_RHAT
        problems.append(f"R-hat of {rhat.idxmax()} is {rhat.max():.3f} (limit {limit})")
    if ess.min() < diagnostics.MIN_BULK_ESS:
        needed = diagnostics.MIN_BULK_ESS
        problems.append(f"{ess.idxmin()} has {ess.min():.0f} effective draws (needs {needed})")
    if reported.max() > diagnostics.MAX_REPORTED_RHAT:
        limit = diagnostics.MAX_REPORTED_RHAT
        problems.append(
            f"R-hat in {reported.idxmax()}.csv reaches {reported.max():.3f} (limit {limit})"
        )
    if divergences:
        problems.append(f"divergent transitions: {divergences}")
    return {
        "converged": not problems,
        "problems": problems,
        "max_rhat": _plain(rhat.max()),
        "min_ess": _plain(ess.min()),
        "max_reported_rhat": _plain(reported.max()),
        "divergences": divergences,
    }


def _plain(value: float) -> float | None:
    """JSON has neither NaN nor infinity."""
    return None if np.isnan(value) else float(min(value, np.finfo(float).max))
