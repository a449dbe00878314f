"""Probabilities of dying at age 0, at ages 1-4 and under five. All are fractions."""

from typing import Any, TypeVar

Values = TypeVar("Values", bound=Any)

_CHILD_YEARS = 4
_CHILD_SHARE_LIVED = 0.4


def infant_probability(deaths: Values, exposure: Values, infant_share_lived: Any = 0.1) -> Values:
    """1q0 from deaths and person-years at age 0.

    `infant_share_lived` is the part of the year that those who die have lived. UN IGME takes 0.1
    where mortality is low and 0.3 where it is high.
    """
    rate = deaths / exposure
    return rate / (1 + (1 - infant_share_lived) * rate)


def child_probability(deaths: Values, exposure: Values) -> Values:
    """4q1 from deaths and person-years at ages 1-4."""
    rate = deaths / exposure
    return _CHILD_YEARS * rate / (1 + _CHILD_YEARS * (1 - _CHILD_SHARE_LIVED) * rate)


def child_from_under5(infant: Values, under5: Values) -> Values:
    """4q1 from 1q0 and 5q0."""
    return (under5 - infant) / (1 - infant)


def under5_from_child(infant: Values, child: Values) -> Values:
    """5q0 from 1q0 and 4q1."""
    return infant + (1 - infant) * child
