"""Finding a table's columns by our names for them, or by the file's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

import numpy as np

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import Mendable
from srbmodel.tables.columns import SPELLINGS, Vocabulary, key
from srbmodel.tables.guesses import likely_heading


def quoted(texts: Sequence[str], most: int | None = None) -> str:
    shown = ", ".join(f"'{text}'" for text in texts[:most])
    return shown + (f" and {len(texts) - most:,} more" if most and len(texts) > most else "")


@dataclass(frozen=True, eq=False, kw_only=True)
class Headed:
    """Cells under headings. A refusal lists the headings, and suggests one where it can."""

    path: Path
    headings: list[str]
    cells: np.ndarray
    options: ReadOptions = field(default_factory=ReadOptions)
    vocabulary: Vocabulary = field(default_factory=lambda: Vocabulary(SPELLINGS, {}))
    # The headings as the file has them.
    own_headings: Sequence[str] = ()
    # Our names for headings, as a producer's layout or an earlier step settled them.
    roles: Mapping[str, str] = field(default_factory=dict)
    # Headings that are not interpreted.
    hidden: frozenset[str] = frozenset()

    def __contains__(self, name: str) -> bool:
        return bool(self.positions(name))

    def positions(self, name: str) -> list[int]:
        """The columns with the best claim to be our `name`. The user's map wins."""
        mapped = self.vocabulary.is_mapped(name, self.headings)
        if name in self.roles and (not mapped or self.roles[name] in (name, f"{name} (as read)")):
            return [self.headings.index(self.roles[name])]
        taken = () if mapped else {*self.hidden, *self.roles.values()}
        shown = ["" if heading in taken else heading for heading in self.headings]
        return self.vocabulary.positions(name, shown)

    def spelt(self, heading: str) -> str:
        """A heading as this file spells it, whatever a program did to its case and punctuation."""
        if not heading or heading in self.headings:
            return heading
        return next((text for text in self.headings if key(text) == key(heading)), "")

    def named(self, name: str) -> int:
        """The column that the user means, by the file's heading or by our name for it."""
        for form in (str, key, lambda text: key(text).removeprefix("by")):
            forms = list(map(form, self.headings))
            if form(name) and form(name) in forms:
                return forms.index(form(name))
        if name not in self:
            self.refuse_file(f"lacks the column '{name}'")
        return self.position(name)

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self:
                self.refuse_missing(f"the column '{name}'", name)

    def refuse_file(self, cause: str, *flags: str) -> NoReturn:
        """Refuse the whole table, with its columns, and any flags that would mend it."""
        columns = quoted([text for text in self.own_headings or self.headings if text])
        raise Mendable(f"{cause}. Its columns are {columns}", flags, file=self.path)

    def refuse_missing(self, what: str, name: str) -> NoReturn:
        known = {at for each in self.vocabulary.spellings for at in self.positions(each)}
        free = {
            text: self.cells[:200, at] for at, text in enumerate(self.headings) if at not in known
        }
        guess = likely_heading(name, free)
        self.refuse_file(
            f"lacks {what}. If it has another heading, give that in `columns` "
            f"(--column {name}=HEADING)",
            *(("--column", f"{name}={guess}") if guess else ()),
        )

    def position(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        self.require(column)
        first, *others = self.positions(column)
        for other in others:
            if not np.array_equal(self.cells[:, first], self.cells[:, other]):
                self.refuse_file(
                    f"both '{self.headings[first]}' and '{self.headings[other]}' could be the "
                    f"column '{column}'; rename one, or choose with `columns` "
                    f"(--column {column}=HEADING)",
                    "--column",
                    f"{column}={self.headings[first]}",
                )
        return first

    def heading(self, column: str | int) -> str:
        return self.headings[self.position(column)]
