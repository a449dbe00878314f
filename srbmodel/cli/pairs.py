"""Repeatable flags of the form NAME=VALUE."""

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
