"""What a stored fit predicts of rows: unseen ones, and each fitted one from the others."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from srbmodel.core.inputs import Inputs
from srbmodel.core.model import PosteriorDraws
from srbmodel.demography.rows import ratios_at_birth
from srbmodel.inference.summaries import SAMPLE, pooled, row_quantiles
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.draws import LEFT_OUT, InflationDraws
from srbmodel.models.births.rows import REGISTER, Rows, averaging
from srbmodel.models.births.smoother import LeftOut, Smoother, summarise_left_out
from srbmodel.models.births.state_space import NO_INFLATION, Place, Sizes, all_draws, medians
from srbmodel.models.births.states import (
    OWN_WANDER,
    SCENARIOS,
    TRAPEZOID,
    YEARS,
    Part,
    State,
    states_named,
)
from srbmodel.models.births.wider_fit import own_variation

UNEXPLAINED_Z = 4.0
_LABELS = ["place", "year", "series", "source_type", "file", "row"]


class StoredErrors:
    """What a run's draws hold of each place's sources."""

    def __init__(self, draws: xr.Dataset) -> None:
        self.draws = draws
        self._sizes = self._by_key("own_size", "size_place", "size_name")
        self._lasting = self._by_key("lasting_error", "error_place", "error_state")

    def _by_key(self, name: str, *keys: str) -> dict[tuple[str, str], np.ndarray]:
        if name not in self.draws:
            return {}
        return (
            pd.DataFrame({key: self.draws[key].values for key in keys}).groupby(list(keys)).indices
        )

    def sizes(self, place: str) -> Sizes:
        found = {
            name: pooled(self.draws["own_size"].isel(size=at[0])).astype(float)
            for (own, name), at in self._sizes.items()
            if own == place
        }
        if "register_error" in self.draws:
            found[REGISTER] = pooled(self.draws["register_error"].sel(place=place))
        return found

    def lasting(self, place: str, state: State) -> tuple[np.ndarray, np.ndarray] | None:
        """The years that the source spans, and its error in them as (year, draw)."""
        if state.name in self.draws:
            constant = pooled(self.draws[state.name].sel(place=place))
            return YEARS, np.broadcast_to(constant, (len(YEARS), len(constant)))
        if (at := self._lasting.get((place, state.name))) is None:
            return None
        own = self.draws["lasting_error"].isel(source_year=slice(at[0], at[-1] + 1))
        return own["error_year"].values, pooled(own)


def predict_rows(
    posterior: PosteriorDraws, table: pd.DataFrame, config: BirthsConfig, rng: np.random.Generator
) -> xr.DataArray:
    """Draws (row, chain, draw) of what these rows would show, with all of their errors."""
    draws, settings = posterior.draws, config.place_settings
    values, stored = all_draws(posterior.parameters.sel(draw=draws["draw"])), StoredErrors(draws)
    count = len(values["rho"])
    every, predicted = Rows.of(table.assign(srb=1.0), settings), np.empty((len(table), count))
    for name, at in table.groupby("place").indices.items():
        rows = every[at]
        place = Place.of(rows, settings, values, 0.0)
        unknown = {key: prior.draw(count, rng) for key, prior in place.sizes.items()}
        place, mean = place.with_sizes(unknown | stored.sizes(name)), averaging(rows.periods)
        srb = pooled(draws["srb"].sel(place=name))
        true, added = mean @ srb, 0.0
        if name in draws.indexes["risk_place"] and not rows.is_ratio.all():
            added = mean @ pooled(draws["inflation"].sel(risk_place=name))
        true = np.where(rows.is_ratio[:, None], true, true / (true - added))
        is_gross = rng.random(true.shape) < place.gross_share
        error = rng.normal(0, np.sqrt(place.noise_variance + is_gross * place.gross_variance))
        for state in place.states:
            if state.part == Part.SOURCE and (loaded := rows.loading(state)).any():
                known = stored.lasting(name, state)
                error[loaded] += mean[loaded] @ _in_all_years(known, place, state, rng)
        predicted[at] = true * np.exp(error)
    return _by_row(predicted, draws)


def _in_all_years(
    known: tuple[np.ndarray, np.ndarray] | None,
    place: Place,
    state: State,
    rng: np.random.Generator,
) -> np.ndarray:
    """Beyond the years that a source spans, its error runs free, backwards as forwards."""
    sd, persistence = place.sd[state.name], place.persistence[state.name]
    years, drawn = known or (YEARS[:1], rng.normal(0, sd)[None])
    error, first = np.empty((len(YEARS), drawn.shape[1])), years[0] - YEARS[0]
    error[first : first + len(years)] = drawn
    for stretch in (error[first + len(years) - 1 :], error[first::-1]):
        stretch[1:] = sd * np.sqrt(1 - persistence**2) * rng.standard_normal(stretch[1:].shape)
        for step in range(1, len(stretch)):
            stretch[step] += persistence * stretch[step - 1]
    return error


def _by_row(values: np.ndarray, draws: xr.Dataset) -> xr.DataArray:
    sample = {name: draws[name].values for name in SAMPLE}
    shape = len(values), *map(len, sample.values())
    return xr.DataArray(values.reshape(shape), sample, ("row", *SAMPLE))


def log_likelihood(
    posterior: PosteriorDraws, inputs: Inputs, config: BirthsConfig, rng: np.random.Generator
) -> xr.DataArray | None:
    """Each row's log density given its place's other rows, for every stored draw."""
    draws = posterior.draws
    if config.settings.has_wander and not set(OWN_WANDER) <= set(draws):
        return None
    densities = np.empty((len(inputs.observations), draws.sizes["chain"] * draws.sizes["draw"]))
    for at, left_out in _left_out(posterior, inputs, config, rng):
        densities[at] = left_out.log_density
    return _by_row(densities, draws)


def _left_out(
    posterior: PosteriorDraws, inputs: Inputs, config: BirthsConfig, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, LeftOut]]:
    """For each place: where its rows are among the observations, and what the others say of each.

    A precise row decides the states of its own year, so the smoother integrates those out. What it
    takes as given, one row moves little: the hyperparameters, the baseline, the place's sizes, the
    trapezoid, and which of the other rows are gross errors.
    """
    settings, stored = config.place_settings, StoredErrors(posterior.draws)
    kept = posterior.parameters.sel(draw=posterior.draws["draw"])
    kept = own_variation(kept) if settings.shared_within_parent else kept
    values = all_draws(kept)
    draws = posterior.draws.drop_dims(["year", "source_year"], errors="ignore").compute()
    if "scenario" in draws.dims:
        # The posterior itself. The others drop an inflation, or impose one.
        draws = draws.sel(scenario=SCENARIOS[1])
    table = inputs.observations.reset_index(drop=True).sort_values("year", kind="stable")
    every = Rows.of(table, settings)
    for name, at in table.groupby("place").indices.items():
        level = np.log(pooled(draws["national_baseline"].sel(place=name)))
        place, sizes = Place.of(every[at], settings, values, level), stored.sizes(name)
        if not settings.heavy_tailed_levels:  # There, the stored baseline is only the norm.
            place = place.with_level(level, 0.0)
        if place.sizes.keys() - sizes.keys():
            typical = Place.of(every[at], settings, medians(kept), level.mean())
            sizes = typical.draw_sizes(place, rng) | sizes
        inflations = np.tile(NO_INFLATION, len(level))
        if "start" in draws and name in draws.indexes["risk_place"]:
            own = draws.sel(risk_place=name)
            parts = np.array([pooled(own[part]) for part in TRAPEZOID + OWN_WANDER if part in own])
            applies = pooled(own["begun" if "begun" in own else "inflated"]).astype(bool)
            inflations = InflationDraws(parts, np.empty(0), applies).real
        yield table.index[at], Smoother(place.with_sizes(sizes), inflations, rng).left_out()


def residual_table(posterior: PosteriorDraws, inputs: Inputs, config: BirthsConfig) -> pd.DataFrame:
    """Each row against its prediction from the place's other rows.

    A precise row pulls the path to itself, so only leaving it out can show that it does not fit.
    """
    table, draws = inputs.observations.reset_index(drop=True), posterior.draws
    found = np.empty((len(LEFT_OUT), len(table)))
    if LEFT_OUT[0] in draws.coords:
        order = np.lexsort((table["year"], inputs.places.index.get_indexer(table["place"])))
        found[:, order] = [draws[name].values for name in LEFT_OUT]
    else:  # The published variants stored none before format 3.
        for at, own in _left_out(posterior, inputs, config, np.random.default_rng(config.seed)):
            found[:, at] = summarise_left_out(own)
    surprise, error, gross = found
    predicted = table["srb"] * np.exp(-surprise)
    half_width = special.ndtri((1 + config.output.level) / 2) * error
    residuals = table[_LABELS].assign(
        observed=table["srb"],
        median=predicted,
        lower=predicted * np.exp(-half_width),
        upper=predicted * np.exp(half_width),
        z=surprise / error,
        unexplained=np.abs(surprise / error) > UNEXPLAINED_Z,
    )
    if config.settings.gross_errors:
        residuals["gross_probability"] = gross
        residuals["source_error"] = _errors_of_rows(draws, table, config)
    residuals = ratios_at_birth(residuals)
    return residuals.sort_values(["place", "year"], kind="stable").reset_index(drop=True)


def _errors_of_rows(draws: xr.Dataset, table: pd.DataFrame, config: BirthsConfig) -> np.ndarray:
    """The mean lasting error of each row's source."""
    every, stored = Rows.of(table, config.place_settings), StoredErrors(draws)
    errors, positions = np.zeros(len(table)), table.groupby("place").indices
    for state in states_named(config.place_settings.states):
        for place, at in positions.items() if state.part == Part.SOURCE else ():
            if len(at := at[every.loading(state)[at]]) and (known := stored.lasting(place, state)):
                years, error = known
                errors[at] = averaging(every.periods[at])[:, years - YEARS[0]] @ error.mean(axis=1)
    return errors


