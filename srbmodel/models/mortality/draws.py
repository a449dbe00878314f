"""Each place's ratios and lasting errors, and what rows would show, given the hyperparameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from srbmodel.core.inputs import AGES, Inputs
from srbmodel.core.model import PosteriorDraws
from srbmodel.demography.rows import REGISTERS
from srbmodel.inference.parallel import run_with_progress
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.spool import empty_draws
from srbmodel.inference.summaries import SAMPLE, pooled
from srbmodel.models.mortality.cohort import MODELLED_AGES, Totals, under5_ratio
from srbmodel.models.mortality.curves import Curve, curves_of
from srbmodel.models.mortality.filter import (
    DEGREES_OF_FREEDOM,
    HIGHEST_LEVEL,
    Hyperparameters,
    PlaceDraws,
    Rows,
    draw_place,
    leave_one_out,
)
from srbmodel.models.mortality.state_space import (
    Errors,
    Overrides,
    Tangent,
    error_columns,
    has_lasting_errors,
    model_rows,
    totals_in,
    with_source_parameters,
)
from srbmodel.models.mortality.totals import LEAST_COMPLETE

STORED_SD = 0.1
"""Of `drift` and `survey_bias` in a run's draws. A row's lasting error is a multiple of one."""
_MOST_SWEEPS, _MOST_REPEATS = 10, 8
_SPREAD_OF_ONE_SWEEP = 0.01
# Of a state with that of the draw before.
_MOST_CORRELATION, _AIMED_CORRELATION = 0.2, 0.1
_YEARS_APART = 3
_PILOT_DRAWS = 20
_NEARBY_YEARS = 5
# A level that is often this close to its bound is not normal. It is held at its draw instead.
_NEAR_BOUND, _OFTEN, _HELD = 0.1, 0.01, 1e12


@dataclass(frozen=True)
class Hierarchy:
    """What places share. Each array runs over the draws of all chains."""

    curves: dict[str, Curve]
    errors: Errors
    shared: dict[str, np.ndarray]
    """Those of the filter's `Hyperparameters` that are the same for all rows."""

    @classmethod
    def of(
        cls,
        parameters: xr.Dataset,
        rows: pd.DataFrame,
        rng: np.random.Generator,
        overrides: Overrides | None = None,
    ) -> "Hierarchy":
        values = {name: pooled(v) for name, v in with_source_parameters(parameters).items()}
        rho, one = values["rho"], np.ones_like(values["rho"])
        deviation = values["sigma_eps"] / np.sqrt(1 - rho**2)
        shared = {
            name: values[name].T for name in ("sigma_level", "nu", "break_chance", "break_size")
        }
        shared["rho"] = np.column_stack([rho, rho, values["rho_drift"], one])
        shared["stationary_sd"] = np.column_stack([deviation, deviation, one, one])
        errors = Errors.of(parameters, rows["error_group"], rng, overrides)
        return cls(curves_of(parameters), errors, shared)

    @cached_property
    def _sweeps(self) -> int:
        """For each draw. A chain needs more to follow hyperparameters that the data leave wide."""
        spread = np.mean([curve.coefficients.std(axis=1).mean() for curve in self.curves.values()])
        return int(np.clip(np.ceil((spread / _SPREAD_OF_ONE_SWEEP) ** 2), 1, _MOST_SWEEPS))

    def draw(
        self, rows: Rows, hyper: Hyperparameters, chain_length: int, rng: np.random.Generator
    ) -> PlaceDraws:
        """For a `filter_input`. A chain that lingers, as at an outlier, gets more sweeps."""
        drawn = draw_place(rows, hyper, chain_length, self._sweeps, rng)
        states = drawn.states[:, :2, ::_YEARS_APART]
        states = states - states.mean(axis=0)
        lagged, squares = (states[1:] * states[:-1]).sum(axis=0), (states**2).sum(axis=0)
        correlation = (lagged / (squares + 1e-30)).max()
        if correlation < max(_MOST_CORRELATION, 3 / np.sqrt(len(states))):
            return drawn
        repeats = min(np.log(_AIMED_CORRELATION) / np.log(correlation), _MOST_REPEATS)
        return draw_place(rows, hyper, chain_length, math.ceil(repeats * self._sweeps), rng)

    def filter_input(
        self, rows: pd.DataFrame, years: np.ndarray, rng: np.random.Generator
    ) -> tuple[Rows, Hyperparameters]:
        """For one place's `model_rows`, with tangents at a pilot's draw."""
        expected = [curve.log_ratio(rows[age].to_numpy()) for age, curve in self.curves.items()]
        hyper = Hyperparameters(
            expected=_plain(np.transpose(expected)),
            scale_squared=_plain(self.errors.scale_squared(rows).T),
            lasting=_plain(self.errors.lasting(rows).T),
            **{name: _plain(values) for name, values in self.shared.items()},
        )
        year = np.array(rows["year"].to_numpy() - years[0], np.int64)
        is_under5 = np.array(rows["age"] == "under5", bool)
        # A leap near the years of an incomplete register is more likely one of its reporting.
        incomplete = rows["source"].isin(REGISTERS) & (rows["level_gap"] > -np.log(LEAST_COMPLETE))
        may_break = (np.abs(year[:, None] - year[incomplete.to_numpy()]) > _NEARBY_YEARS).all(
            axis=1
        )

        def at(log_ratios: np.ndarray) -> Rows:
            values = rows["log_ratio"], *Tangent.at(rows, log_ratios), np.transpose(totals_in(rows))
            return Rows(len(years), year, is_under5, may_break, *map(_plain, values))

        first = Hyperparameters(*(values[:_PILOT_DRAWS] for values in hyper))
        centre = first.expected.mean(axis=0)
        pilot = draw_place(at(centre), first, _PILOT_DRAWS, 1, rng)
        return at(centre + pilot.states[:, :2, year].mean(axis=0).T), hyper


