"""A DataFrame, as the same cells of text that a file becomes."""

import datetime
import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.tables.layout import Layout
from srbmodel.tables.numbers import unambiguous
from srbmodel.tables.statistical_files import Columns


def read_frame(frame: pd.DataFrame, path: Path, keep: Columns | None = None) -> Layout:
    """The columns to `keep`, with any index that holds labels.

    Rows go by the index if that numbers them, and otherwise by their position from 0.
    """
    index = frame.index
    is_numbered = index.names == [None] and pd.api.types.is_integer_dtype(index)
    rows = index.to_numpy(int) if is_numbered and index.is_unique else np.arange(len(frame))
    columns = [(_heading(name), values) for name, values in frame.items()]
    own = [heading for heading, _ in columns]
    for level, name in reversed(list(enumerate(index.names))):
        labels = index.get_level_values(level)
        if (name is not None or not pd.api.types.is_integer_dtype(labels)) and name not in own:
            columns.insert(0, (_heading(name), labels))
    headings = [heading for heading, _ in columns]
    if frame.empty:
        raise InputError("has no rows of data", file=path)
    kept = keep(headings) if keep else range(len(headings))
    try:
        cells = np.column_stack([_texts(columns[at][1]) for at in kept])
    except TypeError:
        raise InputError("has cells that hold lists or other collections", file=path) from None
    filled = (cells != "").any(axis=1)
    if not filled.any():
        raise InputError("has no rows of data", file=path)
    return Layout("", [headings[at] for at in kept], cells[filled], rows[filled], headings)


def frame_checksum(frame: pd.DataFrame, path: Path) -> str:
    """SHA-256 of the headings and cells."""
    layout = read_frame(frame, path)
    lines = map("\t".join, [layout.headings, *layout.cells.tolist()])
    return hashlib.sha256("\n".join(lines).encode(errors="replace")).hexdigest()


def _heading(name: Any) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(" ".join(_text(part) for part in parts if part is not None).split())


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        # Through text, or a 32-bit number would gain false digits.
        return unambiguous(float(str(value)))
    if isinstance(value, pd.Interval):
        return _interval(value)
    return str(value.date() if isinstance(value, datetime.datetime) else value)


def _interval(years: pd.Interval) -> str:
    """`pd.cut` leaves an end open, so that (2000, 2005] holds the years 2001-2005."""
    if not all(isinstance(end, int | np.integer) for end in (years.left, years.right)):
        return str(years)
    return f"{years.left + years.open_left}-{years.right - years.open_right}"


def _texts(values: pd.Series | pd.Index) -> np.ndarray:
    codes, distinct = pd.factorize(values)
    # A missing value has the code -1, which picks the empty text at the end.
    plain = distinct.to_numpy() if pd.api.types.is_float_dtype(distinct) else distinct
    return np.array([*map(_text, plain), ""], dtype=object)[codes]
