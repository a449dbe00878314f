"""Repeatable flags of the form NAME=VALUE."""

import tomllib
from typing import Any

from srbmodel.core.errors import InputError


def parse_pairs(pairs: list[str] | None, flag: str, example: str) -> dict[str, list[str]]:
    """Each name, with all the values given for it."""
    parsed: dict[str, list[str]] = {}
    for pair in pairs or ():
        name, _, value = (part.strip() for part in pair.partition("="))
        if not name or not value:
            raise InputError(f"{flag} '{pair}' should read NAME=VALUE, as in {example}")
        parsed.setdefault(name, []).append(value)
    return parsed


def parse_priors(pairs: list[str] | None) -> dict[str, Any]:
    """Each value is a number, or a prior as a config writes it: {mean = 1.05, sd = 0.01}."""
    priors = {}
    for name, values in parse_pairs(pairs, "--prior", "rho=0.9").items():
        if len(values) > 1:
            raise InputError(f"--prior names '{name}' twice")
        try:
            is_table = values[0].startswith("{")
            priors[name] = tomllib.loads(f"x={values[0]}")["x"] if is_table else float(values[0])
        except ValueError:
            raise InputError(
                f"--prior '{name}={values[0]}' needs a number with a decimal point, or a prior "
                "such as {mean=1.05,sd=0.01}"
            ) from None
    return priors
