"""The places and groups of places that the tables report, and the evidence behind each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from srbmodel.core.inputs import Inputs
from srbmodel.models.births.paths import YEARS
from srbmodel.places import countries
from srbmodel.places.own import OwnPlaces

WORLD = "World"


@dataclass(frozen=True)
class Group:
    """One place, or several. docs/groups.md lists the kinds beside place, region and world."""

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
