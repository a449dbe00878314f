"""Sums over places, years and groups, draw by draw: ratios and missing girls."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.classical.one_sample import missing_female_births
from srbmodel.core.inputs import Inputs, Period
from srbmodel.demography.rows import ratios_at_birth
from srbmodel.inference.summaries import SAMPLE, pooled
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.inputs import group_name
from srbmodel.models.births.rows import REGISTER, averaging
from srbmodel.models.births.states import SCENARIOS, TRAPEZOID, YEARS, inflation_in
from srbmodel.places import countries
from srbmodel.places.matching import OwnPlaces
from srbmodel.places.regions import group_codes, has_groups
from srbmodel.tables.vocabulary import PROVINCE_HEADINGS, key

# The places and groups of places that the tables report, and the evidence behind each.


WORLD = "World"
NOT_ASSESSED = "not_assessed"
_SHORTEST_REGISTER = 5  # Rows, for it to be a place's main source in any case.
_LEAST_ERROR = 0.01  # No source is better than this, however many births it counts.
# With a larger error, a few survey rows would add more missing girls by chance than most rises do.
_ROUGHEST_STAND_IN = 0.015


@dataclass(frozen=True)
class Group:
    """One place, or several. docs/provinces.md lists the kinds beside place, region and world."""

    place: str
    name: str
    kind: str
    members: list[str]


def single_places(inputs: Inputs) -> list[Group]:
    return [Group(place, name, "place", [place]) for place, name in inputs.places["name"].items()]


def places_with_births(inputs: Inputs) -> pd.DataFrame:
    has_births = inputs.covariates["births"].notnull().any("year").to_series()
    return inputs.places[has_births.reindex(inputs.places.index).to_numpy()]


def sum_of_provinces(parent: str, members: list[str], count: int, is_whole: bool) -> Group:
    """It takes its country's code and name only if it is known to be the whole."""
    name = countries()["name"].get(parent, parent)
    if is_whole:
        return Group(parent, name, "country", members)
    return Group(f"{parent}-provinces", f"{count} provinces of {name}", "provinces", members)


def larger_groups(inputs: Inputs, has_all_provinces: bool) -> list[Group]:
    """Parent countries, regions and the world, each of its members that have total births."""
    places, groups, national = places_with_births(inputs), [], []
    for parent, members in places[places["parent"] != ""].groupby("parent").groups.items():
        is_whole = has_all_provinces and len(members) == (inputs.places["parent"] == parent).sum()
        is_whole = is_whole and parent not in inputs.places.index
        national.append(list(members))
        if is_whole or len(members) > 1:
            groups.append(sum_of_provinces(str(parent), list(members), len(members), is_whole))
    # A country holds the births of its provinces already.
    own_codes = OwnPlaces(places).countries
    places = places[~places["parent"].isin(own_codes)]
    groups += [
        Group(region, region, "region", list(members))
        for region, members in places.groupby("region").groups.items()
        if list(members) not in national
    ]
    # The provinces of one country are not the world.
    if len(places) and list(places.index) not in national:
        groups.append(Group(WORLD, WORLD, "world", list(places.index)))
    return groups


class Evidence:
    """What a row rests on: `data` of its own years, data of other years, or the `prior` alone."""

    def __init__(self, inputs: Inputs) -> None:
        rows = inputs.observed.groupby("place")
        first = rows["year_from"].min().reindex(inputs.places.index).to_numpy(float)
        last = rows["year_to"].max().reindex(inputs.places.index).to_numpy(float)
        within = (first[:, None] <= YEARS) & (last[:, None] >= YEARS)
        self._within = dict(zip(inputs.places.index, within, strict=True))
        self.has_data = pd.Series(~np.isnan(first), index=inputs.places.index)

    def of(self, members: list[str], year_from: np.ndarray, year_to: np.ndarray) -> np.ndarray:
        """The evidence for each period, from the best-observed member."""
        within = np.any([self._within[place] for place in members], axis=0)
        if not within.any():
            return np.full(len(year_from), "prior")
        seen = np.r_[0, np.cumsum(within)]
        observed = seen[year_to - YEARS[0] + 1] > seen[year_from - YEARS[0]]
        return np.where(observed, "data", "extrapolated")


