"""Small worlds for the two stages of the births model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from evidence.calibration.replicate import Quantities, World, as_one_draw, at_rows, raised_ratios
from srbmodel.core.inputs import Inputs
from srbmodel.core.model import Posterior
from srbmodel.demography.rows import CHILDREN
from srbmodel.inference.priors import flatten
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.summaries import SAMPLE, thin
from srbmodel.models.births.config import (
    BirthsConfig,
    baseline_parameters,
    births_priors,
    default_config,
    inflation_parameters,
)
from srbmodel.models.births.model import MODEL
from srbmodel.models.births.quantities import girls_missing, in_scenario
from srbmodel.models.births.rows import averaging
from srbmodel.models.births.simulate import invent_design, simulate
from srbmodel.models.births.states import SCENARIOS, TRAPEZOID
from srbmodel.runs.earlier import shipped_world

Overrides = Mapping[str, Mapping[str, float]]

# Narrower than the defaults, under which most worlds would be absurd. The rest are the defaults.
PRIORS: Overrides = {
    "rho": {"lower": 0.6, "upper": 0.97},
    "sigma_eps": {"lower": 0.001, "upper": 0.008},
    "omega": {"upper": 0.08},
    "sigma_baseline": {"upper": 0.02},
    "baseline": {"mean": 1.05, "sd": 0.015},
    "height_mean": {"upper": 0.15},
    "height_sd": {"lower": 0.01, "upper": 0.06},
    "rise_mean": {"upper": 25},
    "flat_mean": {"upper": 25},
    "fall_mean": {"upper": 25},
    "start_sd": {"lower": 1},
}
OWN_BASELINES: Overrides = {**PRIORS, "sigma_baseline": {"value": 0}}
"""For worlds in which each place is a region, so that a config can fix its baseline."""
ROBUST: Overrides = {
    **PRIORS,
    "register_scale": {"lower": 0.001, "upper": 0.008},
    "survey_bias_sd": {"upper": 0.02},
    "gross_share": {"lower": 0.002, "upper": 0.04},
    "gross_sd": {"lower": 0.04, "upper": 0.12},
    "drift_scale": {"lower": 0.002, "upper": 0.012},
    "era_scale": {"upper": 0.004},
    "register_bias_scale": {"upper": 0.003},
    "children_scale": {"lower": 0.001, "upper": 0.01},
}
FEW_PARTICLES = {"particles": 2000, "stan_particles": 200}
MISSING_YEARS = slice(1970, 2020)
_BASELINE_PLACES, _INFLATION_PLACES = 16, 5


def baseline_world(rng: np.random.Generator) -> World:
    """Stage M1: two regions, and no place at risk."""
    return _natural_world(births_config(PRIORS), rng)


def register_world(rng: np.random.Generator) -> World:
    """The same, with an error for each register."""
    config = births_config({**PRIORS, "omega[VR]": {"upper": 0.015}})
    return _natural_world(config.model_copy(update={"register_errors": True}), rng)


def robust_baseline_world(rng: np.random.Generator) -> World:
    """The robust variant's stage M1, with lasting and gross errors, and censuses' children."""
    return _natural_world(births_config(ROBUST, variant="robust"), rng)


def _natural_world(config: BirthsConfig, rng: np.random.Generator) -> World:
    design = invent_design(_BASELINE_PLACES, rng, 0)
    # A fit's time follows the length of the longest series.
    design = replace(design, observations=design.observations.query("year >= 1990"))
    if config.is_ours:
        design = _with_children(design)
    inputs, parameters, truth = draw_world(design, config, rng)

    def quantities(parameters: xr.Dataset, draws: xr.Dataset) -> Quantities:
        named = _hyperparameters(parameters, baseline_parameters(config.settings))
        if not config.register_errors:
            del named["omega[VR]"]
        for kind, place in _one_of_each_kind(inputs).items():
            own = draws.sel(place=place)
            named[f"national baseline, {kind}"] = own["national_baseline"]
            named[f"SRB 1995, {kind}"] = own["srb"].sel(year=1995)
            if kind == "registered":
                named[f"SRB 2030, {kind}"] = own["srb"].sel(year=2030)
                named[f"SRB change 1995-96, {kind}"] = own["srb"].diff("year").sel(year=1996)
                if config.register_errors or config.variant == "robust":
                    named["register's error"] = own["register_error"]
        return named | {"log likelihood": _log_likelihood(parameters, draws, inputs)}

    return World(
        inputs, parameters, truth, lambda data, run: MODEL.fit(data, config, run), quantities
    )


def _with_children(design: Inputs) -> Inputs:
    """Every other place with rows also counts its children under five, in three censuses."""
    rows = design.observations
    firsts = rows.drop_duplicates("place")[::2]
    censuses = [
        firsts.assign(year_from=year - 4, year=year - 2, year_to=year, collected=year)
        for year in (2000, 2010, 2020)
    ]
    children = pd.concat(censuses).assign(source_type=CHILDREN, series=CHILDREN, se_log=0.004)
    return replace(design, observations=pd.concat([rows, children], ignore_index=True))


def inflation_world(rng: np.random.Generator) -> World:
    """Stage M2, with stage M1's values known: every place is at risk, and one has no data."""
    return _inflation_world(OWN_BASELINES, "2021", rng)


