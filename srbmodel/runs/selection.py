"""Pick places of a stored run, as a user names them."""

import difflib
from dataclasses import dataclass

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.places import countries, match_country, similar_countries
from srbmodel.places.groups import with_group_codes
from srbmodel.places.names import plain
from srbmodel.places.own import OwnPlaces
from srbmodel.runs import layout
from srbmodel.runs.run import Run

_WORLD = "World"


def ratio_estimates(run: Run) -> pd.DataFrame:
    """The rows of the estimates that are sex ratios, for either model."""
    table = with_group_codes(run.tables["estimates"])
    return table[table["quantity"] == "ratio"] if "quantity" in table else table


@dataclass(frozen=True)
class Selection:
    """What a text stands for: one place, or a `union` such as a region or a parent country."""

    text: str
    places: list[str]
    union: bool = False


class RunPlaces:
    """A run's places, regions and parent countries, in any spelling. A place wins over a union."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._own = OwnPlaces(table)
        self.parents = table.get("parent", pd.Series("", index=table.index))
        self._regions = {plain(region): region for region in table["region"].unique() if region}

    def find(self, text: str) -> Selection | None:
        match = self._own.match(text)
        if match.place is not None:
            return Selection(text, [match.place])
        return self.find_union(text)

    def find_union(self, text: str) -> Selection | None:
        inside = self.parents.isin([match_country(text).place, text or None])
        for column in {"whole", "whole_name", "group"}.intersection(self.table):
            inside |= (self.table[column].map(plain) == plain(text)) & bool(plain(text))
        if plain(text) in self._regions:
            inside = self.table["region"] == self._regions[plain(text)]
        # The provinces of one country are not the world.
        elif plain(text) == plain(_WORLD) and not self._is_one_country():
            inside[:] = True
        return Selection(text, list(self.table.index[inside]), True) if inside.any() else None

    def select(self, text: str) -> Selection:
        if (found := self.find(text.strip())) is None:
            raise InputError(self.why_not(text.strip()))
        return found

    def why_not(self, text: str) -> str:
        """Why a text selects nothing."""
        if candidates := self._own.match(text).candidates:
            return f"'{text}' is ambiguous: it could be {' or '.join(candidates)}. Write the code"
        cause = f"'{text}' is not a place, a region or a parent country of this run"
        if country := match_country(text).place:
            return f"{cause}, which was fitted without {countries()['name'][country]}"
        if match_country(text).kind == "aggregate":
            return f"{cause}, whose regions are: {'; '.join(self._regions.values())}"
        spellings = [*self.table.index, *self.table["name"], *self._regions.values()]
        similar = [place for place in similar_countries(text) if place in self.table.index]
        near = [*self.table["name"][similar]] or difflib.get_close_matches(text, spellings, n=1)
        if near:
            return f"{cause}. Did you mean {' or '.join(near)}?"
        return f"{cause}; its {layout.PLACES} lists them"

    def split(self, texts: str) -> list[str]:
        """The names in a list, separated by semicolons if it has any, or else by commas."""
        if ";" in texts:
            return [text.strip() for text in texts.split(";") if text.strip()]
        names: list[str] = []
        for text in filter(None, map(str.strip, texts.split(","))):
            joined = f"{names[-1]}, {text}" if names else ""
            if not (joined and self._is_name(joined)):
                names.append(text)
            elif self._is_name(names[-1]) and self._is_name(text):
                raise InputError(
                    f"'{joined}' could be one place or two; write codes, or separate the names "
                    "by semicolons"
                )
            else:
                names[-1] = joined
        return names

    def _is_name(self, text: str) -> bool:
        return bool(self.find(text) or match_country(text).place)

    def _is_one_country(self) -> bool:
        return self.parents.nunique() == 1 and self.parents.iloc[0] != ""