# Births by sex and missing girls, summed draw by draw. Total births count as known.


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


def ranked_sources(inputs: Inputs, config: BirthsConfig) -> pd.DataFrame:
    """The rows, with the `rank` of their source type in their place and its usual `name`.

    The main source has rank 1: the register or, if that is short, the most precise type.
    """
    rows = ratios_at_birth(inputs.observations)
    is_late = rows["year_to"] >= config.inflation.first_year
    rows = rows.assign(precision=1 / (rows["se_log"] ** 2 + _LEAST_ERROR**2))
    keys = ["place", "source_type"]
    late = rows.assign(merit=rows["precision"] * is_late, count=is_late)
    types = late.groupby(keys, as_index=False)[["merit", "count"]].sum()
    is_register = (types["source_type"] == REGISTER) & (types["count"] >= _SHORTEST_REGISTER)
    merit = types["merit"].mask(is_register, np.inf).groupby(types["place"])
    types["rank"] = merit.rank(method="first", ascending=False)
    names = rows.groupby([*keys, "series"]).size().sort_values(ascending=False, kind="stable")
    names = names.index.to_frame(index=False).drop_duplicates(keys)
    types = types[[*keys, "rank"]].merge(names.rename(columns={"series": "name"}), on=keys)
    return rows[[*keys, "year_from", "year_to", "srb", "precision"]].merge(types, on=keys)


