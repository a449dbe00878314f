"""Provinces: their national baseline, and a fit from a bare file of observations."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from srbmodel.core.config.load import check_config
from srbmodel.core.config.run import PriorOverride
from srbmodel.core.earlier import EarlierFit
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import GivenTables
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.reading import read_data
from srbmodel.models.births.schema import SCHEMA
from srbmodel.places import countries, match_country
from srbmodel.runs.earlier import shipped_world
from srbmodel.tables.observations import names_in_observations

# The spread that Chao and Yadav (2019) give a national baseline, relative to it.
_LEVELS_BASELINE_SD = 0.002


def province_fit(
    world: EarlierFit, parent: str, data: dict[str, Any]
) -> tuple[GivenTables, BirthsConfig]:
    """The transition variant, round the parent's baseline, with no fertility to date the start."""
    match = match_country(parent)
    code = parent if parent in _baselines(world) else match.place
    if code is None:
        choices = f"; it could be {', '.join(match.candidates)}" if match.candidates else ""
        raise InputError(f"--parent '{parent}' is not one country's code or name{choices}")
    baseline = _national_baseline(world, code)
    name = world.inputs.places.get("name", {}).get(code) or countries()["name"][code]

    settings = {
        "model": "births",
        "variant": "transition",
        "title": f"Sex ratio at birth in the provinces of {name}",
        "simulated": world.info["config"]["simulated"],
        "notes": [f"The baseline, {baseline:.3f}, is that of {name} in {world.name}."],
        "data": data,
        "inflation": {} if "fertility" in data else {"start_prior": "uniform"},
        "priors": {"baseline": {"value": baseline}},
    }
    if not world.info["converged"]:
        raise InputError(f"{world.name} has not converged, so its baselines cannot be relied on")
    config = cast(BirthsConfig, check_config(settings))
    names = names_in_observations(data["observations"], SCHEMA, data["reading"], code)
    provinces = pd.DataFrame({"name": names, "region": name}, index=pd.Index(names, name="place"))
    tables = read_data(config.data, at_risk=(), candidates=provinces.assign(parent=code))
    places = tables.places.assign(at_risk=True, parent=code, region=name)
    return replace(tables, places=places), config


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
        value = _national_baseline(shipped_world("births"), parents[0])
        uncertain = PriorOverride(mean=value, sd=_LEVELS_BASELINE_SD * value)
        priors[name] = uncertain if config.variant == "levels" else PriorOverride(value=value)
    return priors


def _baselines(world: EarlierFit) -> pd.Series:
    if "baselines" in world.tables:
        return world.tables["baselines"].set_index("place")["median"]
    return np.exp(world.inputs.covariates["log_baseline_mean"].to_series())


def _national_baseline(world: EarlierFit, country: str) -> float:
    baselines = _baselines(world)
    if country not in baselines:
        raise InputError(f"{world.name} has no baseline for the parent country '{country}'")
    return float(baselines[country])
