"""Draw data from the model as it is written, with none of the fit's short cuts."""

from dataclasses import replace

import numpy as np
import xarray as xr

from srbmodel.core.inputs import AGES, Inputs
from srbmodel.inference.draws import SAMPLE
from srbmodel.inference.truncated import TruncatedT3
from srbmodel.models.mortality.cohort import Totals, under5_ratio
from srbmodel.models.mortality.curves import curves_of, label_splines
from srbmodel.models.mortality.design import Overrides, model_rows, resolve_priors, spline_bases
from srbmodel.models.mortality.levels import HIGHEST_LEVEL
from srbmodel.models.mortality.predictive import predict_ratios


def draw_prior(design: Inputs, overrides: Overrides | None, rng: np.random.Generator) -> xr.Dataset:
    """One draw of the hyperparameters for these rows, labelled as those of a fit."""
    rows = model_rows(design)
    bases = spline_bases(rows)
    parameters = resolve_priors(list(rows["error_group"].unique()), overrides).draw(1, 1, rng)
    coefficients = []
    for age, basis in bases.items():
        own = parameters.sel(age=age)
        line = basis.line() @ [own["curve_level"].item(), own["curve_slope"].item()]
        differences = rng.normal(0, own["sigma_curve"].item(), basis.size - 2)
        coefficients.append(line + basis.from_second_differences() @ differences)
    return parameters.assign(spline=label_splines(bases, np.concatenate(coefficients)[None, None]))


def simulate(
    parameters: xr.Dataset, design: Inputs, rng: np.random.Generator
) -> tuple[Inputs, xr.DataArray]:
    """The design with new observed ratios, and the true ratios over (place, age, year).

    `parameters` hold one chain of one draw.
    """
    covariates = design.covariates.transpose("place", "year")
    totals = Totals.of(covariates)
    known = np.isfinite(totals.infant)
    ratios = []
    for age, curve in curves_of(parameters).items():
        log_ratio = _log_multipliers(parameters.sel(age=age), known.shape, rng)
        log_ratio[known] += curve.log_ratio(getattr(totals, age)[known])[:, 0]
        ratios.append(np.where(known, np.exp(log_ratio), np.nan))
    ratios.append(under5_ratio(totals, *ratios))

    coords = {"place": covariates["place"], "age": list(AGES), "year": covariates["year"]}
    truth = xr.DataArray(np.stack(ratios, axis=1), coords, list(coords))
    as_draws = truth.expand_dims({name: parameters[name].values for name in SAMPLE})
    observed = predict_ratios(
        parameters, as_draws.to_dataset(name="ratio"), design.observations, rng
    )
    observations = design.observations.assign(ratio=observed.values.ravel().astype(float))
    return replace(design, observations=observations), truth


def _log_multipliers(
    parameters: xr.Dataset, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """One age's levels plus their AR(1) paths, over (place, year)."""
    rho, sigma_eps = parameters["rho"].item(), parameters["sigma_eps"].item()
    paths = rng.normal(0, sigma_eps, shape)
    paths[:, 0] /= np.sqrt(1 - rho**2)
    for year in range(1, shape[1]):
        paths[:, year] += rho * paths[:, year - 1]
    levels = TruncatedT3(0, parameters["sigma_level"].item(), upper=HIGHEST_LEVEL)
    return paths + levels.draw((shape[0], 1), rng)
