"""The places in a user's group, each of which may count once only, and the group's sums."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Period
from srbmodel.inference.draws import SAMPLE, summarise
from srbmodel.runs.selection import RunPlaces, Selection

_ABOUT = ("evidence", "places", "data_share", "covered_share", "split_share", "lacks_data_for")


def overlap(members: Sequence[Selection], places: RunPlaces) -> tuple[int, str] | None:
    """The position of the first member that repeats births of an earlier one, and how it does."""
    named_by: dict[str, str] = {}
    province_of: dict[str, str] = {}
    for position, member in enumerate(members):
        for place in member.places:
            parent = places.parents[place]
            if earlier := named_by.get(place) or named_by.get(parent) or province_of.get(place):
                twice = f"a province of {place}" if place in province_of else place
                other = "itself" if _holds_a_parent(member, places) else f"'{earlier}'"
                return position, f"'{member.text}' overlaps {other}: {twice} would count twice"
            named_by[place] = member.text
            if parent:
                province_of[parent] = member.text
    return None


def _holds_a_parent(member: Selection, places: RunPlaces) -> bool:
    return bool(places.parents[member.places].isin(member.places).any())


def check_members(group: str, members: Sequence[Selection], places: RunPlaces) -> None:
    if not members:
        raise InputError(f"the group '{group}' has no members")
    if found := overlap(members, places):
        raise InputError(f"in the group '{group}', {found[1]}")


def summarise_periods(
    quantity: str, draws: xr.DataArray, periods: Sequence[Period], level: float
) -> pd.DataFrame:
    """The rows of one of a model's `quantities`, with the coordinates that describe it."""
    year_from, year_to = np.array(periods).T
    draws = draws.transpose(..., "period", *SAMPLE)
    draws = draws.assign_coords(year_from=("period", year_from), year_to=("period", year_to))
    labels = draws.isel(chain=0, draw=0, drop=True).to_dataframe("any").reset_index()
    keys = ["year_from", "year_to", *map(str, draws.dims[:-3])]
    summary = summarise(draws, level, rhat=False)[["median", "lower", "upper"]]
    if "decimals" in draws.attrs:
        summary = summary.round(draws.attrs["decimals"])
    about = [name for name in _ABOUT if name in labels]
    return labels[keys].assign(quantity=quantity).join(summary).join(labels[about])
