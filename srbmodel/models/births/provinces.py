"""A fit of one country's provinces from a bare file of observations."""

from dataclasses import replace
from typing import Any, cast

import pandas as pd

from srbmodel.api.refit_inputs import with_registered_births
from srbmodel.core.config.load import check_config
from srbmodel.core.config.run import RunConfig
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.inputs import load_births_inputs
from srbmodel.places import countries, match_country
from srbmodel.runs.earlier import EarlierFit
from srbmodel.tables.observations import names_in_observations


def province_fit(world: EarlierFit, parent: str, data: dict[str, Any]) -> tuple[Inputs, RunConfig]:
    """The transition variant, round the parent's baseline, with no fertility to date the start."""
    match = match_country(parent)
    code = parent if parent in world.baselines else match.place
    if code is None:
        choices = f"; it could be {', '.join(match.candidates)}" if match.candidates else ""
        raise InputError(f"--parent '{parent}' is not one country's code or name{choices}")
    baseline = world.national_baseline(code)
    name = (
        pd.concat([world.inputs.places["name"], countries()["name"]]).groupby(level=0).first()[code]
    )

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
    names = names_in_observations(data["observations"], data["reading"])
    provinces = pd.DataFrame({"name": names, "region": name}, index=pd.Index(names, name="place"))
    inputs = load_births_inputs(config.data, at_risk=(), candidates=provinces.assign(parent=code))
    places = inputs.places.assign(at_risk=True, parent=code, region=name)
    return with_registered_births(replace(inputs, places=places)), config
