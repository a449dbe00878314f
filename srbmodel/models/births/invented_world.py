"""An invented world: places, fertility, births, and when and how well each place is observed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from srbmodel.core.inputs import Inputs
from srbmodel.core.model import SimulatedWorld
from srbmodel.demography.covariates import long_table
from srbmodel.models.births.config import BirthsConfig, default_config
from srbmodel.models.births.parameters import births_priors
from srbmodel.models.births.paths import YEARS
from srbmodel.models.births.simulate import simulate
from srbmodel.places.invented import invent_places

AT_RISK_SHARE = 29 / 212
_LAST_OBSERVED = 2022
_OBSERVED = ["place", "year_from", "year_to", "srb", "se_log", "source_type", "series", "collected"]
# Close to the posterior medians of Chao et al. (2021).
_TYPICAL = {
    "rho": 0.9,
    "sigma_eps": 0.0036,
    "sigma_baseline": 0.009,
    "omega[VR]": 0.004,
    "omega[Census]": 0.075,
    "omega[DHS]": 0.015,
    "omega[Other DHS]": 0.036,
    "omega[Other]": 0.057,
    "height_mean": 0.07,
    "height_sd": 0.035,
    "rise_mean": 11.0,
    "flat_mean": 7.0,
    "fall_mean": 16.0,
    "rise_sd": 5.0,
    "flat_sd": 5.0,
    "fall_sd": 6.0,
    "start_sd": 6.0,
    "probability_centre": 0.7,
    "probability_sd": 0.8,
    # Ours, for the robust variant.
    "register_scale": 0.002,
    "survey_bias_sd": 0.01,
    "gross_share[VR]": 0.01,
    "gross_share[not VR]": 0.005,
    "gross_sd[VR]": 0.06,
    "gross_sd[not VR]": 0.2,
    "wander_sd": 0.2,
    "wander_decay": 0.3,
}
# Mean number of surveys in a place without registration, and rows per survey. At 212 places
# they give about the authors' mix of sources.
_SURVEYS = {"DHS": (2.6, 10), "Other DHS": (1.6, 10), "Other": (0.4, 4), "Census": (0.55, 1)}


def typical_parameters(design: Inputs, config: BirthsConfig) -> xr.Dataset:
    """One draw of realistic hyperparameters, with regional norms from 1.035 to 1.065."""
    priors = births_priors(config, design.places)
    regions = priors.parameters["baseline"]["region"]
    norms = np.linspace(1.035, 1.065, len(regions))
    values = _TYPICAL | {f"baseline[{r}]": n for r, n in zip(regions, norms, strict=True)}
    free = [values[name] for name, prior in priors.by_name.items() if prior.value is None]
    return priors.label(np.reshape(free, (1, 1, -1)))


def invent_design(
    count: int, rng: np.random.Generator, at_risk_share: float | None = None
) -> Inputs:
    """`count` places, with about 48 rows each that lack only their `srb`."""
    places = invent_places(count, rng)
    if at_risk_share is None:
        # Where the world is large enough, ten places, so that a fit can learn their hierarchy.
        at_risk_share = max(AT_RISK_SHARE, 10 / count if count >= 40 else 0)
    at_risk = rng.permutation(count) < round(at_risk_share * count)
    midpoint = np.where(at_risk, rng.uniform(1965, 2005, count), rng.uniform(1940, 2035, count))
    fertility = 1.6 + 5.2 * special.expit((midpoint[:, None] - YEARS) / 8)
    size = np.exp(rng.normal(np.log(120_000), 1.2, count)).clip(4_000, 5_000_000)
    births = np.round(size[:, None] * np.sqrt(fertility / 3))

    rows = []
    # Of every ten places, five register their births, four have surveys and one has nothing.
    for place, own_births, kind in zip(places.index, births, rng.permutation(count), strict=True):
        if kind % 10 != 9:
            own = _surveys(rng) if kind % 2 else _registration(own_births, rng)
            rows += [{"place": place, **row} for row in own]
    observations = pd.DataFrame(rows)
    observations["year"] = (observations["year_from"] + observations["year_to"] + 1) // 2
    observations = observations.assign(
        srb=np.nan, males=np.nan, females=np.nan, derived=False, file="", row=observations.index + 2
    )
    grid = ("place", "year")
    covariates = xr.Dataset(
        {"fertility": (grid, fertility.round(3)), "births": (grid, births)},
        coords={"place": list(places.index), "year": YEARS},
    )
    places = places.assign(at_risk=at_risk, parent="")
    return Inputs(places, observations, observations.iloc[:0].assign(reason=""), covariates)


def _registration(births: np.ndarray, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    first = YEARS[0] if rng.random() < 0.55 else rng.integers(1955, 1990)
    for year in range(first, _LAST_OBSERVED + 1):
        yield _row(year, year, 2 / np.sqrt(births[year - YEARS[0]]), "VR", "Registration", year)


def _surveys(rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    for source_type, (mean, periods) in _SURVEYS.items():
        count = max(rng.poisson(mean), int(source_type == "DHS"))
        for year in rng.choice(np.arange(1980, _LAST_OBSERVED + 1), count, replace=False):
            error = 0.01 if source_type == "Census" else rng.uniform(0.025, 0.05)
            for last in year - 1 - 2 * np.arange(periods):
                yield _row(last - 1, last, error, source_type, f"{source_type} {year}", year)


def _row(*values: Any) -> dict[str, Any]:
    columns = ("year_from", "year_to", "se_log", "source_type", "series", "collected")
    return dict(zip(columns, values, strict=True))


def simulated_world(
    places: int,
    rng: np.random.Generator,
    at_risk_share: float | None = None,
    variant: str = "robust",
) -> SimulatedWorld:
    config = default_config(variant=variant)
    design = invent_design(places, rng, at_risk_share)
    inputs, truth = simulate(typical_parameters(design, config), design, config, rng)
    tables = {
        "observations": inputs.observations[_OBSERVED],
        "places": inputs.places.drop(columns="parent").reset_index(),
        **{
            name: long_table(inputs.covariates[[name]].rename({name: "value"}))
            for name in ("fertility", "births")
        },
    }
    settings = [f'variant = "{variant}"']
    return SimulatedWorld(tables, long_table(truth[["srb", "inflation"]]), settings)
