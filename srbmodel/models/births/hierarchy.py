"""The prior of a place's inflation: when it may start, and how inflations differ between places."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy  # Its parts load on first use, and a refit needs few.
import xarray as xr
from scipy import special

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR, Period
from srbmodel.inference.priors import Truncated, TruncatedNormal, TruncatedT3, Uniform
from srbmodel.inference.summaries import pooled
from srbmodel.models.births.config import SHAPE_MEANS, SHAPE_SDS, WANDER, BirthsConfig

# So far out that it takes under a millionth from Student's t, which the papers leave unbounded.
_NO_LIMIT = 4000.0
_UNIFORM_LIMIT = 2050.0
_TRAJECTORIES_FROM_BOUNDS = 99
# In the order of their numbers in stan/functions/inflation.stan.
_START_FAMILIES: dict[str, type[Truncated]] = {
    "student_t": TruncatedT3,
    "normal": TruncatedNormal,
    "uniform": Uniform,
}
_NODES, _WEIGHTS = special.roots_hermitenorm(21)
_WEIGHTS /= _WEIGHTS.sum()


@dataclass(frozen=True)
class StartPrior:
    """In calendar years. `centres` are the centres under other courses of future fertility."""

    centre: float
    earliest: float
    latest: float
    centres: np.ndarray


@dataclass(frozen=True)
class Hierarchy:
    """Draws lie along the last axis; `shape_mean` and `shape_sd` are (4, draw)."""

    shape_mean: np.ndarray
    shape_sd: np.ndarray
    start_sd: np.ndarray
    probability: np.ndarray
    start_family: type[Truncated]
    wander: np.ndarray = field(default_factory=lambda: np.empty((0, 1)))
    """The draws of WANDER, if the variant has it. Each adds a row to the trapezoids."""

    @classmethod
    def given(cls, parameters: xr.Dataset, config: BirthsConfig) -> "Hierarchy":
        shape_mean = np.array([pooled(parameters[name]) for name in SHAPE_MEANS])
        ones = np.ones(shape_mean.shape[1])
        probability = ones
        if config.settings.counts != "always":
            link = special.expit if config.inflation.probability_prior == "code" else special.logit
            typical = link(pooled(parameters["probability_centre"]))
            logits = typical + np.outer(_NODES, pooled(parameters["probability_sd"]))
            probability = _WEIGHTS @ special.expit(logits)
        return cls(
            shape_mean,
            np.array([pooled(parameters[name]) for name in SHAPE_SDS]),
            pooled(parameters["start_sd"]) if "start_sd" in parameters else ones,
            probability,
            _START_FAMILIES[config.inflation.start_prior],
            np.reshape([pooled(parameters[n]) for n in WANDER if n in parameters], (-1, len(ones))),
        )

    def __len__(self) -> int:
        return len(self.start_sd)

    def __getitem__(self, draws: slice) -> "Hierarchy":
        arrays = {name: v[..., draws] for name, v in vars(self).items() if name != "start_family"}
        return replace(self, **arrays)

    def certain_at_medians(self) -> "Hierarchy":
        """Stage M4's hierarchy: one draw at the medians, and an inflation for sure."""
        return Hierarchy(
            np.median(self.shape_mean, axis=-1, keepdims=True),
            np.median(self.shape_sd, axis=-1, keepdims=True),
            np.median(self.start_sd, keepdims=True),
            np.ones(1),
            self.start_family,
            np.array([np.median(scale) for scale in self.wander])[:, None],
        )

    def start(self, prior: StartPrior, after: float = -np.inf) -> Truncated:
        """The start year's distribution, or the part of it that lies `after` a year."""
        earliest = min(max(prior.earliest, after), prior.latest)
        return self.start_family(prior.centre, self.start_sd, earliest, prior.latest)

    def log_density(self, trapezoids: np.ndarray, prior: StartPrior) -> np.ndarray:
        """The log density of possible trapezoids (5, particle), as (draw, particle).

        It is calculated in the precision of `trapezoids`.
        """
        kind, start = trapezoids.dtype, self.start(prior)
        precision = self.shape_sd**-2
        coefficients = np.concatenate([self.shape_mean * precision, -precision / 2])
        at_zero = TruncatedNormal(self.shape_mean, self.shape_sd, 0).log_density(np.array(1e-300))
        constant = at_zero.sum(axis=0) - np.log(self.start_sd) - start.log_mass()
        if len(self.wander):
            coefficients = np.concatenate([coefficients, -(self.wander**-2) / 2])
            constant += np.log(np.sqrt(2 / np.pi) / self.wander).sum(axis=0)
        distance = (trapezoids[0] - prior.centre) / self.start_sd[:, None].astype(kind)
        density = start.log_standard_density(distance)
        density += coefficients.T.astype(kind) @ shapes_and_squares(trapezoids)
        density += constant[:, None].astype(kind)
        return density

    def draw(self, start: Truncated, count: int, rng: np.random.Generator) -> np.ndarray:
        """Trapezoids (5, count) that no data have informed, one for each draw."""
        shapes = TruncatedNormal(self.shape_mean, self.shape_sd, 0).draw((4, count), rng)
        wander = [np.abs(rng.normal(0, scale, count)) for scale in self.wander]
        return np.vstack([start.draw(count, rng), shapes, *wander])


