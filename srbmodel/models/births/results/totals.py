"""Births by sex and missing girls, summed draw by draw. Total births count as known."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from srbmodel.classical.missing_births import missing_female_births
from srbmodel.inference.draws import SAMPLE, pooled
from srbmodel.models.births.inflation.trapezoid import TRAPEZOID, inflation_in


def in_scenario(draws: xr.Dataset, scenario: str) -> xr.Dataset:
    """`srb` and `inflation` of the places at risk under one scenario."""
    chosen = draws.sel(scenario=scenario)
    srb = chosen["scenario_srb"].reset_coords(drop=True).rename(risk_place="place")
    if "scenario_inflation" in chosen:
        stored = chosen["scenario_inflation"].reset_coords(drop=True)
        return xr.Dataset({"srb": srb, "inflation": stored})
    inflation = np.empty(chosen["scenario_srb"].transpose(..., *SAMPLE).shape, np.float32)
    trapezoids = np.array([pooled(chosen[part]) for part in TRAPEZOID])
    for risk, inflated in enumerate(pooled(chosen["inflated"])):
        added = inflation_in(draws["year"].values, trapezoids[:, risk]) * inflated
        inflation[risk] = added.reshape(inflation.shape[1:])
    return xr.Dataset(
        {"srb": srb, "inflation": (("risk_place", "year", *SAMPLE), inflation)},
        coords={"risk_place": draws["risk_place"].values},
    )


def females_born(draws: xr.Dataset, births: xr.DataArray, places: Sequence[str]) -> xr.DataArray:
    """Girls born in these places together, over (year, chain, draw); NaN where births are."""
    total = _zeros(draws)
    srb = draws["srb"]
    for place, own_births in zip(places, _yearly(births, places), strict=True):
        total.values += own_births / (1 + _of_place(srb, place))
    return total


def girls_missing(draws: xr.Dataset, births: xr.DataArray, places: Sequence[str]) -> xr.DataArray:
    """Girls missing in these places together, over (year, chain, draw); NaN where births are."""
    total = _zeros(draws)
    yearly, at_risk = _yearly(births, places), draws.indexes["risk_place"]
    total.values[np.isnan(yearly).any(axis=0).ravel()] = np.nan
    for place, own_births in zip(places, yearly, strict=True):
        if place not in at_risk:
            continue
        inflation = _of_place(draws["inflation"], place)
        years = np.flatnonzero(inflation.any(axis=(1, 2)))
        if len(years):
            span = slice(years[0], years[-1] + 1)
            srb = _of_place(draws["srb"], place)[span].astype(float)
            # Per girl born first, so that no inflation gives exactly none.
            per_girl = missing_female_births(srb, 1, srb - inflation[span])
            total.values[span] += per_girl * own_births[span] / (1 + srb)
    return total


def aggregate(
    draws: xr.Dataset,
    births: xr.DataArray,
    places: Sequence[str],
    periods: Sequence[tuple[int, int]] | None = None,
) -> xr.Dataset:
    """`srb` (all boys over all girls) and `missing_births` of a group, by year or by period.

    A period with a year of unknown births is NaN.
    """
    sums = xr.Dataset(
        {
            "births": births.sel(place=list(places)).sum("place", skipna=False),
            "females": females_born(draws, births, places),
            "missing_births": girls_missing(draws, births, places),
        }
    )
    if periods is not None:
        parts = [sums.sel(year=slice(*period)).sum("year", skipna=False) for period in periods]
        sums = xr.concat(parts, "period")
    srb = (sums["births"] - sums["females"]) / sums["females"]
    return xr.Dataset({"srb": srb, "missing_births": sums["missing_births"]})


def _zeros(draws: xr.Dataset) -> xr.DataArray:
    coords = {dimension: draws[dimension].values for dimension in ("year", *SAMPLE)}
    return xr.DataArray(np.zeros([len(labels) for labels in coords.values()]), coords)


def _of_place(values: xr.DataArray, place: str) -> np.ndarray:
    dimension = "place" if "place" in values.dims else "risk_place"
    own = values.variable.isel({dimension: values.get_index(dimension).get_loc(place)})
    return own.compute().transpose("year", *SAMPLE).values


def _yearly(births: xr.DataArray, places: Sequence[str]) -> np.ndarray:
    return births.sel(place=list(places)).transpose("place", "year").values[..., None, None]
