"""Stage M1: norms, natural variation and sources' errors, from years free of sex selection."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from srbmodel.inference.ar1 import SeriesLayout
from srbmodel.inference.engine import Arrays
from srbmodel.inference.priors import Priors
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.summaries import SAMPLE
from srbmodel.models.births import gibbs
from srbmodel.models.births.rows import Rows
from srbmodel.models.births.state_space import OwnSize, Place, has_omega, medians, own_sizes
from srbmodel.models.births.states import (
    Exponential,
    HalfCauchy,
    Part,
    SizePrior,
    State,
    StudentScale,
    states_named,
)
from srbmodel.models.births.variants import Settings

PROGRAM = "births/baseline"
_GUESSES = {
    "rho": 0.9,
    "sigma_eps": 0.003,
    "omega": 0.02,
    "sigma_baseline": 0.01,
    "register_scale": 0.002,
    "era_scale": 0.001,
    "survey_bias_sd": 0.01,
    "drift_scale": 0.008,
    "register_bias_scale": 0.002,
    "children_scale": 0.004,
    "gross_share": 0.01,
    "gross_sd": 0.1,
}
_FAMILIES = (HalfCauchy, Exponential, StudentScale)  # In the program's order.
_TUNING = ("largest_size", "rough_scale", "vagueness", "score_centre", "score_slope", "score_skew")
_UNBOUNDED = 1.0  # No size of a log ratio's error comes near this.
_MATCHED = 1.8  # The map is matched to each size's posterior at 0 and this far on each side.
_MOST_SKEW = 0.9  # Of the slope; 1 would stop the map from rising.
# With so many, the posterior is close to normal: 31 steps cross it, and more only double the cost.
_MANY_SIZES, _DEPTH_IF_MANY = 50, 5
_ROUGH_DRAWS = 200
_PILOT: dict[str, Any] = {
    "chains": 2,
    "warmup": 40,
    "draws": 80,
    "extensions": 0,
    "target_accept": 0.7,
    "max_depth": 4,
}
_MOST_FREED = 4


def fit_baseline_stage(
    stage: str,
    rows: Mapping[str, Rows],
    regions: pd.Series,
    *,
    priors: Priors,
    settings: Settings,
    sampler: Sampler,
) -> xr.Dataset:
    """Draws of the stage's hyperparameters; with no rows or nothing to learn, from the priors."""
    rows = {name: own[own.is_ratio] for name, own in rows.items()}
    if not any(rows.values()) or not priors.start().size:
        return priors.draw(sampler.chains, sampler.draws, sampler.rng(stage))
    if sampler.method == "nuts":
        return _by_nuts(stage, rows, regions, priors=priors, settings=settings, sampler=sampler)
    guess = priors.start(_GUESSES)
    data, sizes = model_data(rows, regions, priors, settings, guess)
    return priors.label(
        gibbs.sample(stage, data, sizes, priors=priors, guess=guess, sampler=sampler)
    )


