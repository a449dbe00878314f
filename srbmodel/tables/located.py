"""The place of each row of observations, where a file has no column of places, or has two."""

import difflib
import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from srbmodel.places import countries, match_country
from srbmodel.places.names import plain
from srbmodel.places.own import OwnPlaces
from srbmodel.tables.columns import PROVINCE_HEADINGS
from srbmodel.tables.edits import hide, set_aside, with_columns, with_roles
from srbmodel.tables.headings import quoted
from srbmodel.tables.place_column import UNLISTED, Places, match_places, refuse_unknown
from srbmodel.tables.table import Table
from srbmodel.tables.totals import is_total
from srbmodel.tables.words import key

logger = logging.getLogger(__name__)

_PROVINCES = frozenset(map(key, PROVINCE_HEADINGS))


def with_place_column(table: Table, places: Places) -> Table:
    """Settle which column holds the places. Provinces that do not are a breakdown."""
    options = table.options
    parts = {table.named(name) for name in (*options.by, *options.sum_over)}
    finest = table.positions("place")[:1]
    above = _column_above(table, parts | set(finest))
    if options.place is not None:
        return _with_given_place(table, options.place, parts)
    if not finest or (finest[0] in parts and above is None):
        table.refuse_missing("the column 'place', so name the place with --place NAME", "place")
    at = finest[0]
    if at not in parts:
        named = key(table.headings[at]) in _PROVINCES or "country" in table.roles
        if above is None or not named or table.vocabulary.is_mapped("place", table.headings):
            return table
        national = places == "auto" and _has_total(table, at) if isinstance(places, str) else False
        if not national and not _wants_countries(places):
            return table
    table = with_roles(table, place=above or "")
    chosen, summed = (at in map(table.named, names) for names in (options.where, options.sum_over))
    some = _are_some(table, at) if summed else chosen and at not in parts
    if some and not _has_total(table, at):
        return _as_some_provinces(table, at)
    return table


def _labels(table: Table, at: int) -> list[str]:
    names = list(pd.unique(table.text(at)[table.live]))
    table.used.discard(at)
    return names


def _has_total(table: Table, at: int) -> bool:
    own = list(map(key, table.options.codes.get("total", ())))
    return any(is_total(name) or key(name) in own for name in _labels(table, at))


def _wants_countries(places: Places) -> bool:
    return places is None or (not isinstance(places, str) and bool(OwnPlaces(places).countries))


def _column_above(table: Table, taken: set[int]) -> str | None:
    """The heading of the countries, in a table that has provinces too."""
    if "country" in table.roles:
        return table.roles["country"]
    rest = hide(table, *(table.headings[at] for at in taken))
    found = [table.headings[at] for at in rest.positions("place") if at not in taken]
    return found[0] if found else None


def refuse_other_countries(table: Table, parent: str) -> None:
    """Provinces must not be taken for the parent's where the file gives them another country."""
    finest = table.positions("place")[:1]
    above = _column_above(table, set(finest))
    if above is None or table.named(above) in finest:
        return
    at = table.named(above)
    others = table.convert(at, lambda text: match_country(text).place not in (None, parent))
    table.refuse(
        others.astype(bool) & table.live,
        at,
        f"is not the parent country, {parent}. Correct --parent, or choose that country's rows "
        f"with --where '{above}=NAME'",
    )


def _with_given_place(table: Table, place: str, parts: set[int]) -> Table:
    if "place" in table and (at := table.position("place")) not in parts:
        names = _labels(table, at)
        named = [name for name in names if match_country(name).place]
        given = match_country(place).place
        if len(named) > len(names) / 2 and (given or len(names) > 1):
            others = table.convert(at, lambda text: match_country(text).place != given).astype(bool)
            table.refuse(
                others & table.live,
                at,
                f"is a second place, so leave out --place; --where '{table.headings[at]}={place}' "
                "chooses one",
            )
            table.used.discard(at)
        if len(names) > 1 or key(names[0] if len(names) else "") in ("urban", "rural"):
            # Its labels are parts of the place, so the column must stay in sight.
            return replace(with_columns(table, place=place), hidden=table.hidden)
        return with_columns(table, place=place)
    return replace(with_columns(table, place=place), hidden=table.hidden)


def _are_some(table: Table, at: int) -> bool:
    """Whether the provinces to add up are known to be only some of their country's."""
    import pycountry

    names = _labels(table, at)
    if len(names) < len({name for name in table.cells[:, at] if not is_total(name)}):
        return at in map(table.named, table.options.where)
    codes = {match_country(text).place for text in table.text("place")[table.live]}
    country = pycountry.countries.get(alpha_3=codes.pop() or "") if len(codes) == 1 else None
    listed = pycountry.subdivisions.get(country_code=country.alpha_2) if country else None
    official = [plain(each.name) for each in listed or () if each.parent_code is None]
    known = sum(bool(difflib.get_close_matches(plain(name), official, 1, 0.75)) for name in names)
    return known > len(names) / 2 and len(names) < len(official)


def _as_some_provinces(table: Table, at: int) -> Table:
    names = _labels(table, at)
    if len(names) > 1:
        message = "%s: %s are not the whole country, so their sum does not take its name."
        logger.warning(message, table.path, quoted(names, 8))
    return with_columns(table, place=" + ".join(names))


def locate(table: Table, places: Places, empty: np.ndarray) -> tuple[Table, np.ndarray]:
    """Each row's place, with aggregates and former states set aside. Unknown places stay for now.

    A row without values may be a caption, so its place need not be a known one.
    """
    texts, read = table.text("place"), table.live & ~empty
    codes, reasons = texts.copy(), np.full(len(table), "", dtype=object)
    if read.any():
        codes[read], reasons[read] = match_places(table.select(read), places, lenient=True)
    spelt = dict(zip(texts[read], zip(codes[read], reasons[read], strict=True), strict=True))
    for at in np.flatnonzero(~read):
        codes[at], reasons[at] = spelt.get(texts[at], (texts[at], "missing value"))
    unknown = reasons == UNLISTED
    table = set_aside(table, (reasons != "") & ~unknown, reasons)
    return replace(table, unknown_places=frozenset(codes[unknown])), codes


def own_places(places: np.ndarray | pd.Series) -> list[str]:
    """["place"] if the places are not countries, and so may hold totals of each other."""
    return [] if pd.Index(pd.unique(places)).isin(countries().index).mean() > 0.5 else ["place"]


def settle_unknown(table: Table, rows: pd.DataFrame, places: Places) -> None:
    """Set aside, in place, the rows of unknown places that are not totals; or refuse the file."""
    used = rows["reason"] == ""
    unknown = used & rows["place"].isin(table.unknown_places)
    if unknown.any():
        known = rows.loc[used & ~unknown, "place"].nunique()
        refuse_unknown(table, list(rows.loc[unknown, "place"].unique()), known, places)
        rows.loc[unknown, "reason"] = UNLISTED
