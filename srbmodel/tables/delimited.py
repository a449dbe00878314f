"""From delimited text to rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from srbmodel.core.errors import InputError
from srbmodel.tables import limits
from srbmodel.tables.columns import Vocabulary
from srbmodel.tables.layout import SAMPLE_ROWS, Row, header_score

_DELIMITERS = (",", "\t", ";", "|", " ")
# Eurostat's first heading is a list with commas.
_PACKED_KEYS = re.compile(r'^"?[\w,]+[\\/]time\w*"? ?([\t;])', re.IGNORECASE | re.MULTILINE)
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


def split_rows(
    text: str, path: Path, delimiter: str | None, vocabulary: Vocabulary
) -> tuple[Iterator[Row], str]:
    """Each row with the line that it starts on, and the delimiter."""
    if text.count("\n") > limits.MAX_ROWS:
        raise InputError(f"has over {limits.MAX_ROWS:,} rows, the limit", file=path)
    if declared := _DECLARED.match(text):
        text, delimiter = "\n" + text[declared.end() :], delimiter or declared[1]
    if packed := _PACKED_KEYS.search(text[:5000]):
        delimiter = delimiter or packed[1]
    delimiter = delimiter or max(_DELIMITERS, key=lambda mark: _fit(text, mark, vocabulary))
    return _rows(text, path, delimiter), delimiter


def _fit(text: str, delimiter: str, vocabulary: Vocabulary) -> tuple[float, int]:
    """How well a delimiter does: by the headings that it reveals, then by rows of one width."""
    lines = islice(io.StringIO(text[:1_000_000]), SAMPLE_ROWS)
    try:
        rows = [next(csv.reader([line.strip(" \n")], **_dialect(delimiter)), []) for line in lines]
    except csv.Error:
        return -1, 0
    widths = [len(row) for row in rows if len(row) > 1]
    if not widths:
        return 0, 0
    regular = max(map(widths.count, set(widths)))
    score = max(header_score(row, vocabulary) for row in rows)
    if delimiter == " ":
        # Any title splits into words, so spaces count only where nothing else gives a header.
        return (1.5, regular) if score >= 2 and regular > len(widths) / 2 else (-1, 0)
    return score, regular


def _dialect(delimiter: str) -> dict:
    return {"delimiter": delimiter, "skipinitialspace": True}


def _rows(text: str, path: Path, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text.rstrip("\n") + "\n\n"), **_dialect(delimiter))
    line = 0
    try:
        for cells in reader:
            if reader.line_num > line + 1 and _swallows_rows(cells, delimiter):
                raise csv.Error
            yield line + 1, cells
            line = reader.line_num
    except csv.Error:
        raise InputError(
            'a cell opens a quotation mark (") that it does not close, or is far too long',
            file=path,
            row=line + 1,
        ) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines runs to the end of the file, or holds rows of numbers."""
    mark = re.escape(delimiter)
    numbers = re.compile(rf"{mark}\d[^\n ]*{mark}\d")
    spanning = [cell for cell in cells if "\n" in cell]
    return cells[-1].endswith("\n\n") or any(map(numbers.search, spanning))