def certain_inflation_world(rng: np.random.Generator) -> World:
    """The same in the 2016 variant, which gives every such place an inflation."""
    return _inflation_world(OWN_BASELINES, "2016", rng)


def robust_inflation_world(rng: np.random.Generator) -> World:
    """The same, with each place's baseline and its register's error unknown."""
    return replace(_inflation_world(ROBUST, "robust", rng), fault=raised_ratios)


def _inflation_world(priors: Overrides, variant: str, rng: np.random.Generator) -> World:
    design = one_place_per_region(invent_design(_INFLATION_PLACES, rng, 1))
    rows = design.observations
    unobserved = rows["place"] == _one_of_each_kind(design)["registered"]
    design = replace(design, observations=rows[~unobserved])
    inputs, parameters, truth = draw_world(design, births_config(priors, variant=variant), rng)
    config = births_config(with_baseline_stage_known(parameters), FEW_PARTICLES, variant)

    def quantities(parameters: xr.Dataset, draws: xr.Dataset) -> Quantities:
        draws = by_probability(draws)
        named = _hyperparameters(parameters, inflation_parameters(config.settings))
        if variant == "2016":
            named = {name: own for name, own in named.items() if not name.startswith("probability")}
        return named | _inflations(parameters, draws, inputs)

    return World(
        inputs, parameters, truth, lambda data, run: MODEL.fit(data, config, run), quantities
    )


def refit_world(rng: np.random.Generator) -> World:
    """Places at risk, refitted from the shipped world fit, of which one draw is the truth."""
    shipped, config = shipped_world("births").parameters, births_config({}, variant="robust")
    design = invent_design(_INFLATION_PLACES, rng, 1)
    places = list(_one_of_each_kind(design).values())
    design = replace(
        design,
        places=design.places.loc[places].assign(region=rng.choice(shipped["region"], len(places))),
        observations=design.observations[design.observations["place"].isin(places)],
        covariates=design.covariates.sel(place=places),
    )
    one = {name: [rng.integers(shipped.sizes[name])] for name in SAMPLE}
    inputs, parameters, truth = draw_world(design, config, rng, shipped.isel(one))

    def refit(data: Inputs, sampler: Sampler) -> Posterior:
        given = thin(shipped.isel(chain=slice(sampler.chains)), sampler.draws)
        return MODEL.fit(data, config, sampler, given)

    def quantities(parameters: xr.Dataset, draws: xr.Dataset) -> Quantities:
        draws, named = by_probability(draws), {}
        for kind, place in _one_of_each_kind(inputs).items():
            named[f"national baseline, {kind}"] = draws["national_baseline"].sel(place=place)
            named[f"SRB 2030, {kind}"] = draws["srb"].sel(place=place, year=2030)
        return named | _inflations(parameters, draws, inputs)

    return World(inputs, parameters, truth, refit, quantities, raised_ratios)


def _inflations(
    parameters: xr.Dataset, draws: xr.Dataset, inputs: Inputs
) -> dict[str, xr.DataArray]:
    named = {}
    for kind, place in _one_of_each_kind(inputs).items():
        own = draws.sel(place=place, risk_place=place)
        named[f"inflated, {kind}"] = own["inflated"]
        # Without an inflation there is no trapezoid: such draws tie, at zero.
        trapezoid = own[["start", "height", "rise", "flat", "fall"]].where(own["inflated"], 0)
        named[f"start, {kind}"] = trapezoid["start"]
        named[f"height, {kind}"] = trapezoid["height"]
        if kind != "no data":
            phases = trapezoid["rise"] + trapezoid["flat"] + trapezoid["fall"]
            named[f"end, {kind}"] = trapezoid["start"] + phases
            named[f"SRB 2005, {kind}"] = own["srb"].sel(year=2005)
    named["missing births, all places"] = missing_births(draws, inputs, [*inputs.places.index])
    return named | {"log likelihood": _log_likelihood(parameters, draws, inputs)}


