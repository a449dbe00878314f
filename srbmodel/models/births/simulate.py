"""The births model run forwards: from hyperparameters to true sex ratios and observations."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from srbmodel.core.inputs import Inputs
from srbmodel.core.model import SimulatedWorld
from srbmodel.demography.covariates import long_table
from srbmodel.models.births.config import WANDER, BirthsConfig, births_priors, default_config
from srbmodel.models.births.hierarchy import Hierarchy, start_priors
from srbmodel.models.births.rows import REGISTER, Rows, averaging
from srbmodel.models.births.state_space import all_draws, has_omega, own_sizes, register_noise
from srbmodel.models.births.states import (
    LEVEL,
    TRAPEZOID,
    YEARS,
    Part,
    StudentScale,
    inflation_in,
    states_named,
)
from srbmodel.models.births.variants import Settings
from srbmodel.places.regions import invent_places


def simulate(
    parameters: xr.Dataset, design: Inputs, config: BirthsConfig, rng: np.random.Generator
) -> tuple[Inputs, xr.Dataset]:
    """`design` with an `srb` drawn for each of its rows, and the truth behind them.

    `parameters` is one draw, with chain and draw dimensions of length one. The truth has `srb`,
    `inflation` and each lasting error that moves over (place, year), and `baseline`,
    `register_error`, any constant error, `inflated` and the trapezoid over place. This is the
    literal model: it shares no filter or linearisation with the fit. Only places listed as at risk
    get an inflation.
    """
    one, places, settings = parameters.isel(chain=0, draw=0), design.places, config.settings
    count, table = len(places), design.observations
    rows, place = Rows.of(table.assign(srb=1.0), settings), places.index.get_indexer(table["place"])
    trapezoids, inflated = _draw_inflations(parameters, design, config, rng)
    states = {}
    for state in states_named(settings.states):
        if state.part == Part.INFLATION:
            sd, decay = np.nan_to_num(trapezoids[len(TRAPEZOID) :])
            states[state.name] = _draw_ar1(sd, np.exp(-decay), rng)
            continue
        kept = float(one[state.persistence]) if state.moves else 1.0
        sd = float(one[state.scale]) / (np.sqrt(1 - kept**2) if state.scale_is_yearly else 1)
        sizes = StudentScale if state == LEVEL and settings.heavy_tailed_levels else state.sizes
        states[state.name] = _draw_ar1(
            sizes(sd).draw(count, rng) if sizes else np.full(count, sd), kept, rng
        )

    baseline = one["baseline"].sel(region=places["region"].to_numpy()).values * np.exp(
        states[LEVEL.name][0]
    )
    inflation = np.where(inflated, inflation_in(YEARS, trapezoids), 0.0)
    inflation *= np.maximum(1 + states.get("wander", 0), 0)
    srb = baseline * np.exp(states["path"]) + inflation
    truth = xr.Dataset(
        {
            "srb": (("place", "year"), srb.T),
            "inflation": (("place", "year"), inflation.T),
            "baseline": ("place", baseline),
            "inflated": ("place", inflated),
            **{part: ("place", own) for part, own in zip(TRAPEZOID, trapezoids, strict=False)},
        },
        coords={"place": list(places.index), "year": YEARS},
    )

    def over_periods(values: np.ndarray) -> np.ndarray:
        return (averaging(rows.periods) * values.T[place]).sum(axis=1)

    variance, truth["register_error"] = _draw_noise(parameters, rows, place, count, settings, rng)
    if settings.gross_errors:
        is_gross = rng.random(len(rows)) < one["gross_share"].values[rows.kind]
        variance += is_gross * one["gross_sd"].values[rows.kind] ** 2
    errors = rng.normal(0, np.sqrt(variance))
    for state in states_named(settings.states):
        if state.part == Part.SOURCE:
            own = states[state.name]
            errors += rows.loading(state) * over_periods(own)
            truth[state.name] = (("place", "year"), own.T) if state.moves else ("place", own[0])
    return replace(design, observations=table.assign(srb=over_periods(srb) * np.exp(errors))), truth


def _draw_ar1(sd: np.ndarray, kept: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    """A stationary one for each place, as (year, place). If all is kept, it is constant."""
    path = rng.normal(0, sd, (len(YEARS), len(sd)))
    for year in range(1, len(YEARS)):
        path[year] = kept * path[year - 1] + np.sqrt(1 - kept**2) * path[year]
    return path


def _draw_noise(
    parameters: xr.Dataset,
    rows: Rows,
    place: np.ndarray,
    places: int,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[np.ndarray, tuple[str, np.ndarray]]:
    """Each row's variance without a gross error, and the noise of each place's register."""
    values = all_draws(parameters)
    variance = (
        rows.sampling_variance + has_omega(rows, settings) * values["omega"][rows.source, 0] ** 2
    )
    registers = np.zeros(places)
    if settings.register_noise != "none":
        registers = register_noise(settings).prior(values).draw(places, rng)
    for number in range(places):
        own = np.flatnonzero(place == number)
        for name, size in own_sizes(rows[own], settings, values).items():
            drawn = registers[number] if name == REGISTER else size.prior(values).draw(1, rng)
            variance[own[rows.have_noise(name)[own]]] += drawn**2
    return variance, ("place", registers)


def _draw_inflations(
    parameters: xr.Dataset, design: Inputs, config: BirthsConfig, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    places = design.places
    trapezoids = np.full(
        (len(TRAPEZOID) + sum(n in parameters for n in WANDER), len(places)), np.nan
    )
    inflated = np.zeros(len(places), dtype=bool)
    at_risk = [] if config.settings.counts == "excess" else places.index[places["at_risk"]].tolist()
    if at_risk:
        hierarchy = Hierarchy.given(parameters, config)
    for place, prior in start_priors(design.covariates, at_risk, config).items():
        position = places.index.get_loc(place)
        trapezoids[:, position] = hierarchy.draw(hierarchy.start(prior), 1, rng)[:, 0]
        inflated[position] = rng.random() < hierarchy.probability[0]
    return trapezoids, inflated


# An invented world: places, fertility, births, and when and how well each place is observed.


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
    "era_scale": 0.0005,
    "survey_bias_sd": 0.01,
    "gross_share[VR]": 0.01,
    "gross_share[not VR]": 0.005,
    "gross_sd[VR]": 0.06,
    "gross_sd[not VR]": 0.2,
    "drift_scale": 0.008,
    "drift_rho": 0.93,
    "register_bias_scale": 0.001,
    "children_scale": 0.004,
    "children_rho": 0.95,
    "omega[Children]": 0.003,
    "wander_sd": 0.2,
    "wander_decay": 0.3,
}
_MEDIAN_NOISE = {"omega[DHS]": 0.004, "omega[Other DHS]": 0.004, "omega[Other]": 0.02}
# Mean number of surveys in a place without registration, and rows per survey. At 212 places
# they give about the authors' mix of sources.
_SURVEYS = {"DHS": (2.6, 10), "Other DHS": (1.6, 10), "Other": (0.4, 4), "Census": (0.55, 1)}


def typical_parameters(design: Inputs, config: BirthsConfig) -> xr.Dataset:
    """One draw of realistic hyperparameters, with regional norms from 1.035 to 1.065."""
    priors = births_priors(config, design.places)
    regions = priors.parameters["baseline"]["region"]
    norms = np.linspace(1.035, 1.065, len(regions))
    values = _TYPICAL | (_MEDIAN_NOISE if config.settings.series_noise else {})
    values |= {f"baseline[{r}]": n for r, n in zip(regions, norms, strict=True)}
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