def _by_nuts(
    stage: str,
    rows: Mapping[str, Rows],
    regions: pd.Series,
    *,
    priors: Priors,
    settings: Settings,
    sampler: Sampler,
) -> xr.Dataset:
    rng = sampler.rng(stage, "rough")

    def standardised(
        rough: np.ndarray, *, is_sampled: bool = False
    ) -> tuple[dict[str, Any], Arrays, Priors]:
        """The program's input, tuned to rough draws (draw, element) of the hyperparameters."""
        tuned = priors.tuned_to(rough) if len(rough) > 1 else priors
        data, guess = stan_input(rows, regions, tuned, settings, np.median(rough, axis=0))
        mode, root = sampler.curvature(PROGRAM, data, guess, standard=data["n_sizes"])
        if is_sampled:
            # The curvature holds the sizes still, and so understates how far their scales can move.
            freed = tuned.raw(rough).std(axis=0) / np.linalg.norm(root, axis=1)
            mode, root = 0 * mode, np.sqrt(freed.clip(1, _MOST_FREED))[:, None] * root
        return data | {"raw_centre": data["raw_centre"] + mode, "raw_root": root}, guess, tuned

    with sampler.timed("tuning"):
        data, guess, tuned = standardised(priors.start(_GUESSES)[None])
        noise = rng.normal(0, 1.5, (_ROUGH_DRAWS, len(data["raw_centre"])))
        data, guess, _ = standardised(
            tuned.bounded(data["raw_centre"] + noise @ data["raw_root"].T)
        )
    if data["n_sizes"] >= _MANY_SIZES:
        sampler = replace(sampler, max_depth=min(sampler.max_depth, _DEPTH_IF_MANY))
    if data["n_sizes"] and sampler.may_run_on:
        pilot = replace(sampler, **_PILOT, fits={})
        rough = pilot.sample(f"{stage}_pilot", PROGRAM, data, guess, dense=False, is_standard=True)
        with sampler.timed("tuning"):
            data, guess, _ = standardised(np.vstack(list(rough["free"])), is_sampled=True)
    return priors.label(
        sampler.sample(stage, PROGRAM, data, guess, dense=False, is_standard=True)["free"]
    )


def filter_stan_data(
    rows: Mapping[str, Rows], states: tuple[State, ...]
) -> tuple[SeriesLayout, Rows, dict[str, Any]]:
    """The Stan filter's order, the rows in it, and the data of series.stan and births_rows.stan."""
    joined = Rows.joined(list(rows.values()))
    layout = SeriesLayout.of(np.repeat(list(rows), list(map(len, rows.values()))), joined.years)
    ordered = joined[layout.order]
    return (
        layout,
        ordered,
        {
            **layout.stan_data(),
            "place": layout.series + 1,
            "log_srb": ordered.log_srb,
            "n_states": len(states),
            "moves": np.array([state.moves for state in states], int),
            "loading": np.array([ordered.loading(state) for state in states], float),
        },
    )


def model_data(
    rows: Mapping[str, Rows],
    regions: pd.Series,
    priors: Priors,
    settings: Settings,
    typical: np.ndarray,
) -> tuple[dict[str, Any], dict[tuple[str, str], OwnSize]]:
    """The data of baseline.stan that define the model, and its sizes by place and name."""
    labelled = priors.label(typical[None, None])
    values = medians(labelled)
    states = tuple(
        state
        for state in states_named(settings.states)
        if state.part != Part.INFLATION and any(own.loading(state).any() for own in rows.values())
    )
    layout, ordered, data = filter_stan_data(rows, states)
    region = labelled.indexes["region"].get_indexer(regions[layout.labels])

    # The program finds every standard deviation in one vector: hyperparameters, sizes, and 0.
    sizes = {
        (name, key): own
        for name in layout.labels
        for key, own in own_sizes(rows[name], settings, values).items()
    }
    keys = sorted(sizes, key=lambda key: _FAMILIES.index(sizes[key].family))
    at_size = {key: len(priors.by_name) + number for number, key in enumerate(keys, 1)}
    at_zero = len(priors.by_name) + len(keys) + 1

    def at(family: str, element: int | np.ndarray | None = None) -> Any:
        return (
            priors.index(family) if element is None else np.asarray(priors.index(family))[element]
        )

    def at_noise(names: np.ndarray) -> np.ndarray:
        keys = zip(layout.labels[layout.series], names, strict=True)
        return np.array([at_size.get(key, at_zero) for key in keys])

    gross: list[Any] = [
        at(n, ordered.kind) if settings.gross_errors else [] for n in ("gross_share", "gross_sd")
    ]
    data |= {
        **priors.stan_data(),
        "sampling_variance": ordered.sampling_variance,
        "at_norm": at("baseline", region),
        "at_state_sd": np.array(
            [[at_size.get((p, s.name), at(s.scale)) for p in layout.labels] for s in states]
        ),
        "at_persistence": np.array([at(s.persistence) if s.moves else 0 for s in states]),
        "scale_is_yearly": np.array([state.scale_is_yearly for state in states], int),
        "at_row_omega": np.where(
            has_omega(ordered, settings), at("omega", ordered.source), at_zero
        ),
        "at_row_noise": at_noise(ordered.series),
        "at_row_era": at_noise(ordered.era),
        "has_gross_errors": int(settings.gross_errors),
        "at_row_gross_share": np.array(gross[0], int),
        "at_row_gross_sd": np.array(gross[1], int),
        "n_sizes": len(keys),
        "family_count": np.array([sum(s.family is f for s in sizes.values()) for f in _FAMILIES]),
        "at_size_scale": np.array([at(sizes[k].scale, sizes[k].element) for k in keys], int),
    }
    return data, {key: sizes[key] for key in keys}


