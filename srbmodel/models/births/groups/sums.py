"""The sums that a fit of groups reports."""

from collections.abc import Iterator

import pandas as pd

from srbmodel.core.inputs import Inputs
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.groups.places import group_name
from srbmodel.models.births.results.groups import Group, places_with_births, sum_of_provinces
from srbmodel.places.groups import group_codes, has_groups
from srbmodel.tables.columns import PROVINCE_HEADINGS
from srbmodel.tables.words import key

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