def direct_counts(
    rows: pd.DataFrame, inputs: Inputs, norms: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The girls missing in each place and year if its best source is right and the norm natural.

    And the rank of that source, among `ranked_sources`. A lesser source stands in for the years
    that better ones lack, if its rows of those years are precise enough together. Other years are
    empty. A count is below 0 where the rows lie under the norm.
    """
    places = inputs.places.index
    counts, ranks = np.full((2, len(places), len(YEARS)), np.nan)
    births = inputs.covariates["births"].sel(place=places.values).transpose("place", "year").values
    periods = rows[["year_from", "year_to"]].to_numpy(int).clip(YEARS[0], YEARS[-1])
    rank, precision, observed = rows[["rank", "precision", "srb"]].to_numpy(float).T
    for place, own in rows.groupby("place").indices.items():
        at, weight = places.get_loc(place), averaging(periods[own]) * precision[own, None]
        for each in np.unique(rank[own]):
            filling = (weight > 0) & (rank[own, None] == each) & np.isnan(ranks[at])
            if each == 1 or precision[own] @ filling.any(axis=1) >= _ROUGHEST_STAND_IN**-2:
                ranks[at, filling.any(axis=0)] = each
        weight *= rank[own, None] == ranks[at]
        total = np.where(weight.any(axis=0), weight.sum(axis=0), np.nan)
        srb = np.exp(np.log(observed[own]) @ weight / total)
        girls = births[at] / (1 + srb)
        counts[at] = missing_female_births(srb * girls, girls, norms[place])
    return pd.DataFrame(counts, places, YEARS), pd.DataFrame(ranks, places, YEARS)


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


WHOLES = ("country", "provinces", "groups")
"""The kinds of the sum of all of a parent's groups."""


def sums_of_groups(inputs: Inputs, config: BirthsConfig) -> list[Group]:
    """Each parent and, within it, each region, each province, and each group across provinces."""
    sums: list[Group] = []
    counted = places_with_births(inputs).index
    for parent, every in inputs.places.groupby("parent", sort=False):
        own = every[every.index.isin(counted)]
        is_complete = len(own) == len(every) and not _are_chosen(config)
        if (every["whole"] != parent).any():
            sums += _of_provinces(str(parent), every, own, is_complete, config)
        elif is_complete and (config.data.has_all_provinces or not _are_provinces(config)):
            sums.append(Group(str(parent), own["whole_name"].iloc[0], "country", list(own.index)))
        elif len(own) > 1:
            name = f"{len(own)} groups of {own['whole_name'].iloc[0]}"
            sums.append(Group(f"{parent}-groups", name, "groups", list(own.index)))
    return sums


def _of_provinces(
    parent: str, every: pd.DataFrame, own: pd.DataFrame, is_complete: bool, config: BirthsConfig
) -> Iterator[Group]:
    """`own` are those of `every` group that have total births."""
    is_whole, count = is_complete and config.data.has_all_provinces, own["whole"].nunique()
    whole = sum_of_provinces(parent, list(own.index), count, is_whole)
    if count > 1 or is_whole:
        yield whole
    if own["region"].nunique() > 1:
        for region, codes in own.groupby("region").groups.items():
            yield Group(str(region), str(region), "region", list(codes))
    if not has_groups(own):
        return
    for province, cells in every.groupby("whole", sort=False):
        if cells.index.isin(own.index).all() and not _are_chosen(config):
            kind = "province" if count > 1 or is_whole else "provinces"
            yield Group(str(province), cells["whole_name"].iloc[0], kind, list(cells.index))
    for label, cells in own.groupby("group", sort=False) if count > 1 else ():
        (code,) = group_codes([whole.place], [str(label)])
        name = f"{whole.name}, {group_name(str(label), config.data.reading.by)}"
        yield Group(code, name, "group", list(cells.index))


def _are_chosen(config: BirthsConfig) -> bool:
    """Whether `where` keeps only some of the groups."""
    reading = config.data.reading
    return bool(set(map(key, reading.by)) & set(map(key, reading.where)))


def _are_provinces(config: BirthsConfig) -> bool:
    headings = {key(heading).removeprefix("by") for heading in config.data.reading.by}
    return bool(headings & set(map(key, PROVINCE_HEADINGS)))


def draws_of(draws: xr.Dataset, places: Sequence[str], scenario: str | None) -> xr.Dataset:
    """`srb` and `inflation` of these places: as in the main tables, or under a scenario."""
    at_risk = [place for place in places if place in draws.indexes["risk_place"]]
    own = draws.sel(place=list(places), risk_place=at_risk)
    if scenario is None or not at_risk:
        return own[["srb", "inflation"]]
    chosen, srb = in_scenario(own, scenario), own["srb"].compute()
    srb.loc[{"place": at_risk}] = chosen["srb"].compute()
    return xr.Dataset({"srb": srb, "inflation": chosen["inflation"]})


def was_assessed(draws: xr.Dataset, places: Sequence[str]) -> bool:
    """Whether any was. The published variants count none missing where they did not look."""
    assessed = draws["risk_place"].values[draws["informative"].values]
    return "begun" not in draws or not set(places).isdisjoint(assessed)


def group_quantities(
    draws: xr.Dataset,
    inputs: Inputs,
    members: list[str],
    periods: Sequence[Period],
    scenario: str | None,
) -> dict[str, xr.DataArray]:
    """The group's `srb` and `missing_births` in each period, whose births must all be known."""
    births, evidence = inputs.covariates["births"].sel(place=members), Evidence(inputs)
    sums = aggregate(draws_of(draws, members, scenario), births, members, periods)
    year_from, year_to = np.array(periods).T
    by_place = np.array([births.sel(year=slice(*period)).sum("year") for period in periods])
    unobserved = draws["risk_place"].values[~draws["informative"].values]
    lacking = [place for place in members if place in unobserved]
    with_data = by_place @ evidence.has_data[members].to_numpy()
    sums = sums.reset_coords(drop=True).assign_coords(
        evidence=("period", evidence.of(members, year_from, year_to)),
        places=len(members),
        data_share=("period", with_data / by_place.sum(axis=1)),
        lacks_data_for="; ".join(lacking),
    )
    missing = sums["missing_births"].assign_attrs(decimals=1)
    if len(lacking) == len(members):
        missing = missing.assign_coords(evidence="prior")
    if scenario in (None, SCENARIOS[0]) and not was_assessed(draws, members):
        missing = missing.where(False).assign_coords(evidence=NOT_ASSESSED)
    return {"srb": sums["srb"], "missing_births": missing}
