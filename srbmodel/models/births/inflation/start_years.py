"""The prior of each place's start year, from its fertility."""

from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use, and a refit needs few.
import xarray as xr
from scipy import special

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR, Period
from srbmodel.models.births.config import BirthsConfig

# So far out that it takes under a millionth from Student's t, which the papers leave unbounded.
_NO_LIMIT = 4000.0
_UNIFORM_LIMIT = 2050.0
_TRAJECTORIES_FROM_BOUNDS = 99


@dataclass(frozen=True)
class StartPrior:
    """In calendar years. `centres` are the centres under other courses of future fertility."""

    centre: float
    earliest: float
    latest: float
    centres: np.ndarray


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
    lowest_centre = -np.inf if config.variant == "2016" else first
    # A group's fertility may be far below its parent's, so it does not wait for that to fall.
    waits_for_fertility = config.variant in ("2021", "robust")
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


def even_start_prior(config: BirthsConfig) -> StartPrior:
    """The bounds of a uniform prior, for a place whose fertility is not taken to date a start."""
    first = float(config.inflation.first_year)
    latest = float(config.inflation.latest_start or max(_UNIFORM_LIMIT, first + 1))
    return StartPrior(first, first, latest, np.array([first]))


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
