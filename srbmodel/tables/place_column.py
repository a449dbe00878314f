"""Which place each row is about: a country, one of the user's places, or a name as it stands."""

import difflib
import logging
from collections.abc import Iterable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.places import Match, countries, match_country, similar_countries
from srbmodel.places.matching import other_meaning
from srbmodel.places.own import OwnPlaces
from srbmodel.tables import limits
from srbmodel.tables.columns import CODE_HEADINGS, NAME_HEADINGS, key
from srbmodel.tables.decoding import is_certain, looks_western, readings
from srbmodel.tables.table import Table
from srbmodel.tables.totals import is_total

logger = logging.getLogger(__name__)

Places: TypeAlias = pd.DataFrame | Literal["any", "auto"] | None
"""A places table; None for countries; "any" for names as they stand; "auto" for either of those."""

UNLISTED = "unknown place"
_REASONS = {
    "aggregate": "aggregate of places",
    "area": "former state or area without UN estimates",
    "unknown": UNLISTED,
    "ambiguous": UNLISTED,
}
_UNKNOWN = Match("unknown")
_MANY_PLACES = 10
_PROVINCES = "For provinces, name their country with refit --parent"


def match_places(
    table: Table, places: Places = None, *, skip_unknown: bool = False, lenient: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place, and the reason to set the row aside ("" for none).

    A row with a reason keeps its own text as its place. An unknown place is refused, or with
    `skip_unknown` given the reason `UNLISTED`. With `lenient`, so is an ambiguous one.
    """
    texts, names = table.text("place"), _names_beside_codes(table)
    table.refuse((texts == "") & (names == ""), "place", "names no place; every row needs one")
    codes, pairs = pd.factorize(texts + "\n" + names)
    labels = [tuple(pair.split("\n")) for pair in pairs]
    shown = [text or name for text, name in labels]
    check_place_count(table, len(set(shown)))
    if isinstance(places, str):
        if places == "any" or _are_not_countries(table, shown):
            totals = table.convert("place", lambda text: is_total(text)).astype(bool)
            return own_names(table, "place"), np.where(totals, _REASONS["aggregate"], "")
        places = None
    own = None if places is None else OwnPlaces(places)
    matches = [_match(table, own, text, name) for text, name in labels]
    if places is not None and "parent" in places:
        parents = set(places["parent"].dropna())
        matches = [
            Match("aggregate")
            if match == _UNKNOWN and match_country(text).place in parents
            else match
            for match, text in zip(matches, shown, strict=True)
        ]
    if own is None or own.countries:
        matches = _settle_namesakes(table, shown, matches)
    for at, match in enumerate(matches):
        unclear = match.kind == "ambiguous" or (match.kind == "unknown" and not skip_unknown)
        if unclear and not lenient:
            table.refuse(codes == at, "place", _why_not(match, shown[at], own))
    found = [match.place or text for match, text in zip(matches, shown, strict=True)]
    reasons = [_REASONS.get(match.kind, "") for match in matches]
    return np.array(found, dtype=object)[codes], np.array(reasons, dtype=object)[codes]


def refuse_unknown(table: Table, names: list[str], known: int, places: Places) -> None:
    """Let a few unknown areas pass in a file of countries, but not a slip in a short file."""
    own = None if places is None or isinstance(places, str) else OwnPlaces(places)
    of_countries = own is None or bool(own.countries)
    for name in names:
        match = _match_text(table, own, name)
        slip = match.kind == "ambiguous" or bool(similar_countries(name))
        listed = match_country(name).place is not None
        if not of_countries or listed or len(names) >= known or (slip and known < _MANY_PLACES):
            rows = (table.text("place") == name) | (_names_beside_codes(table) == name)
            table.refuse(rows, "place", _why_not(match, name, own))
        if slip:
            logger.warning("%s: '%s' %s.", table.path, name, _why_not(match, name, own))


def check_place_count(table: Table, count: int) -> None:
    if count > limits.MAX_PLACES:
        raise InputError(
            f"has {count:,} places, over the limit of {limits.MAX_PLACES:,}", file=table.path
        )


def own_names(table: Table, column: str | int, *, exact: bool = True) -> np.ndarray:
    """The user's own words, each in its first spelling where only the case differs.

    Words that depend on an unstated code page are refused. Those that need not be `exact` pass
    with a warning, if they look like Western European ones.
    """
    if table.assumed_encoding:
        texts = table.text(column)
        unsure = ~table.convert(column, is_certain).astype(bool)
        wrong = unsure if exact else ~table.convert(column, looks_western).astype(bool)
        if wrong.any():
            table.refuse(wrong, column, _ask_for_encoding(texts[wrong.argmax()]))
        if unsure.any():
            text = texts[unsure.argmax()]
            logger.warning("%s: '%s' %s.", table.path, text, _ask_for_encoding(text))
    first: dict[str, str] = {}
    return table.convert(column, lambda text: first.setdefault(text.casefold(), text))


def _ask_for_encoding(text: str) -> str:
    pages: dict[str, str] = {}
    for page, reading in readings(text).items():
        pages.setdefault(reading, page)
    listed = ", ".join(f"'{reading[:40]}' in {page}" for reading, page in pages.items())
    return (
        f"depends on the code page, which the file does not state: it is {listed}. "
        "Give the right one in `encoding` (--encoding), or save the file as UTF-8"
    )


def _names_beside_codes(table: Table) -> np.ndarray:
    """Country names, where the file has them as well as codes."""
    keys = [key(heading) for heading in table.headings]
    if keys[table.position("place")] in map(key, CODE_HEADINGS):
        for heading in (*NAME_HEADINGS, "name"):
            if key(heading) in keys:
                return table.text(keys.index(key(heading)))
    return np.full(len(table), "", dtype=object)


def _match_text(table: Table, own: OwnPlaces | None, text: str) -> Match:
    match = match_country if own is None else own.match
    if not text:
        return _UNKNOWN
    if not table.assumed_encoding or text.isascii():
        return match(text)
    # A name that we know confirms the code page that spells it.
    return next((m for m in map(match, readings(text).values()) if m != _UNKNOWN), _UNKNOWN)


def _match(table: Table, own: OwnPlaces | None, code: str, name: str) -> Match:
    by_code, by_name = _match_text(table, own, code), _match_text(table, own, name)
    if by_code.place and by_name.place and by_code != by_name:
        table.refuse(
            table.text("place") == code,
            "place",
            f"is the code of {by_code.place}, but the row's name is '{name}'. Correct one, or "
            "choose the column to read in `columns` (--column place=HEADING)",
        )
    return by_name if by_code.kind == "unknown" and not match_country(code).place else by_code


def _settle_namesakes(table: Table, texts: list[str], matches: list[Match]) -> list[Match]:
    """Check names that have a second meaning against the rest of the file.

    A country's namesake region is meant if the file also names the country in another way.
    """
    others = [other_meaning(text) for text in texts]
    clear = {match for match, other in zip(matches, others, strict=True) if other is None}
    settled = list(matches)
    for at, other in enumerate(others):
        if other is None or matches[at].place != match_country(texts[at]).place:
            continue
        if other.place is None and matches[at] in clear:
            settled[at] = other
        elif other.place is not None and other not in clear:
            message = "%s: '%s' is read as %s. If you mean %s, write its code."
            meant = _named([other.place], None)
            logger.warning(message, table.path, texts[at], matches[at].place, meant)
    return settled


def _are_not_countries(table: Table, texts: list[str]) -> bool:
    """Whether most names are neither countries nor misspelt ones."""
    distinct = list(dict.fromkeys(texts))[:200]
    matches = {text: _match_text(table, None, text) for text in distinct}
    unknown = [text for text, match in matches.items() if match.kind == "unknown"]
    known = sum(match.kind in ("country", "ambiguous") for match in matches.values())
    areas = [text for text, match in matches.items() if match.kind == "area"]
    if areas and not known:
        unknown = areas + unknown
    elif len(unknown) <= known or all(similar_countries(text) for text in unknown):
        return False
    logger.warning(
        "%s: places such as '%s' are not countries, so every name stands as it is. "
        "A fit needs a places table for them, or refit --parent if they are provinces.",
        table.path,
        unknown[0],
    )
    return True


def _named(places: Iterable[str], own: OwnPlaces | None) -> str:
    names = countries()["name"].to_dict() | (own.names if own else {})
    return " or ".join(f"{names[place]} ({place})" for place in places)


def _why_not(match: Match, text: str, own: OwnPlaces | None) -> str:
    if match.kind == "ambiguous":
        return f"is ambiguous: it could be {_named(match.candidates, own)}. Write the code"
    if own is None:
        near = _named(similar_countries(text), own)
        cause = "is an unknown place, not a country that we know"
        advice = (
            f"{_PROVINCES}. For other places of your own, give a places table (`places`, --places)"
        )
    else:
        spellings = {name: place for place, name in own.names.items()} | {p: p for p in own.names}
        close = difflib.get_close_matches(text, spellings, n=2, cutoff=0.75)
        near = _named(dict.fromkeys(spellings[name] for name in close), own)
        cause = "is an unknown place: it is not in the places table"
        advice = "Add it there, or correct the row" + f". {_PROVINCES}" * bool(own.countries)
    return f"{cause}. {f'Did you mean {near}? ' if near else ''}{advice}"
