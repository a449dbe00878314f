"""Write and read our own CSV tables, so that users' text stays text.

A spreadsheet runs a cell that starts with `=`, `+`, `-` or `@` as a formula. Such text is written
after an apostrophe, which all our readers take off again.
"""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?\d*\.?\d+(?:[eE][+-]?\d+)?")
# Columns that hold users' own words, however much these look like numbers.
_TEXT_COLUMNS = (
    "place",
    "name",
    "region",
    "parent",
    "whole",
    "whole_name",
    "group",
    "other_place",
    "other_group",
    "other_name",
    "series",
    "file",
    "table",
    "reason",
    "against_data",
)


def escape(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _cells(column: pd.Series) -> list[Any]:
    """A column as the csv module takes it, which is twice as quick as `DataFrame.to_csv`."""
    if column.dtype == "float32":  # or else it would gain false digits
        column = column.astype(str).where(column.notna())
    elif not pd.api.types.is_numeric_dtype(column):
        column = _changed(column, escape)
    return column.astype(object).where(column.notna(), None).tolist()


def _changed(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    texts = (text for text in column.unique() if isinstance(text, str))
    changes = {text: change(text) for text in texts if change(text) != text}
    return column.astype(object).map(lambda text: changes.get(text, text)) if changes else column


def encoding_for(text: str) -> str:
    """Excel garbles UTF-8 that lacks a byte-order mark. Plain ASCII is spared one."""
    return "utf-8" if text.isascii() else "utf-8-sig"


def write_csv(frame: pd.DataFrame, target: Path | str | TextIO, *, header: bool = True) -> None:
    """Write the columns, without the index, as UTF-8. Numbers keep all their digits."""
    if isinstance(target, Path | str):
        stream = io.StringIO()
        write_csv(frame, stream, header=header)
        text = stream.getvalue()
        Path(target).write_bytes(text.encode(encoding_for(text)))
        return
    writer = csv.writer(target, lineterminator="\n")
    if header:
        writer.writerow(escape(str(heading)) for heading in frame.columns)
    writer.writerows(zip(*(_cells(column) for _, column in frame.items()), strict=True))


def read_csv(path: Path | str | TextIO, sep: str = ",", decimal: str = ".") -> pd.DataFrame:
    """Read what `write_csv` wrote. `NA` and `001` stay places; an empty number is NaN."""
    frame = pd.read_csv(
        path,
        sep=sep,
        decimal=decimal,
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
        low_memory=False,
    )
    for heading in frame.select_dtypes(exclude=["number", "bool"]):
        frame[heading] = _changed(frame[heading].fillna(""), unescape)
    return frame.rename(columns=unescape)
