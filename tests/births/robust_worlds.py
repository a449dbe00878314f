"""Places for the robust variant, under hyperparameters that are known."""

from dataclasses import replace

import numpy as np
import pandas as pd

from srbmodel.models.births import invented_world
from srbmodel.models.births.config import default_config
from srbmodel.models.births.model import MODEL
from tests.births.worlds import sampler

NORM = 1.05
KNOWN = {
    "baseline": NORM,
    "sigma_baseline": 0.009,
    "rho": 0.9,
    "sigma_eps": 0.002,
    "omega": 0.015,
    "register_scale": 0.002,
    "gross_share": 0.01,
    "gross_sd": 0.05,
    "height_mean": 0.06,
    "height_sd": 0.04,
    **{f"{phase}_mean": mean for phase, mean in (("rise", 10), ("flat", 7), ("fall", 15))},
    **{f"{phase}_sd": 5.0 for phase in ("rise", "flat", "fall")},
    "start_sd": 8.0,
    "probability_centre": 0.5,
    "probability_sd": 0.0,
    "wander_sd": 0.2,
    "wander_decay": 0.3,
}


def rows_of(place, years, srb, se_log, source_type="VR", width=1):
    """Rows that each begin in one of `years`."""
    years = np.asarray(years)
    table = pd.DataFrame({"place": place, "year_from": years, "year_to": years + width - 1})
    return table.assign(
        year=years + width // 2, srb=srb, se_log=se_log, source_type=source_type, series=source_type
    ).assign(file="", row=table.index + 2)


def inputs_of(*tables, not_at_risk=(), without_rows=()):
    """The places of these rows, in one region, with 100,000 births a year."""
    rows = pd.concat(tables, ignore_index=True)
    names = [*rows["place"].unique(), *without_rows]
    design = invented_world.invent_design(max(len(names), 2), np.random.default_rng(0))
    places = pd.DataFrame(
        {"name": names, "region": "R", "parent": ""}, index=pd.Index(names, name="place")
    )
    covariates = design.covariates.isel(place=slice(len(names))).assign_coords(place=names)
    return replace(
        design,
        places=places.assign(at_risk=~places.index.isin(not_at_risk)),
        observations=rows,
        covariates=covariates.assign(births=covariates["births"] * 0 + 100_000),
    )


def known_config(particles=1500, **changes):
    priors = {name: {"value": value} for name, value in (KNOWN | changes).items()}
    inflation = {"start_centre": 1990, "particles": particles}
    return default_config(variant="robust", priors=priors, inflation=inflation)


def fitted(inputs, config=None, draws=250, chains=2):
    config = config or known_config()
    config = config.model_copy(
        update={"sampling": config.sampling.model_copy(update={"place_draws": draws})}
    )
    return MODEL.fit(inputs, config, sampler(chains=chains, draws=draws))
