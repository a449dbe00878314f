"""Any file as a table of text, with accessors that check what they return."""

import logging
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.csv_text import unescape
from srbmodel.core.errors import Mendable
from srbmodel.core.frames import as_path
from srbmodel.tables import numbers
from srbmodel.tables.columns import SPELLINGS, Spellings, Vocabulary, key
from srbmodel.tables.formats import read_layout
from srbmodel.tables.headings import Headed
from srbmodel.tables.numbers import Size

logger = logging.getLogger(__name__)

_IN_THOUSANDS = re.compile(
    r"thousands\b|\((?:thousand|(?:in |x ?)?1[, ]?000)\)|(?<!\d)['\u2019(]000|000s\b", re.IGNORECASE
)
_OTHER_UNIT = re.compile(r"%|per ?cent|million|lakh|crore", re.IGNORECASE)
_LARGEST_COUNT = 1e12


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\u200b", ""))
    return unescape(" ".join(text.split()))


@dataclass(frozen=True, eq=False, kw_only=True)
class Table(Headed):
    """Cells as text, (row, column), with each row's number in the file.

    Columns are asked for by our name for them, under whichever heading the file has.
    """

    rows: np.ndarray
    # Why each row is set aside; empty for those in use.
    reasons: np.ndarray
    title: str = ""
    notes: str = ""
    delimiter: str | None = None
    assumed_encoding: bool = False
    # Of a wide table made long: the heading that each row's value stood under.
    origins: np.ndarray | None = None
    # What the values are, if the file says: "births", "srb", "deaths" or "rate".
    measure: str = ""
    # Whether each row is one birth.
    records: bool = False
    # Whether the reader heeds `reasons`, so that a degenerate row need not stop it.
    lenient: bool = False
    unknown_places: frozenset[str] = frozenset()
    # The positions of the columns that were read, shared with every selection of rows.
    used: set[int] = field(default_factory=set)
    _distinct: dict[int, tuple[np.ndarray, list[str]]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def live(self) -> np.ndarray:
        return self.reasons == ""

    def select(self, rows: np.ndarray) -> "Table":
        """The rows that a mask or a list of positions picks."""
        if rows.dtype == bool and rows.all():
            return self
        origins = None if self.origins is None else self.origins[rows]
        return replace(
            self,
            cells=self.cells[rows],
            rows=self.rows[rows],
            reasons=self.reasons[rows],
            origins=origins,
        )

    def refuse(self, wrong: Any, column: str | int, cause: str, *flags: str) -> None:
        """If any row is `wrong`, quote the first such cell, followed by `cause`."""
        if not np.any(wrong):
            return
        at, position = int(np.argmax(wrong)), self.position(column)
        value, heading = _tidy(self.cells[at, position]), self.headings[position]
        if self.origins is not None and heading in ("year", "value"):
            heading = self.origins[at]
        if self.assumed_encoding and not value.isascii() and "--encoding" not in cause:
            cause += (
                ". The file is not UTF-8: if that text looks wrong, set `encoding` (--encoding)"
            )
        shown = f"'{value[:80]}'" if value else "an empty cell"
        raise Mendable(
            f"{shown} {cause}", flags, file=self.path, row=int(self.rows[at]), column=heading
        )

    def reject(self, wrong: Any, column: str | int, cause: str, *, most: float = 0.34) -> None:
        """Set a few degenerate rows aside, in place. More than a share of `most` are refused."""
        wrong = np.asarray(wrong) & self.live
        if not wrong.any():
            return
        if not self.lenient or wrong.sum() > most * (~self.is_missing(column)).sum():
            self.refuse(wrong, column, cause)
        self.reasons[wrong] = f"'{self.heading(column)}' {re.split('[.:] ', cause)[0]}"

    def _read(self, column: str | int) -> np.ndarray:
        position = self.position(column)
        self.used.add(position)
        return self.cells[:, position]

    def distinct(self, column: str | int) -> tuple[np.ndarray, list[str]]:
        """A column's distinct texts, tidied, and each row's position among them."""
        cells, position = self._read(column), self.position(column)
        if position not in self._distinct:
            codes, texts = pd.factorize(cells)
            self._distinct[position] = codes, [_tidy(text) for text in texts]
        return self._distinct[position]

    def text(self, column: str | int) -> np.ndarray:
        return self.convert(column, str)

    def convert(self, column: str | int, function: Callable[[str], Any]) -> np.ndarray:
        """A function of each cell's text, called once for each distinct text."""
        codes, texts = self.distinct(column)
        return np.fromiter(map(function, texts), dtype=object, count=len(texts))[codes]

    def is_missing(self, *columns: str | int) -> np.ndarray:
        """Which rows have no value in any of the columns."""
        missing = np.ones(len(self), dtype=bool)
        for column in columns:
            codes, texts = pd.factorize(self._read(column))
            missing &= np.array([numbers.is_missing(text) for text in texts], dtype=bool)[codes]
        return missing

    def labels(self, column: str, meanings: Mapping[str, Any]) -> np.ndarray:
        """What each label means, whatever its case and punctuation; None where it is missing."""
        known = {key(label): meaning for label, meaning in meanings.items()}
        codes, texts = self.distinct(column)
        wrong = np.array(
            [key(text) not in known and not numbers.is_missing(text) for text in texts]
        )
        expected = ", ".join(map(str, dict.fromkeys(meanings.values())))
        self.refuse(wrong[codes], column, f"is not one of: {expected}")
        return self.convert(column, lambda text: known.get(key(text)))

    def numbers(self, column: str | int, size: Size = "any") -> np.ndarray:
        """Floats, NaN where missing. Ratios and rates are "small": 1,052 is then 1.052."""
        if (plain := numbers.parse_plain(self._read(column), self.options.decimal)) is not None:
            return plain
        codes, texts = self.distinct(column)
        texts = [numbers.tidy(text) for text in texts]
        parse = numbers.parse if self.options.decimal else numbers.parse_either
        decimal = self.options.decimal or self._decimal(column, codes, texts, size)
        values = np.array([parse(text, decimal) for text in texts], dtype=float)
        wrong = ~np.isfinite(values)
        wrong[wrong] = [not numbers.is_missing(texts[at]) for at in np.flatnonzero(wrong)]
        under = f" with '{decimal}' as the decimal mark" if self.options.decimal else ""
        self.refuse(wrong[codes], column, f"is not a number{under}")
        return values[codes]

    def rough_numbers(self, column: str | int) -> np.ndarray:
        """For rows that are not used, where nothing is worth a refusal."""
        codes, texts = pd.factorize(self.cells[:, self.position(column)])
        decimal = self.options.decimal or ("," if self.delimiter == ";" else ".")
        values = [numbers.parse_either(numbers.tidy(text), decimal) for text in texts]
        return np.array(values, dtype=float)[codes]

    def counts(self, column: str | int) -> np.ndarray:
        """Counts, NaN where missing. They may be weighted, or headed as thousands."""
        values, heading = self.numbers(column, "count"), self.heading(column)
        self.refuse(values < 0, column, "is negative, which a count cannot be")
        self.refuse(values > _LARGEST_COUNT, column, "is too large for a count")
        if unit := _OTHER_UNIT.search(heading):
            self.refuse(values > 0, column, f"is headed '{unit[0]}'; give plain counts")
        if self.says_thousands(column):
            logger.info("%s: '%s' is read as thousands.", self.path, heading)
            return values * 1000
        return values

    def says_thousands(self, column: str | int) -> bool:
        return bool(_IN_THOUSANDS.search(f"{self.heading(column)} {self.title}"))

    def _decimal(self, column: str | int, codes: np.ndarray, texts: list[str], size: Size) -> str:
        doubtful = np.array([numbers.ambiguous_mark(text) is not None for text in texts])
        if not doubtful.any():
            return "."
        decimal = numbers.settle_decimal(texts, self._all_texts(), size, self.delimiter)
        if decimal is None:
            self.refuse(
                doubtful[codes],
                column,
                "is ambiguous: its mark could separate decimals or thousands. Give the decimal "
                "mark in `decimal` (--decimal . or --decimal ,)",
            )
        example = texts[int(doubtful.argmax())]
        if decimal != numbers.ambiguous_mark(example):
            whole = re.sub("[.,]", "", example)
            logger.info(
                "%s: %s in '%s' is read as %s.", self.path, example, self.heading(column), whole
            )
        return decimal or "."

    def _all_texts(self) -> Iterator[str]:
        # A workbook's true numbers say nothing about how its text was typed.
        if self.delimiter is not None:
            yield from map(str.strip, pd.unique(self.cells.ravel()))


def read_table(
    path: Path | str,
    options: ReadOptions | None = None,
    *,
    spellings: Spellings | None = None,
    holds: Sequence[str] = (),
    only: Sequence[str] | None = None,
    labelled: Sequence[str] | None = None,
) -> Table:
    """Read the table in a file, whatever its encoding, delimiter, titles and footnotes.

    `spellings` adds to the usual headings, by our column name. `holds` names columns that tell the
    right sheet of a workbook. `only` names the columns to keep, to save memory on a wide file.
    `labelled` names those of a Stata or SPSS file that show their value labels; by default, all.
    """
    path, options = as_path(path), options or ReadOptions()
    vocabulary = Vocabulary({**SPELLINGS, **(spellings or {})}, options.columns)
    layout = read_layout(path, options, vocabulary, holds, only, labelled)
    headings = [unescape(heading) for heading in layout.headings]
    return Table(
        path=path,
        headings=headings,
        cells=layout.cells,
        rows=layout.rows,
        reasons=np.full(len(layout.rows), "", dtype=object),
        options=options,
        vocabulary=vocabulary,
        title=layout.title,
        notes=layout.notes,
        own_headings=layout.all_headings or headings,
        delimiter=layout.delimiter,
        assumed_encoding=layout.assumed_encoding,
    )
