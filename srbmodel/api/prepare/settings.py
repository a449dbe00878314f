"""Checks on the settings that the methods of preparation share."""

from collections.abc import Sequence

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR


def one_of(value: str, choices: Sequence[str], name: str) -> str:
    """The choice that `value` spells, in any letter case."""
    for choice in choices:
        if choice.lower() == value.strip().lower():
            return choice
    raise InputError(f"{name} must be one of {', '.join(choices)}, not '{value}'")


def check_between(value: float, lowest: float, highest: float, name: str) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{name} must be from {lowest:g} to {highest:g}, not {value:g}")


def check_survey_year(year: float) -> None:
    check_between(year, FIRST_YEAR, LAST_YEAR, "the survey's Gregorian year")


def check_pooling(threshold: float, max_years: int = 1) -> None:
    check_between(threshold, 0.001, 1, "the largest relative error (0.1 for 10%)")
    check_between(max_years, 1, 100, "the longest period, in years,")


def at_place(options: ReadOptions | None, place: str | None) -> ReadOptions:
    return (options or ReadOptions()).changed(place=named_place(place))


def named_place(place: str | None) -> str | None:
    """A blank name is no name: the places then come from the file."""
    return (place or "").strip() or None
