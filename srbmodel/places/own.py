"""Match names to the places that a user lists."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable

import pandas as pd

from srbmodel.places.matching import Match, match_country
from srbmodel.places.names import plain

TOTALS = ("total", "grandtotal")


def _loose(text: str) -> Hashable:
    """Without case, accents and punctuation, or the leading zeros that a spreadsheet drops."""
    if number := re.fullmatch(r"(\d{1,18})(?:\.0+)?", text):
        return int(number[1])
    return tuple(re.findall(r"\w+", plain(text).replace("&", " and "))) or text


def country_of(place: str, name: str) -> str | None:
    """The country that a listed place seems to be. Its name decides, or else its ISO3 code."""
    by_name = match_country(name)
    if by_name.kind in ("unknown", "ambiguous") and match_country(place).place == place.upper():
        return place.upper()
    return by_name.place


class OwnPlaces:
    """A places table, indexed by code. Its codes and names win over any country's.

    `countries` maps ISO3 codes to the table's own. It is empty unless most places without a parent
    are countries, so that a province called Georgia is never taken for one.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        codes = list(table.index)
        self.names: dict[str, str] = dict(zip(codes, table.get("name", codes), strict=True))
        self._indexes = [
            self._index(codes, str),
            self._index(list(self.names.values()), str),
            self._index(codes, _loose),
            self._index(list(self.names.values()), _loose),
        ]
        parents = table.get("parent", [""] * len(codes))
        found = {
            country: code
            for code, parent in zip(codes, parents, strict=True)
            if not parent and (country := country_of(code, self.names[code]))
        }
        self.countries = found if len(found) > sum(not parent for parent in parents) / 2 else {}

    def _index(
        self, texts: list[str], form: Callable[[str], Hashable]
    ) -> tuple[Callable[[str], Hashable], dict[Hashable, list[str]]]:
        index = defaultdict(list)
        for code, text in zip(self.names, texts, strict=True):
            index[form(text)].append(code)
        return form, index

    def match(self, text: str) -> Match:
        """A listed place (kind "country"), an aggregate or area that is not listed, or neither."""
        for form, index in self._indexes:
            if codes := index.get(form(text)):
                several = len(codes) > 1
                return (
                    Match("ambiguous", None, tuple(codes))
                    if several
                    else Match("country", codes[0])
                )
        match = match_country(text)
        if match.place in self.countries:
            return Match("country", self.countries[match.place])
        if match.kind == "country":
            return Match("unknown")
        # Among provinces, "9" or "Wales" is more likely a place that the table has missed.
        is_total = "".join(plain(text).split()) in (*TOTALS, "world")
        return match if self.countries or is_total else Match("unknown")
