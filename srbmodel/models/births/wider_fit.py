"""What provinces and groups take from a wider fit: hyperparameters, and their parent's level."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from srbmodel.core.config import PriorOverride
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import GivenTables
from srbmodel.core.model import EarlierFit
from srbmodel.inference.priors import Labels, Priors
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.summaries import SAMPLE
from srbmodel.models.births.config import (
    BirthsConfig,
    labelled_parameters,
    must_be_positive,
    variant_priors,
)
from srbmodel.models.births.hierarchy import fertility_milestones
from srbmodel.models.births.variants import Settings
from srbmodel.runs.earlier import shipped_world

SPREADS = ("start_spread", "phase_spread")
FIXED = ("group_probability", "group_height", "group_height_spread")
_NOT_TAKEN = ("baseline", "sigma_baseline", "height_mean", "height_sd")
MILESTONES = ["start_centre", "start_earliest"]
_BASELINE = ["log_baseline_mean", "log_baseline_sd"]
# The spread that Chao and Yadav (2019) give a national baseline, relative to it.
_LEVELS_BASELINE_SD = 0.002


def group_priors(config: BirthsConfig) -> Priors:
    """The priors of the groups' own parameters. Of the wider fit's, a config may replace some."""
    overrides, settings = config.prior_overrides, config.settings
    taken = {n: own for n, own in labelled_parameters(settings, []).items() if n not in _NOT_TAKEN}
    for name, prior in overrides.items():
        family = name.partition("[")[0]
        if family in FIXED and "value" not in prior:
            raise InputError(f"[priors] '{name}' is not learnt from groups, so give it a `value`")
        if family == "baseline" and (name != family or not prior.keys() & {"value", "mean"}):
            raise InputError("[priors] takes one `baseline` for groups: a `value`, or a `mean`")
        least = prior.get("value", prior.get("lower", 1))
        if least <= 0 and (family in (*FIXED, *SPREADS) or must_be_positive(name)):
            raise InputError(f"[priors] '{name}' must be above 0")
    if overrides.get("group_probability", {}).get("value", 0) >= 1:
        raise InputError("[priors] 'group_probability' must be below 1")
    parameters: dict[str, Labels] = taken | {name: {} for name in (*SPREADS, *FIXED, "baseline")}
    return Priors.resolve(parameters, variant_priors(config), overrides)


def group_hyperparameters(
    given: xr.Dataset | None, config: BirthsConfig, sampler: Sampler
) -> xr.Dataset:
    """Draws in the sampler's shape: those `given` if they are of this model, else the shipped.

    A parameter that has a prior in the config is drawn from that.
    """
    priors = group_priors(config)
    names = [name for name in priors.parameters if name not in (*SPREADS, *FIXED, "baseline")]
    taken = priors.select(*names)
    fixed = taken.draw(sampler.chains, sampler.draws, sampler.rng("fixed"))
    defaults = group_priors(config.model_copy(update={"priors": {}})).by_name
    is_taken = [
        prior == defaults[name] for name, prior in taken.by_name.items() if prior.value is None
    ]
    if not any(is_taken):
        return fixed
    if given is None or not set(names) <= set(given):
        given = shipped_world("births").parameters
    world = given[names].sel(source_type=fixed["source_type"])
    shape, stored = (sampler.chains, sampler.draws), tuple(world.sizes[name] for name in SAMPLE)
    if shape != stored:
        count, wanted = int(np.prod(stored)), int(np.prod(shape))
        chosen = sampler.rng("world").choice(count, shape, replace=wanted > count)
        at = zip(SAMPLE, np.unravel_index(chosen, stored), strict=True)
        world = world.drop_vars(SAMPLE).isel({name: xr.Variable(SAMPLE, own) for name, own in at})
    world = world.assign_coords({name: fixed[name] for name in SAMPLE})
    is_free = (
        taken.label(np.where(is_taken, np.nan, 0)[None, None])
        .isnull()
        .isel(chain=0, draw=0, drop=True)
    )
    return xr.Dataset({name: world[name].where(is_free[name], fixed[name]) for name in names})


def own_variation(parameters: xr.Dataset) -> xr.Dataset:
    """With the path of a group in place of a country's.

    A country's natural ratio strays from its baseline for decades. Half of that variance goes to
    the level that its groups share. The other half is each group's, and moves as fast as the whole.
    """
    rho = parameters["rho"]
    return parameters.assign(
        rho=rho**2, sigma_eps=parameters["sigma_eps"] * ((1 + rho**2) / 2) ** 0.5
    )


def with_parents(tables: GivenTables, earlier: EarlierFit, config: BirthsConfig) -> GivenTables:
    """Each group with its parent's baseline, and the years in which that one's fertility fell."""
    parents, known = tables.places["parent"], _known(earlier, config)
    if earlier.tables:
        known = known.combine_first(_known(shipped_world("births"), config))
    known = known.reindex(parents).set_axis(parents.index.rename("place"))
    lacking = parents[known["log_baseline_mean"].isna()]
    if len(lacking) and "baseline" not in config.priors:
        raise InputError(
            f"{earlier.name} has no baseline for '{lacking.iloc[0]}'. Give one under [priors] in a "
            "config, such as `baseline = { value = 1.056 }`"
        )
    own = {str(name): xr.DataArray(v, {"place": list(known.index)}) for name, v in known.items()}
    covariates = xr.Dataset(own | {"start_centres": own["start_centre"]})
    return replace(tables, covariates=tables.covariates.merge(covariates, join="outer"))


def fitted_log_baselines(fit: EarlierFit) -> pd.DataFrame:
    """The mean and the standard deviation of each place's log baseline, from a run's table."""
    table = fit.tables["baselines"].drop_duplicates("place").set_index("place")
    width = 2 * special.ndtri((1 + fit.info["config"]["output"]["level"]) / 2)
    sd = np.log(table["upper"] / table["lower"]) / width
    return pd.DataFrame({"log_baseline_mean": np.log(table["median"]), "log_baseline_sd": sd})


def _known(fit: EarlierFit, config: BirthsConfig) -> pd.DataFrame:
    """By the code of each possible parent."""
    covariates, places = fit.inputs.covariates, fit.inputs.places
    if fit.tables and "whole" not in places:
        milestones = fertility_milestones(covariates, config)[MILESTONES].to_dataframe()
        return milestones[MILESTONES].assign(**fitted_log_baselines(fit))
    known = covariates[[*_BASELINE, *MILESTONES]].to_dataframe()
    if fit.info["config"]["inflation"]["start_fertility"] != config.inflation.start_fertility:
        known[MILESTONES] = np.nan
    # A fit of groups hands on what it was given, since its own result rests on the same rows.
    return known.groupby(places["parent"]).first() if fit.tables else known


def with_national_baselines(places: pd.DataFrame, config: BirthsConfig) -> dict[str, PriorOverride]:
    """The config's priors, with each region's baseline at its parent country's."""
    priors = dict(config.priors)
    for region, parents in places.groupby("region")["parent"].unique().items():
        name = f"baseline[{region}]"
        if name in priors:
            continue
        if len(parents) > 1 or not parents[0]:
            raise InputError(
                f"the places of region '{region}' need one `parent` country in the places file, "
                "or a baseline under [priors], such as `baseline = { value = 1.056 }`",
                file=config.data.places,
            )
        value = national_baseline(shipped_world("births"), parents[0])
        priors[name] = baseline_prior(value, config.settings)
    return priors


def baseline_prior(value: float, settings: Settings) -> PriorOverride:
    uncertain = PriorOverride(mean=value, sd=_LEVELS_BASELINE_SD * value)
    return uncertain if settings.heavy_tailed_levels else PriorOverride(value=value)


def national_baseline(world: EarlierFit, country: str) -> float:
    if "baselines" in world.tables:
        baselines = world.tables["baselines"].set_index("place")["median"]
    else:
        baselines = np.exp(world.inputs.covariates["log_baseline_mean"].to_series())
    if country not in baselines:
        raise InputError(f"{world.name} has no baseline for the parent country '{country}'")
    return float(baselines[country])