def _plain(values: ArrayLike) -> np.ndarray:
    """Arrays of one kind, or numba would compile the chain anew for each."""
    return np.array(values, float, order="C")


def draw_places(
    inputs: Inputs, parameters: xr.Dataset, sampler: Sampler, overrides: Overrides | None = None
) -> xr.Dataset:
    """`ratio` over (chain, draw, place, age, year), NaN in years without totals.

    With lasting errors there are `survey_bias` by place, and `drift` by `register` and year.
    Each chain of hyperparameters is followed by a Markov chain of its own, from a fresh start, so
    R-hat shows if these fail to mix.
    """
    rows, places, years = model_rows(inputs), inputs.places.index, inputs.covariates["year"].values
    hierarchy = Hierarchy.of(parameters, rows, sampler.rng("errors"), overrides)
    rows_of = dict(list(rows.groupby("place")))
    drifts = rows["source"].isin(REGISTERS) & has_lasting_errors(parameters)
    registers = places[places.isin(rows.loc[drifts, "place"])]
    sample = [parameters.sizes[name] for name in SAMPLE]
    # Draws stay fastest in memory, which the summaries need.
    ratio, drift, bias = (
        empty_draws((*shape, math.prod(sample)))
        for shape in (
            (len(places), len(AGES), len(years)),
            (len(registers), len(years)),
            [len(places)],
        )
    )

    def fill(number: int, advance: Callable[[int], None]) -> None:
        place = places[number]
        place_rows, rng = rows_of.get(place, rows.iloc[:0]), sampler.rng("states", place)
        drawn = hierarchy.draw(*hierarchy.filter_input(place_rows, years, rng), sample[1], rng)
        states = drawn.states.transpose(1, 2, 0)
        totals = Totals.of(inputs.covariates.sel(place=place))
        known = np.isfinite(totals.infant)
        totals = totals.select(known)
        ratios = [
            np.exp(state[known] + hierarchy.curves[age].log_ratio(total).astype(np.float32))
            for age, state, total in zip(MODELLED_AGES, states, totals, strict=False)
        ]
        ratio[number][:, ~known] = np.nan
        ratio[number][:, known] = *ratios, under5_ratio(totals.as_columns(np.float32), *ratios)
        bias[number] = STORED_SD * states[3, 0]
        if place in registers:
            drift[registers.get_loc(place)] = STORED_SD * states[2]
        advance(1)

    with sampler.timed("paths"):
        run_with_progress(
            "Drawing each place", fill, range(len(places)), len(places), sampler.cores
        )
    coords = {"place": list(places), "age": list(AGES), "year": years}
    draws = xr.Dataset(coords=coords | {name: parameters[name].values for name in SAMPLE})
    draws["ratio"] = (*coords, *SAMPLE), ratio.reshape(*ratio.shape[:-1], *sample)
    if has_lasting_errors(parameters):
        draws["survey_bias"] = ("place", *SAMPLE), bias.reshape(-1, *sample)
    if len(registers):
        draws.coords["register"] = list(registers)
        draws["drift"] = ("register", "year", *SAMPLE), drift.reshape(-1, len(years), *sample)
    return draws.transpose(*SAMPLE, ...)


