"""Fit literal_births.stan, and label its draws like those of the staged fit."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from evidence.calibration.replicate import at_rows
from srbmodel.core.inputs import FIRST_YEAR, Inputs
from srbmodel.inference.draws import SAMPLE
from srbmodel.inference.engine import Arrays
from srbmodel.inference.sampler import Sampler
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.inflation.likelihood import linearise
from srbmodel.models.births.inflation.start_years import start_priors
from srbmodel.models.births.inflation.trapezoid import TRAPEZOID
from srbmodel.models.births.parameters import births_priors
from srbmodel.models.births.schema import BIRTHS_SOURCE_TYPES

PROGRAM = Path(__file__).with_name("literal_births.stan")
YEARS = np.arange(FIRST_YEAR, 2023)


def literal_data(inputs: Inputs, config: BirthsConfig) -> dict[str, Any]:
    places, rows = inputs.places, inputs.observations
    priors = births_priors(config, places).table().set_index("parameter").astype(float)
    at_risk = places.index[places["at_risk"]]
    starts = start_priors(inputs.covariates, list(at_risk), config).values()
    place, risk = places.index.get_indexer(rows["place"]), at_risk.get_indexer(rows["place"])
    return {
        "n_hyper": len(priors),
        "lowest": priors["value"].fillna(priors["lower"]).to_numpy(),
        "highest": priors["value"].fillna(priors["upper"]).to_numpy(),
        "centre": priors["mean"].fillna(0).to_numpy(),
        "precision": (priors["sd"] ** -2).fillna(0).to_numpy(),
        "n_places": len(places),
        "n_years": len(YEARS),
        "region": pd.factorize(places["region"], sort=True)[0] + 1,
        "n_risk": len(at_risk),
        "start_centre": np.array([start.centre for start in starts]),
        "start_earliest": np.array([start.earliest for start in starts]),
        "n_rows": len(rows),
        "place": place + 1,
        "cell": (rows["year"].to_numpy(int) - FIRST_YEAR) * len(places) + place + 1,
        "source": pd.Index(BIRTHS_SOURCE_TYPES).get_indexer(rows["source_type"]) + 1,
        "year": rows["year"].to_numpy(float),
        "log_srb": np.log(rows["srb"].to_numpy(float)),
        "sampling_variance": rows["se_log"].to_numpy(float) ** 2,
        "n_risk_rows": int((risk >= 0).sum()),
        "risk_row": np.flatnonzero(risk >= 0) + 1,
        "risk": risk[risk >= 0] + 1,
        "rows_of_risk": np.eye(len(at_risk))[:, risk[risk >= 0]],
    }


def starting_point(data: dict[str, Any], truth: xr.Dataset) -> Arrays:
    """At the true trapezoids, for NUTS does not cross between their modes; else at the centre."""
    return {
        "share": np.full(data["n_hyper"], 0.5),
        "baseline_score": np.zeros(data["n_places"]),
        "innovation": np.zeros(data["n_places"] * data["n_years"]),
        "probability_score": np.zeros(data["n_risk"]),
        **{part: truth[part].values.ravel() for part in TRAPEZOID},
    }


def fit_literal(
    inputs: Inputs, config: BirthsConfig, truth: xr.Dataset, sampler: Sampler
) -> xr.Dataset:
    data, places = literal_data(inputs, config), inputs.places
    starts = [starting_point(data, truth)] * sampler.chains
    fit = sampler.sample("literal", PROGRAM, data, starts, dense=False)
    probability = special.expit(fit["log_odds"])
    inflated = sampler.rng("indicators").random(probability.shape) < probability
    by_risk = {part: fit[part] for part in TRAPEZOID} | {
        "probability": probability,
        "inflated": inflated,
    }
    path = fit["path"].reshape(sampler.chains, sampler.draws, len(YEARS), len(places))
    draws = xr.Dataset(
        {
            "path": ((*SAMPLE, "year", "place"), path),
            "national_baseline": ((*SAMPLE, "place"), fit["baseline"]),
            "omega": ((*SAMPLE, "source_type"), fit["hyper"][..., 2:7]),
            **{name: ((*SAMPLE, "risk_place"), values) for name, values in by_risk.items()},
        },
        coords={
            "year": YEARS,
            "place": list(places.index),
            "risk_place": list(places.index[places["at_risk"]]),
            "source_type": list(BIRTHS_SOURCE_TYPES),
        },
    )
    end = draws["start"] + draws["rise"] + draws["flat"] + draws["fall"]
    rising = (draws["year"] - draws["start"]) / draws["rise"]
    reached = np.minimum(rising, (end - draws["year"]) / draws["fall"]).clip(0, 1)
    draws["inflation"] = draws["inflated"] * draws["height"] * reached
    return draws.assign(srb=draws["national_baseline"] * np.exp(draws["path"]) + _added(draws))


def linearised_weights(draws: xr.Dataset, inputs: Inputs) -> np.ndarray:
    """Weights (chain, draw) that turn literal draws into draws of the linearised model.

    The same draws then stand for both, so that Monte Carlo error does not hide their difference.
    """
    rows, cell = inputs.observations, {"place": "place", "year": "year"}
    log_srb = np.log(rows["srb"].to_numpy())
    omega = at_rows(draws["omega"], inputs, source_type="source_type").values
    variance = rows["se_log"].to_numpy() ** 2 + omega**2
    srb, path, inflation = (
        at_rows(values, inputs, **cell).values
        for values in (draws["srb"], draws["path"], _added(draws))
    )
    baseline = at_rows(draws["national_baseline"], inputs, place="place").values
    residual, stretched, log_jacobian = linearise(log_srb, variance, baseline, inflation)
    linear = stats.norm.logpdf(residual, path, np.sqrt(stretched)) + log_jacobian
    literal = stats.norm.logpdf(log_srb, np.log(srb), np.sqrt(variance))
    return special.softmax((linear - literal).sum(axis=-1))


def _added(draws: xr.Dataset) -> xr.DataArray:
    """The inflation of every place, at risk or not."""
    inflation = draws["inflation"].rename(risk_place="place")
    return inflation.reindex(place=draws["place"], fill_value=0.0)