def shapes_and_squares(trapezoids: np.ndarray) -> np.ndarray:
    """The rows in which the log density of a trapezoid's shape is linear."""
    return np.concatenate([trapezoids[1:5], trapezoids[1:] ** 2])


def hierarchy_stan_data(starts: list[StartPrior], config: BirthsConfig) -> dict[str, Any]:
    """stan/data/inflation.stan."""
    return {
        "n_places": len(starts),
        "start_family": list(_START_FAMILIES).index(config.inflation.start_prior) + 1,
        "start_centre": np.array([start.centre for start in starts]),
        "start_earliest": np.array([start.earliest for start in starts]),
        "start_latest": np.array([start.latest for start in starts]),
        "certain": int(config.settings.counts == "always"),
        "as_coded": int(config.inflation.probability_prior == "code"),
        "n_nodes": len(_NODES),
        "nodes": _NODES,
        "weights": _WEIGHTS,
    }


def start_priors(
    covariates: xr.Dataset, at_risk: list[str], config: BirthsConfig
) -> dict[str, StartPrior]:
    """The prior of each place at risk, from fertility or from milestones derived earlier."""
    settings = config.inflation
    first, is_uniform = float(settings.first_year), settings.start_prior == "uniform"
    latest = float(settings.latest_start or (_UNIFORM_LIMIT if is_uniform else _NO_LIMIT))
    if is_uniform or not at_risk or settings.start_centre is not None:
        centre = min(float(settings.start_centre or first), latest)
        return dict.fromkeys(at_risk, StartPrior(centre, first, latest, np.array([centre])))

    covariates = covariates.reindex(place=at_risk)
    from_fertility = fertility_milestones(covariates, config)
    found: dict[str, xr.Dataset] = {}
    for place in at_risk:
        own = covariates.sel(place=place)
        known = own if "start_centre" in own and own["start_centre"].notnull() else None
        if own["fertility"].notnull().any():
            found[place] = _beyond_series(from_fertility.sel(place=place), own, known, config)
        elif known is not None:
            found[place] = known
    lacking = [place for place in at_risk if place not in found]
    if lacking:
        raise InputError(
            f"no fertility series for {', '.join(map(repr, lacking))}, at risk of an inflation "
            "whose start year depends on fertility. Give it in `fertility` under [data] "
            '(--fertility in a refit), or set `start_prior = "uniform"` under [inflation]',
            file=config.data.fertility,
        )

    # Only the 2016 model lets the centre lie before the first possible start.
    lowest_centre = -np.inf if config.settings.counts == "always" else first
    # A group's fertility may be far below its parent's, so it does not wait for that to fall.
    waits_for_fertility = config.settings.waits_for_fertility
    priors = {}
    for place in at_risk:
        own = found[place]
        earliest = max(first, float(own["start_earliest"])) if waits_for_fertility else first
        priors[place] = StartPrior(
            centre=float(np.clip(own["start_centre"], lowest_centre, latest)),
            earliest=min(earliest, latest - 1),
            latest=latest,
            centres=np.clip(own["start_centres"].values, lowest_centre, latest),
        )
    return priors


def even_start_prior(config: BirthsConfig) -> StartPrior:
    """The bounds of a uniform prior, for a place whose fertility is not taken to date a start."""
    first = float(config.inflation.first_year)
    latest = float(config.inflation.latest_start or max(_UNIFORM_LIMIT, first + 1))
    return StartPrior(first, first, latest, np.array([first]))