def lasting_errors(
    draws: xr.Dataset, errors: Errors, place: str, rows: pd.DataFrame, rng: np.random.Generator
) -> np.ndarray:
    """Over (row, draw), for a place's rows with their `year` and `error_columns`."""
    of_drift, of_bias = errors.lasting(rows) / STORED_SD
    if "survey_bias" not in draws:
        return np.zeros_like(of_bias)
    if place in draws.indexes.get("register", ()):
        path = pooled(draws["drift"].sel(register=place).load())
        drift = path[draws.indexes["year"].get_indexer(rows["year"])]
    else:
        drift = rng.normal(0, STORED_SD, of_drift.shape[1])
    return of_drift * drift + of_bias * pooled(draws["survey_bias"].sel(place=place))


def predict_ratios(
    parameters: xr.Dataset,
    draws: xr.Dataset,
    rows: pd.DataFrame,
    rng: np.random.Generator,
    overrides: Overrides | None = None,
) -> xr.DataArray:
    """Draws (row, chain, draw) of the ratios that these rows might show, with all their errors.

    `rows` need `place, year, age, source_type, se_log`; they need not have been fitted.
    """
    parameters = parameters.sel(draw=draws["draw"])
    described = error_columns(rows).assign(year=rows["year"])
    errors, nu = (
        Errors.of(parameters, described["error_group"], rng, overrides),
        pooled(parameters["nu"]),
    )
    predicted = np.empty((len(rows), len(nu)), dtype=np.float32)
    ages, years = (draws.indexes[name].get_indexer(rows[name]) for name in ("age", "year"))
    if (years < 0).any():
        raise KeyError(f"the draws lack the year {rows['year'][years < 0].iloc[0]}")
    is_under5 = (rows["age"] == "under5").to_numpy()
    for place, at in rows.groupby("place").indices.items():
        ratios = draws["ratio"].sel(place=place).load().transpose("age", "year", ...)
        true, under5 = pooled(ratios)[ages[at], years[at]], is_under5[at]
        error = np.empty(true.shape)
        error[~under5] = rng.standard_normal(((~under5).sum(), len(nu)))
        error[under5] = rng.standard_t(nu, (under5.sum(), len(nu)))
        error *= np.sqrt(errors.scale_squared(described.iloc[at]))
        error += lasting_errors(draws, errors, place, described.iloc[at], rng)
        predicted[at] = true * np.exp(error)
    return xr.DataArray(
        predicted.reshape(len(rows), *(draws.sizes[name] for name in SAMPLE)),
        dims=("row", *SAMPLE),
        coords={"row": rows.index.to_numpy(), **{name: draws[name].values for name in SAMPLE}},
    )


def log_likelihood(
    posterior: PosteriorDraws,
    inputs: Inputs,
    rng: np.random.Generator,
    overrides: Overrides | None = None,
) -> xr.DataArray:
    """The log density of each log ratio given its place's other rows, over (row, chain, draw).

    A precise row decides its own year's state, so the states are integrated out. What stays is a
    draw of the breaks, and of the normals that the levels and the other rows' errors came from.
    """
    parameters = posterior.parameters.sel(draw=posterior.draws["draw"])
    rows, shape = model_rows(inputs), [parameters.sizes[name] for name in SAMPLE]
    given_order = np.argsort(inputs.observations["year"].to_numpy(int), kind="stable")
    hierarchy = Hierarchy.of(parameters, rows, rng, overrides)
    density = np.empty((len(rows), np.prod(shape)))
    for at in rows.groupby("place").indices.values():
        place, hyper = hierarchy.filter_input(rows.iloc[at], inputs.covariates["year"].values, rng)
        drawn = hierarchy.draw(place, hyper, shape[1], rng)
        spread = DEGREES_OF_FREEDOM * hyper.sigma_level**2 + drawn.levels**2
        precision = rng.chisquare(DEGREES_OF_FREEDOM + 1, spread.shape) / spread
        held = (drawn.levels > HIGHEST_LEVEL - _NEAR_BOUND).mean(axis=0) > _OFTEN
        priors = np.where(held, drawn.levels, 0.0), np.where(held, _HELD, precision)
        density[given_order[at]] = leave_one_out(place, hyper, drawn, *priors).T
    coords = {name: parameters[name].values for name in SAMPLE}
    return xr.DataArray(
        density.reshape(len(rows), *shape),
        dims=("row", *SAMPLE),
        coords={"row": inputs.observations.index.to_numpy(), **coords},
    )
