"""One fit of a validation: the usual fit, on the training rows, summarised in its worker."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.config.run import RunConfig
from srbmodel.core.inputs import Inputs
from srbmodel.core.posterior import Posterior
from srbmodel.core.registry import model_named
from srbmodel.core.schema import Schema
from srbmodel.inference.configured import make_sampler
from srbmodel.inference.draws import pooled, summarise
from srbmodel.inference.quantiles import row_quantiles
from srbmodel.runs import convergence
from srbmodel.validation.scores import CRPS_SHARES, INNER_LEVEL
from srbmodel.validation.splits import Split

BIRTH = "birth"
_KNOWN_IN_ADVANCE = ["place", "year_from", "year_to", "year", "age", "source_type", "se_log"]


@dataclass(frozen=True)
class FitJob:
    """All that a fit may know. The `test` rows lack their ratios, so these cannot leak into it."""

    training: Inputs
    test: pd.DataFrame
    config: RunConfig
    last_estimate: int | None
    """The last year of the true ratios to summarise, if any are wanted."""


@dataclass(frozen=True)
class FitOutcome:
    """Medians and intervals of the test rows and of the true ratios, and the fit's diagnostics."""

    predicted: pd.DataFrame
    estimates: pd.DataFrame
    quantiles: np.ndarray
    """Of each test row's prediction, at `CRPS_SHARES`."""
    diagnostics: dict[str, Any]


def make_job(inputs: Inputs, rows: pd.DataFrame, split: Split, config: RunConfig) -> FitJob:
    """The job of a split, without the places and stages that it does not need."""
    used, places = rows.loc[split.training.union(split.test)], inputs.places
    # A place without rows changes nothing, but a config may name the prior of its region.
    places = places[places.index.isin(used["place"]) | ~places["region"].duplicated()]
    if "at_risk" in places and not used["at_risk"].any():
        places = places.assign(at_risk=False)
    observations = inputs.observations.loc[split.training].reset_index(drop=True)
    training = Inputs(places, observations, inputs.excluded.iloc[:0], inputs.covariates)
    last_estimate = int(rows["year"].max()) if split.exercise in ("recent", "projection") else None
    return FitJob(training, rows.loc[split.test, _KNOWN_IN_ADVANCE], config, last_estimate)


def run_fit(job: FitJob) -> FitOutcome:
    started, config = time.perf_counter(), job.config
    model, sampler = model_named(config.model), make_sampler(config)
    posterior = model.to_score(model.fit(job.training, config, sampler))
    tables = {"parameters": convergence.parameter_table(posterior.parameters, config.output.level)}
    predicted = estimates = pd.DataFrame()
    quantiles = np.empty((0, len(CRPS_SHARES)), np.float32)
    if not job.test.empty:
        draws = model.predict(posterior, job.test, config, sampler.rng("prediction"))
        predicted = _intervals(draws, config).drop(columns="row").set_axis(job.test.index)
        quantiles = row_quantiles(pooled(draws), CRPS_SHARES).astype(np.float32, order="C")
        tables["predictions"] = predicted
    if job.last_estimate is not None:
        true = _true_ratios(posterior, model.schema).sel(year=slice(job.last_estimate))
        estimates = _intervals(true, config)
        tables["predictions"] = pd.concat([predicted, estimates])

    statistics = convergence.sample_stats(sampler.fits, posterior.parameters)
    verdict = convergence.judge(tables, int(statistics["diverging"].sum()), posterior.problems)
    verdict |= {"problems": "; ".join(verdict["problems"])}
    return FitOutcome(
        predicted, estimates, quantiles, verdict | {"seconds": time.perf_counter() - started}
    )


def _true_ratios(posterior: Posterior, schema: Schema) -> xr.DataArray:
    ratios = posterior.draws[schema.value]
    return ratios if schema.by_age else ratios.expand_dims(age=[BIRTH])


def _intervals(draws: xr.DataArray, config: RunConfig) -> pd.DataFrame:
    inner = summarise(draws, INNER_LEVEL, rhat=False)
    table = summarise(draws, config.output.level)
    return table.assign(lower_80=inner["lower"], upper_80=inner["upper"])
