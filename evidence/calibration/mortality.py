"""Small worlds for the mortality model."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from evidence.calibration.replicate import DRAWS, Quantities, World, as_one_draw, at_rows
from srbmodel.core.inputs import AGES, Inputs
from srbmodel.inference.priors import flatten
from srbmodel.inference.summaries import SAMPLE
from srbmodel.models.mortality.curves import curves_of
from srbmodel.models.mortality.fit import fit_world
from srbmodel.models.mortality.simulate import draw_prior, invent_design, simulate
from srbmodel.models.mortality.state_space import Overrides, error_columns

# Narrower than the defaults, under which most worlds would be absurd. The rest are the defaults.
PRIORS: Overrides = {
    "rho": {"lower": 0.5, "upper": 0.97},
    "sigma_eps": {"lower": 0.005, "upper": 0.04},
    "sigma_curve": {"upper": 0.05},
    "sigma_level[infant]": {"upper": 0.15, "shape": 0.5, "rate": 0.00045},
    "sigma_level[child]": {"upper": 0.15, "shape": 0.5, "rate": 0.0008},
    "curve_slope": {"lower": -0.03, "upper": 0.03},
    "omega": {"upper": 0.15},
    "break_chance": {"value": 0},  # The hyperparameters are fitted without breaks.
}
# Years in which each kind of source has a row, and the range of its sampling errors.
_SOURCES = {
    "VR": (range(1975, 2016, 5), (0.01, 0.05)),
    "DHS Direct": (range(1988, 2009, 5), (0.04, 0.12)),
    "MICS Indirect": (range(1990, 2003, 4), (0.02, 0.08)),
}
_KINDS = {
    "registered": ("VR",),
    "surveyed": ("DHS Direct", "MICS Indirect"),
    "under five only": ("MICS Indirect",),
    "no data": (),
}
_PLACES = ("registered", "surveyed", "under five only", "no data", "registered", "surveyed")
_COMPLETE = 4
_YEAR = 1998  # The one year in which a surveyed place has rows of all three ages.
_CURVE_AT = 0.02


def mortality_world(rng: np.random.Generator) -> World:
    design = _design(rng)
    parameters = draw_prior(design, PRIORS, rng, lasting_errors=True)
    inputs, ratios = simulate(parameters, design, rng)

    def quantities(parameters: xr.Dataset, draws: xr.Dataset) -> Quantities:
        flat = flatten(parameters.drop_vars(["spline", "break_chance", "break_size"]))
        named = {str(name): flat.sel(parameter=name) for name in flat["parameter"].values}
        named = {name: values for name, values in named.items() if not name.endswith(",VR]")}
        for age, curve in curves_of(parameters).items():
            expected = curve.log_ratio(np.array([_CURVE_AT])).reshape(parameters["rho"].shape)
            named[f"{age} curve at 20 per 1,000"] = xr.DataArray(expected, dims=SAMPLE)
        for kind, place in zip(_KINDS, inputs.places.index, strict=False):
            for age in AGES if kind != "no data" else ("under5",):
                ratio = draws["ratio"].sel(place=place, age=age, year=_YEAR)
                named[f"{age} ratio, {kind}"] = ratio
        return named | {"log likelihood": _log_likelihood(parameters, draws["ratio"], inputs)}

    truth = as_one_draw(ratios.to_dataset(name="ratio"))
    fit = partial(fit_world, place_draws=DRAWS, overrides=PRIORS, lasting_errors=True)
    return World(inputs, parameters, truth, fit, quantities)


def _design(rng: np.random.Generator) -> Inputs:
    """Invented places and totals, with few rows, so that a fit takes a second or two."""
    design = invent_design(len(_PLACES), rng)
    rows = pd.DataFrame(
        [
            (place, source, age, year, rng.uniform(*_SOURCES[source][1]))
            for place, kind in zip(design.places.index, _PLACES, strict=True)
            for source in _KINDS[kind]
            for age in (AGES[2:] if source.endswith("Indirect") else AGES[:2])
            for year in _SOURCES[source][0]
        ],
        columns=["place", "source_type", "age", "year", "se_log"],
    )
    rows = rows.assign(year_from=rows["year"], year_to=rows["year"], ratio=1.0)
    # The second register is complete, and each other source misses up to half of the deaths.
    levels = rows.groupby(["place", "source_type"])["se_log"].transform(
        lambda _: rng.uniform(0.5, 1)
    )
    rows = rows.assign(
        complete=rows["place"] == design.places.index[_COMPLETE],
        relative_level=levels,
        rough_se=rows["source_type"] != "VR",
    )
    return replace(design, observations=rows)


def _log_likelihood(parameters: xr.Dataset, ratio: xr.DataArray, inputs: Inputs) -> xr.DataArray:
    """Without lasting errors. Any function of the draws and the data has uniform ranks."""
    rows = inputs.observations
    omega = parameters["omega"].sel(error_group=error_columns(rows)["error_group"].to_numpy())
    error = np.hypot(rows["se_log"].to_numpy(), omega.transpose(*SAMPLE, ...).values)
    expected = np.log(at_rows(ratio, inputs, place="place", age="age", year="year").values)
    observed, nu = np.log(rows["ratio"].to_numpy()), parameters["nu"].values[..., None]
    density = np.where(
        rows["age"] == "under5",
        stats.t.logpdf(observed, nu, expected, error),
        stats.norm.logpdf(observed, expected, error),
    )
    return xr.DataArray(density.sum(axis=-1), dims=SAMPLE)
