"""srbmodel on a problem, from its inputs in memory to a path for every place and year."""

import time

import numpy as np
import pandas as pd
import xarray as xr

from evidence.benchmark.efficiency import Sampled, describe
from evidence.benchmark.plan import Plan
from evidence.benchmark.problems import Problem
from srbmodel.core.registry import model_named
from srbmodel.inference.engine import Arrays
from srbmodel.inference.jobs import source_digest
from srbmodel.inference.priors import flatten
from srbmodel.inference.sampler import make_sampler
from srbmodel.inference.summaries import SAMPLE


def measure_ours(plan: Plan, name: str, problem: Problem) -> Arrays:
    """The arrays of `compared_draws`, and `cpu_seconds`."""

    def measure() -> Arrays:
        model, started = model_named(problem.config.model), time.process_time()
        posterior = model.fit(problem.inputs, problem.config, make_sampler(problem.config))
        seconds = np.array(time.process_time() - started)
        compared = compared_draws(problem, posterior.parameters, posterior.draws)
        return compared | {"cpu_seconds": seconds}

    inputs = (problem.key, problem.config.sampling.model_dump(), source_digest())
    return plan.remember(f"{name}-ours", inputs, measure)


def compared_draws(problem: Problem, parameters: xr.Dataset, draws: xr.Dataset) -> Arrays:
    """Hyperparameters and reported quantities, which have fewer draws, under JAGS's names."""
    at = {name: xr.DataArray(list(labels), dims="cell") for name, labels in problem.cells.items()}
    ratios = draws["ratio" if problem.config.model == "mortality" else "srb"].load().sel(at)
    hyperparameters = flatten(parameters)
    return {
        "parameter_names": hyperparameters["parameter"].values.astype(str),
        "parameters": hyperparameters.values,
        "reported_names": np.array(problem.cell_names),
        "reported": ratios.transpose(*SAMPLE, ...).values,
    }


def as_sampled(found: Arrays, compared: pd.Index | None = None) -> Sampled:
    """Given the quantities of JAGS's side, only those count on ours."""
    quantities = pd.concat(
        [
            describe(found["parameter_names"].tolist(), found["parameters"]),
            describe(found["reported_names"].tolist(), found["reported"]),
        ]
    )
    quantities = quantities if compared is None else quantities.loc[compared]
    return Sampled(quantities, float(found["cpu_seconds"]))