def source_error_table(draws: xr.Dataset, inputs: Inputs, config: BirthsConfig) -> pd.DataFrame:
    """Each series' lasting error in the years that it spans, as a log ratio."""
    table, settings, stored = inputs.observations, config.place_settings, StoredErrors(draws)
    rows, tail = Rows.of(table, settings), (1 - config.output.level) / 2
    spans = table[["place", "series", "source_type"]].assign(
        first=rows.periods[:, 0], last=rows.periods[:, 1]
    )
    found = []
    lasting = [state for state in states_named(settings.states) if state.part == Part.SOURCE]
    for source in dict.fromkeys(state.source for state in lasting):
        states = [state for state in lasting if state.source == source]
        for place, own in spans[rows.loading(states[0])].groupby("place", sort=False):
            years = np.arange(own["first"].min(), own["last"].max() + 1)
            known = [error for state in states if (error := stored.lasting(place, state))]
            if not known:
                continue
            moves = any(state.moves for state in states)
            years = years if moves else years[:1]
            total = np.sum([drawn[years - spanned[0]] for spanned, drawn in known], axis=0)
            summary = row_quantiles(total, np.array([0.5, tail, 1 - tail]))
            ends = own.groupby(["series", "source_type"]).agg({"first": "min", "last": "max"})
            labels = place, inputs.places.at[place, "name"]
            found += [
                (*labels, *series, source, year, *summary[moves * (year - years[0])])
                for series, first, last in ends.itertuples()
                for year in range(first, last + 1)
            ]
    columns = [
        "place",
        "name",
        "series",
        "source_type",
        "source",
        "year",
        "median",
        "lower",
        "upper",
    ]
    return pd.DataFrame(found, columns=columns).sort_values(
        "place", kind="stable", ignore_index=True
    )
