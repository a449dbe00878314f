"""The places and groups of places that the tables report, and the evidence behind each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from srbmodel.core.inputs import Inputs
from srbmodel.models.births.paths import YEARS
from srbmodel.places import countries

WORLD = "World"


@dataclass(frozen=True)
class Group:
    """One place, or several. `kind` is place, country, region or world."""

    place: str
    name: str
    kind: str
    members: list[str]


def single_places(inputs: Inputs) -> list[Group]:
    return [Group(place, name, "place", [place]) for place, name in inputs.places["name"].items()]


def larger_groups(inputs: Inputs) -> list[Group]:
    """Parent countries, regions and the world, each of its members that have total births."""
    has_births = inputs.covariates["births"].notnull().any("year").to_series()
    places = inputs.places[has_births.reindex(inputs.places.index).to_numpy()]
    groups = [
        Group(parent, countries()["name"].get(parent, parent), "country", list(members))
        for parent, members in places.groupby("parent").groups.items()
        if parent
    ]
    national = [group.members for group in groups]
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
        rows = inputs.observations.groupby("place")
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