def births_config(
    priors: Overrides, inflation: Mapping[str, int] | None = None, variant: str = "2021"
) -> BirthsConfig:
    # The data are handed over in memory; a config only has to name some.
    data = {"observations": "unread.csv"}
    # The simulator gives no inflation to a place that is off the list.
    settings = {"unlisted_probability": 1e-9, **(inflation or {})}
    return BirthsConfig.model_validate(
        {
            "model": "births",
            "variant": variant,
            "data": data,
            "priors": priors,
            "inflation": settings,
        }
    )


def one_place_per_region(design: Inputs) -> Inputs:
    return replace(design, places=design.places.assign(region=design.places.index))


def with_baseline_stage_known(parameters: xr.Dataset) -> Overrides:
    known = _hyperparameters(parameters, baseline_parameters(default_config().settings))
    return {**PRIORS, **{name: {"value": value.item()} for name, value in known.items()}}


def draw_world(
    design: Inputs,
    config: BirthsConfig,
    rng: np.random.Generator,
    parameters: xr.Dataset | None = None,
) -> tuple[Inputs, xr.Dataset, xr.Dataset]:
    """The data, the true hyperparameters, and the rest of the truth, labelled like a fit's."""
    if parameters is None:
        parameters = births_priors(config, design.places).draw(1, 1, rng)
    inputs, truth = simulate(parameters, design, config, rng)
    errors = [name for name in ("register_error", "survey_bias") if name in truth]
    at_risk = truth[["inflation", "inflated", *TRAPEZOID]]
    at_risk = at_risk.isel(place=design.places["at_risk"].to_numpy())
    labelled = at_risk.rename(place="risk_place").assign(
        srb=truth["srb"],
        national_baseline=truth["baseline"],
    )
    labelled = labelled.assign({name: truth[name] for name in errors})
    return inputs, parameters, as_one_draw(labelled)


def by_probability(draws: xr.Dataset) -> xr.Dataset:
    """The scenario that is the model's own posterior: an inflation as often as it is probable."""
    if "scenario" not in draws.dims:
        return draws
    scenario = in_scenario(draws, SCENARIOS[1])
    srb = scenario["srb"].combine_first(draws["srb"]).reindex(place=draws["place"])
    return draws.sel(scenario=SCENARIOS[1]).assign(srb=srb, inflation=scenario["inflation"])


def missing_births(draws: xr.Dataset, inputs: Inputs, places: list[str]) -> xr.DataArray:
    annual = girls_missing(draws, inputs.covariates["births"], places)
    return annual.sel(year=MISSING_YEARS).sum("year")


def _hyperparameters(parameters: xr.Dataset, families: tuple[str, ...]) -> dict[str, xr.DataArray]:
    flat = flatten(parameters[[family for family in families if family in parameters]])
    return {str(name): flat.sel(parameter=name) for name in flat["parameter"].values}


def _one_of_each_kind(inputs: Inputs) -> dict[str, str]:
    sources = inputs.observations.groupby("place")["source_type"].first()
    sources = sources.reindex(inputs.places.index)
    kinds = np.select([sources.isna(), sources.isin(["VR"])], ["no data", "registered"], "surveyed")
    return {str(kind): sources.index[kinds == kind][0] for kind in np.unique(kinds)[::-1]}


def _log_likelihood(parameters: xr.Dataset, draws: xr.Dataset, inputs: Inputs) -> xr.DataArray:
    rows = inputs.observations
    omega = at_rows(parameters["omega"], inputs, source_type="source_type").values
    if "register_error" in draws:
        own = at_rows(draws["register_error"], inputs, place="place").values
        omega = np.where(rows["source_type"] == "VR", own, omega)
    observed, error = np.log(rows["srb"].to_numpy()), np.hypot(rows["se_log"].to_numpy(), omega)
    if "gross_share" not in parameters:
        expected = np.log(at_rows(draws["srb"], inputs, place="place", year="year").values)
        return xr.DataArray(stats.norm.logpdf(observed, expected, error).sum(axis=-1), dims=SAMPLE)

    expected, weights = (
        np.empty_like(error),
        averaging(rows[["year_from", "year_to"]].to_numpy(int)),
    )
    for place, own in rows.groupby("place").indices.items():
        srb = draws["srb"].sel(place=place).transpose(*SAMPLE, "year").values
        expected[..., own] = np.log(srb @ weights[own].T)
    kind = (rows["source_type"] != "VR").to_numpy(int)
    expected += kind * at_rows(draws["survey_bias"], inputs, place="place").values
    share, gross = (parameters[name].values[..., kind] for name in ("gross_share", "gross_sd"))
    density = np.logaddexp(
        np.log1p(-share) + stats.norm.logpdf(observed, expected, error),
        np.log(share) + stats.norm.logpdf(observed, expected, np.hypot(error, gross)),
    )
    return xr.DataArray(density.sum(axis=-1), dims=SAMPLE)
