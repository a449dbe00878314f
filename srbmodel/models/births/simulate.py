"""The births model run forwards: from hyperparameters to true sex ratios and observations."""

from dataclasses import replace

import numpy as np
import xarray as xr

from srbmodel.core.inputs import FIRST_YEAR, Inputs
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.inflation.hierarchy import Hierarchy
from srbmodel.models.births.inflation.start_years import start_priors
from srbmodel.models.births.inflation.trapezoid import TRAPEZOID, inflation_in
from srbmodel.models.births.parameters import WANDER
from srbmodel.models.births.paths import YEARS
from srbmodel.models.births.robust.errors import RegisterErrors, draw_errors
from srbmodel.models.births.robust.periods import averaging, periods_of
from srbmodel.models.births.rows import source_positions


def simulate(
    parameters: xr.Dataset, design: Inputs, config: BirthsConfig, rng: np.random.Generator
) -> tuple[Inputs, xr.Dataset]:
    """`design` with an `srb` drawn for each of its rows, and the truth behind them.

    `parameters` is one draw, with chain and draw dimensions of length one. The truth has `srb` and
    `inflation` over (place, year), and `baseline`, `register_error`, `inflated` and the trapezoid
    over place. This is the literal model: it shares no filter or linearisation with the fit.
    Only places listed as at risk get an inflation.
    """
    one, places = parameters.isel(chain=0, draw=0), design.places
    norm = one["baseline"].sel(region=places["region"].to_numpy()).values
    shape = len(places)
    scatter = rng.standard_t(3, shape) if config.variant == "levels" else rng.standard_normal(shape)
    baseline = norm * np.exp(float(one["sigma_baseline"]) * scatter)

    rho = float(one["rho"])
    path = rng.normal(0, float(one["sigma_eps"]), (len(YEARS), len(places)))
    path[0] /= np.sqrt(1 - rho**2)
    for year in range(1, len(YEARS)):
        path[year] += rho * path[year - 1]

    trapezoids, inflated = _draw_inflations(parameters, design, config, rng)
    inflation = np.where(inflated, inflation_in(YEARS, trapezoids), 0.0)
    is_robust = config.variant == "robust"
    if is_robust:
        size, decay = np.nan_to_num(trapezoids[len(TRAPEZOID) :])
        inflation *= 1 + _draw_wander(size, decay, rng)
    srb = baseline * np.exp(path) + inflation

    rows = design.observations
    omega = one["omega"].values[source_positions(rows, one["source_type"].values.tolist())]
    place = places.index.get_indexer(rows["place"])
    register_error = np.full(shape, float(one["omega"].sel(source_type="VR")))
    if config.register_errors:
        register_error *= rng.standard_exponential(shape)
    if is_robust:
        own = RegisterErrors(float(one["register_scale"])).draw(shape, rng)
        register_error = np.hypot(register_error, own)
    omega = np.where(rows["source_type"] == "VR", register_error[place], omega)
    error = np.hypot(rows["se_log"].to_numpy(float), omega)
    if is_robust:
        true = (averaging(periods_of(rows)) * srb.T[place]).sum(axis=1)
        kind = (rows["source_type"] != "VR").to_numpy(int)
        bias = rng.normal(0, float(one["survey_bias_sd"]), shape)
        gross_share, gross_sd = one["gross_share"].values[kind], one["gross_sd"].values[kind]
        errors = kind * bias[place] + draw_errors(error**2, gross_share, gross_sd, rng)
        observed = true * np.exp(errors)
    else:
        true = srb[rows["year"].to_numpy(int) - FIRST_YEAR, place]
        observed = true * np.exp(rng.normal(0, error))
    truth = xr.Dataset(
        {
            "srb": (("place", "year"), srb.T),
            "inflation": (("place", "year"), inflation.T),
            "baseline": ("place", baseline),
            "register_error": ("place", register_error),
            "inflated": ("place", inflated),
            **{
                part: ("place", values) for part, values in zip(TRAPEZOID, trapezoids, strict=False)
            },
        },
        coords={"place": list(places.index), "year": YEARS},
    )
    if is_robust:
        truth["survey_bias"] = ("place", bias)
    return replace(design, observations=rows.assign(srb=observed)), truth


def _draw_wander(size: np.ndarray, decay: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A stationary AR(1) for each place, as (year, place)."""
    wander, kept = rng.normal(0, size, (len(YEARS), len(size))), np.exp(-decay)
    for year in range(1, len(YEARS)):
        wander[year] = kept * wander[year - 1] + np.sqrt(1 - kept**2) * wander[year]
    return wander


def _draw_inflations(
    parameters: xr.Dataset, design: Inputs, config: BirthsConfig, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    places = design.places
    trapezoids = np.full(
        (len(TRAPEZOID) + sum(n in parameters for n in WANDER), len(places)), np.nan
    )
    inflated = np.zeros(len(places), dtype=bool)
    at_risk = [] if config.variant == "levels" else places.index[places["at_risk"]].tolist()
    if at_risk:
        hierarchy = Hierarchy.given(parameters, config)
    for place, prior in start_priors(design.covariates, at_risk, config).items():
        position = places.index.get_loc(place)
        trapezoids[:, position] = hierarchy.draw(hierarchy.start(prior), 1, rng)[:, 0]
        inflated[position] = rng.random() < hierarchy.probability[0]
    return trapezoids, inflated
