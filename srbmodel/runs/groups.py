"""The places in a user's group, each of which may count once only."""

from collections.abc import Sequence

from srbmodel.core.errors import InputError
from srbmodel.runs.selection import RunPlaces, Selection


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
