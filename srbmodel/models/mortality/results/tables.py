"""The tables of a mortality run."""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.inputs import Inputs
from srbmodel.core.posterior import Posterior
from srbmodel.inference.draws import SUMMARY, summarise_cells
from srbmodel.inference.parallel import run_with_progress
from srbmodel.models.mortality.results.curve_table import curve_table
from srbmodel.models.mortality.results.deaths import Deaths
from srbmodel.models.mortality.results.flags import outlier_table, residual_table
from srbmodel.models.mortality.results.quantities import Fitted

Tables = dict[str, pd.DataFrame]
_Columns = dict[str, np.ndarray]

# Each table of places: its counterpart for regions, its column of labels, and what those name.
_LAYOUT = {
    "estimates": ("aggregates", "quantity", ["ratio", "expected", "multiplier"]),
    "rates": ("aggregate_rates", "sex", ["male", "female"]),
    "excess": (
        "aggregate_excess",
        "quantity",
        [
            "expected_female_mortality",
            "excess_female_mortality",
            "female_to_expected",
            "excess_female_deaths",
        ],
    ),
}
WORLD = "World"
# With less of a region's births than this, a sum would show who is counted, not what changed.
LEAST_COVERED = 0.9


def mortality_tables(
    posterior: Posterior, inputs: Inputs, level: float, rng: np.random.Generator, cores: int
) -> Tables:
    """Every table by name, with intervals that hold `level` of the probability."""
    tables = _place_and_region_tables(
        Fitted(posterior.parameters, posterior.draws, inputs), level, cores
    )
    return tables | {
        "curve": curve_table(posterior.parameters, inputs, tables["estimates"], level),
        "outliers": outlier_table(tables["estimates"], tables["excess"], inputs),
        "residuals": residual_table(posterior, inputs, level, rng),
    }


def _place_and_region_tables(fitted: Fitted, level: float, cores: int) -> Tables:
    places = fitted.inputs.places
    regions = {name: list(members) for name, members in places.groupby("region").groups.items()}
    by_place, by_group = {}, {}

    def summarise_place(place: str, advance: Callable[[int], None]) -> Deaths:
        quantities, deaths = fitted.place(place)
        by_place[place] = _summary(quantities, level, place, places.at[place, "name"])
        advance(1)
        return deaths

    def summarise_group(name: str, members: list[str], deaths: Deaths) -> None:
        by_group[name] = _summary(fitted.group(members, deaths), level, name, name)

    def summarise_region(region: str, advance: Callable[[int], None]) -> Deaths:
        deaths = reduce(add, (summarise_place(place, advance) for place in regions[region]))
        if region not in ("", WORLD):
            summarise_group(region, regions[region], deaths)
        return deaths

    largest_first = sorted(regions, key=lambda region: -len(regions[region]))
    sums = run_with_progress("Tabulating", summarise_region, largest_first, len(places), cores)
    summarise_group(WORLD, list(places.index), reduce(add, sums))

    place_rows = _stacked(by_place, places.index)
    group_rows = _stacked(by_group, sorted(by_group, key=lambda name: (name == WORLD, name)))
    group_rows = group_rows[group_rows["covered_share"] >= LEAST_COVERED]
    tables = {}
    for name, (counterpart, column, labels) in _LAYOUT.items():
        for key, rows in ((name, place_rows), (counterpart, group_rows)):
            rows = rows[rows["quantity"].isin(labels)].rename(columns={"quantity": column})
            tables[key] = rows.drop(columns=[] if name == "estimates" else "rhat")
    return {name: table.reset_index(drop=True) for name, table in tables.items()}


def _summary(quantities: xr.DataArray, level: float, place: str, name: str) -> _Columns:
    """The rows of one place or group, by year, age and quantity.

    R-hat costs five times as much as an interval, so only the ratio gets one. Every other quantity
    is a smooth function of the ratios and the curves, which have theirs.
    """
    shape, values = quantities.shape[:3], quantities.values
    cells, ratios = values.reshape(-1, *values.shape[3:]), shape[1] * shape[2]
    summary = np.full((len(cells), len(SUMMARY)), np.nan)
    summary[:ratios] = summarise_cells(cells[:ratios], level)
    summary[ratios:, :-1] = summarise_cells(cells[ratios:], level, rhat=False)

    by_year = np.arange(len(cells)).reshape(shape).T.ravel()
    kept = by_year[~np.isnan(summary[by_year, 0])]
    position = dict(zip(quantities.dims, np.unravel_index(kept, shape), strict=False))

    def labels(*keys: str) -> _Columns:
        found = {key: quantities.coords.variables[key] for key in keys if key in quantities.coords}
        return {key: v.values[tuple(position[d] for d in v.dims)] for key, v in found.items()}

    return {
        "place": np.full(len(kept), place, object),
        "name": np.full(len(kept), name, object),
        **labels("year", "age", "quantity"),
        **dict(zip(SUMMARY, summary[kept].T, strict=True)),
        **labels("evidence", "age_split", "places", "data_share", "covered_share", "split_share"),
    }


def _stacked(summaries: Mapping[str, _Columns], order: Iterable[str]) -> pd.DataFrame:
    parts = [summaries[place] for place in order]
    return pd.DataFrame({key: np.concatenate([part[key] for part in parts]) for key in parts[0]})