def stan_input(
    rows: Mapping[str, Rows],
    regions: pd.Series,
    priors: Priors,
    settings: Settings,
    typical: np.ndarray,
) -> tuple[dict[str, Any], Arrays]:
    """All the data of baseline.stan, and a guess at its parameters.

    `typical` is a guess at the sampled hyperparameters, which affects only the sampler's speed.
    """
    data, sizes = model_data(rows, regions, priors, settings, typical)
    labelled = priors.label(typical[None, None])
    values, norms = medians(labelled), labelled["baseline"].squeeze(SAMPLE, drop=True).to_series()
    maps: dict[tuple[str, str], tuple[float, ...]] = {}
    for name in dict.fromkeys(name for name, _ in sizes):
        place = Place.of(rows[name], settings, values, np.log(norms[regions[name]]))
        maps |= {(name, k): own for k, own in zip(place.sizes, _score_maps(place), strict=True)}
    tuning = np.reshape([maps[key] for key in sizes], (-1, len(_TUNING))).T
    data |= dict(zip(_TUNING, tuning, strict=True))
    data |= {"raw_centre": priors.raw(typical), "raw_root": np.eye(len(typical))}
    return data, {"whitened": np.zeros(len(typical)), "size_raw": np.zeros(len(sizes))}


def _score_maps(place: Place) -> list[tuple[float, ...]]:
    """Most rows only put a wall above a size, and NUTS is slow along walls."""
    maps: list[tuple[float, ...]] = []
    shown = special.ndtr(np.array([-_MATCHED, 0, _MATCHED]))
    for prior, grid, chances in zip(place.sizes.values(), *place.sizes_on_grids(), strict=True):
        sizes = np.interp(shown, chances.cumsum() - chances / 2, grid)
        scale, largest = np.ravel(prior.scale)[0], getattr(prior, "largest", _UNBOUNDED)
        shares = HalfCauchy(scale, largest).share_below(sizes)
        low, middle, high = special.ndtri(shares.clip(1e-12, 1 - 1e-12))
        slope = max((high - low) / (2 * _MATCHED), 1e-3)
        skew = ((high + low) / 2 - middle) / (np.hypot(1, _MATCHED) - 1)
        skew = np.clip(skew, -_MOST_SKEW * slope, _MOST_SKEW * slope)
        maps.append((largest, scale, _vagueness(prior, grid, chances), middle - skew, slope, skew))
    return maps


def _vagueness(prior: SizePrior, grid: np.ndarray, chances: np.ndarray) -> float:
    """The power of its scale with which a size must move, to leave that scale most free."""
    logs, kept = np.log(grid), chances > 1e-6
    posterior = np.log(chances + 1e-300) - np.log(np.gradient(logs))
    by_prior, in_all = (
        np.gradient(own, logs)[kept] for own in (prior.log_density(grid) + logs, posterior)
    )
    weight = chances[kept] * in_all
    return float(np.clip(weight @ by_prior / (weight @ in_all), 0, 1))