def can_date_start(covariates: xr.Dataset) -> pd.Series:
    """For each place, whether it has fertility or milestones derived earlier."""
    is_dated = covariates["fertility"].notnull().any("year")
    if "start_centre" in covariates:
        is_dated |= covariates["start_centre"].notnull()
    return is_dated.to_series()


def earliest_starts(
    covariates: xr.Dataset, places: list[str], config: BirthsConfig
) -> dict[str, float]:
    """Of those places whose fertility is known, as if they were at risk."""
    is_dated = can_date_start(covariates)
    dated = [place for place in places if is_dated.get(place, False)]
    return {name: own.earliest for name, own in start_priors(covariates, dated, config).items()}


def year_fertility_falls_to(fertility: xr.DataArray, level: float) -> xr.DataArray:
    """The first year at or below `level`, or 2100 if there is none."""
    reached = fertility <= level
    return reached.idxmax("year").where(reached.any("year"), LAST_YEAR).astype(float)


def fertility_milestones(covariates: xr.Dataset, config: BirthsConfig) -> xr.Dataset:
    """For each place with fertility: `start_centre`, `start_earliest`, and `start_centres`."""
    settings, fertility = config.inflation, covariates["fertility"]
    courses = _fertility_courses(covariates).fillna(fertility)
    milestones = xr.Dataset(
        {
            "start_centre": year_fertility_falls_to(fertility, settings.start_fertility),
            "start_earliest": year_fertility_falls_to(fertility, settings.earliest_fertility),
            "start_centres": year_fertility_falls_to(courses, settings.start_fertility),
        }
    )
    return milestones.where(fertility.notnull().any("year"))


def hidden_crossing(fertility: xr.DataArray, level: float, first_year: int) -> Period | None:
    """If one place's series misses its fall to `level`, the years in which that may lie."""
    series = fertility.to_series().dropna()
    if series.empty:
        return None
    if series.iloc[0] <= level and series.index[0] > first_year:
        return FIRST_YEAR, series.index[0]
    if series.min() > level and series.index[-1] < LAST_YEAR:
        return series.index[-1] + 1, LAST_YEAR
    return None


def _beyond_series(
    milestones: xr.Dataset, own: xr.Dataset, known: xr.Dataset | None, config: BirthsConfig
) -> xr.Dataset:
    """The end of a series is no milestone. One that it misses is `known`, or else left open."""
    settings, milestones = config.inflation, milestones.copy()
    if span := hidden_crossing(own["fertility"], settings.earliest_fertility, settings.first_year):
        milestones["start_earliest"] = (
            span[0] if known is None else known["start_earliest"].clip(*span)
        )
    span = hidden_crossing(own["fertility"], settings.start_fertility, settings.first_year)
    if span and known is not None:
        centres = ["start_centre", "start_centres"]
        milestones = milestones.drop_vars(centres).assign(known[centres].clip(*span))
    return milestones


def _fertility_courses(covariates: xr.Dataset) -> xr.DataArray:
    """Fertility over (course, place, year): trajectories, else curves between the bounds."""
    central = covariates["fertility"]
    courses = central.expand_dims("course")
    if "fertility_bounds" in covariates:
        courses = _between_bounds(central, covariates["fertility_bounds"], covariates)
    if "fertility_trajectories" in covariates:
        given = covariates["fertility_trajectories"].drop_vars("trajectory", errors="ignore")
        given = given.rename(trajectory="course")
        return given.where(given.notnull().any(("course", "year")), courses)
    return courses


def _between_bounds(
    central: xr.DataArray, bounds: xr.DataArray, covariates: xr.Dataset
) -> xr.DataArray:
    """Yearly quantiles read as courses that each keep their rank, interpolated in normal scores."""
    count = covariates.sizes.get("trajectory", _TRAJECTORIES_FROM_BOUNDS)
    curves = xr.concat([bounds.fillna(central), central.expand_dims(quantile=[0.5])], "quantile")
    curves = curves.sortby("quantile").transpose("quantile", "place", "year")
    line = scipy.interpolate.make_interp_spline(
        special.ndtri(curves["quantile"].values), curves.values, k=1, check_finite=False
    )
    values = line(special.ndtri((np.arange(count) + 0.5) / count))
    return xr.DataArray(values, dims=("course", "place", "year"), coords=central.coords)
