"""The births model, as the commands see it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel import places as known_places
from srbmodel.api.simulated_files import long_table, write_world
from srbmodel.core.config.load import check_config
from srbmodel.core.config.run import PriorOverride
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.core.posterior import Posterior
from srbmodel.inference.sampler import Sampler
from srbmodel.models.births import fit as model
from srbmodel.models.births import invented_world
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.fit import refit
from srbmodel.models.births.inputs import load_births_inputs
from srbmodel.models.births.results.tables import tabulate
from srbmodel.models.births.simulate import simulate
from srbmodel.runs.earlier import shipped_world

__all__ = ["fit", "load_inputs", "refit", "tabulate", "write_simulated"]

_OBSERVED = ["place", "year_from", "year_to", "srb", "se_log", "source_type", "series", "collected"]
# The spread that Chao and Yadav (2019) give a national baseline, relative to it.
_LEVELS_BASELINE_SD = 0.002


def load_inputs(config: BirthsConfig, data_dir: Path | None) -> Inputs:
    # The models for provinces ask of each whether it has an inflation, whatever its country.
    everywhere = frozenset(known_places.countries().index)
    listed = everywhere if config.is_subnational else known_places.at_risk(config.variant)
    inputs = load_births_inputs(config.data, at_risk=listed, data_dir=data_dir)
    places = inputs.places.copy()
    if config.is_subnational and not places["at_risk"].any():
        places["at_risk"] = True
    if config.at_risk is not None:
        places["at_risk"] = places.index.isin([_code(p, places, "at_risk") for p in config.at_risk])
    for place, region in config.regions.items():
        places.loc[_code(place, places, "regions"), "region"] = region
    return replace(inputs, places=places)


def fit(inputs: Inputs, config: BirthsConfig, sampler: Sampler) -> Posterior:
    if not config.is_subnational or "baseline" in config.priors:
        return model.fit(inputs, config, sampler)
    priors = _national_baselines(inputs.places, config)
    posterior = model.fit(inputs, config.model_copy(update={"priors": priors}), sampler)
    note = "Unless the config gives it, the baseline is the parent country's in our world fit."
    return replace(posterior, notes=[*posterior.notes, note])


def write_simulated(
    folder: Path, *, places: int, seed: int, at_risk_share: float | None = None
) -> Path:
    rng = np.random.default_rng(seed)
    config = default_config()
    design = invented_world.invent_design(places, rng, at_risk_share)
    inputs, truth = simulate(invented_world.typical_parameters(design, config), design, config, rng)
    tables = {
        "observations": inputs.observations[_OBSERVED],
        "places": inputs.places.drop(columns="parent").reset_index(),
        **{
            name: long_table(inputs.covariates[[name]].rename({name: "value"}))
            for name in ("fertility", "births")
        },
    }
    return write_world(folder, "births", tables, long_table(truth[["srb", "inflation"]]))


def default_config(**settings: object) -> BirthsConfig:
    """A config for inputs that are already in memory."""
    config = check_config({"model": "births", "data": {"observations": "none"}, **settings})
    assert isinstance(config, BirthsConfig)
    return config


def _code(text: str, places: pd.DataFrame, key: str) -> str:
    """The code of the place that a config names, by its code or its name."""
    named = places.index[places["name"].str.casefold() == text.casefold()]
    for code in (text, *named, known_places.match_country(text).place):
        if code in places.index:
            return str(code)
    raise InputError(f"`{key}` names '{text}', which is not among this run's places")


def _national_baselines(places: pd.DataFrame, config: BirthsConfig) -> dict[str, PriorOverride]:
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
        value = shipped_world("births").national_baseline(parents[0])
        uncertain = PriorOverride(mean=value, sd=_LEVELS_BASELINE_SD * value)
        priors[name] = uncertain if config.variant == "levels" else PriorOverride(value=value)
    return priors
