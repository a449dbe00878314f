"""JSON-stat and PX files: a value for each combination of labels, the last changing fastest."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from srbmodel.core.errors import InputError
from srbmodel.tables import limits
from srbmodel.tables.columns import Vocabulary
from srbmodel.tables.layout import Layout
from srbmodel.tables.numbers import unambiguous

_PX_START = re.compile(r"\s*(?:CHARSET|AXIS-VERSION|CODEPAGE|MATRIX|DECIMALS|LANGUAGE)\s*=")
_PX_ENTRY = re.compile(r'\s*((?:"[^"]*"|[^"=;])+)=((?:"[^"]*"|[^";])*+)(?:;|\Z)')
_ROLES = {"time": "year", "metric": "indicator"}


def read_cube(text: str, path: Path, vocabulary: Vocabulary) -> Layout | None:
    """A long table with one row for each value, numbered from 1; None for any other text."""
    is_json = re.match(r'\s*\[?\s*\{\s*"', text)
    if not is_json and not _PX_START.match(text):
        return None
    try:
        return _json_stat(json.loads(text), path, vocabulary) if is_json else _px(text, path)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        kind = "JSON-stat dataset" if is_json else "PX file"
        raise InputError(f"is not a {kind} that can be read ({error!r})", file=path) from None


def _size(dimensions: Mapping[str, Sequence[str]], path: Path) -> int:
    size = math.prod(map(len, dimensions.values()))
    if not 0 < size <= limits.MAX_ROWS:
        raise InputError(f"has {size:,} values; the limit is {limits.MAX_ROWS:,}", file=path)
    return size


def _long(
    title: str, dimensions: Mapping[str, Sequence[str]], values: Sequence[str], path: Path
) -> Layout:
    size = _size(dimensions, path)
    if len(values) != size:
        raise InputError(f"has {len(values):,} values for {size:,} cells", file=path)
    positions = np.unravel_index(np.arange(size), [len(each) for each in dimensions.values()])
    columns = [
        np.array(labels, dtype=object)[at]
        for labels, at in zip(dimensions.values(), positions, strict=True)
    ]
    cells = np.column_stack([*columns, np.array(values, dtype=object)])
    return Layout(title, [*dimensions, "value"], cells, np.arange(1, size + 1))


def _json_stat(document: Any, path: Path, vocabulary: Vocabulary) -> Layout:
    # Version 1 wraps its datasets in a bundle, and keeps `id` and `role` under `dimension`.
    [dataset] = [document] if "dimension" in document else document.values()
    about = dataset["dimension"] | dataset
    roles = {
        names[0]: _ROLES[role]
        for role, names in (about.get("role") or {}).items()
        if role in _ROLES and len(names or ()) == 1
    }
    dimensions = {}
    for name in about["id"]:
        dimension = dataset["dimension"][name]
        labels = dimension["category"].get("label") or {}
        index = dimension["category"].get("index") or list(labels)
        codes = index if isinstance(index, list) else sorted(index, key=index.get)
        label = str(dimension.get("label") or name)
        choices = (label, name, roles.get(name, ""))
        heading = next(filter(vocabulary.knows, choices), roles.get(name, label))
        dimensions[heading] = [str(labels.get(code, code)) for code in codes]
    values = dataset["value"]
    if isinstance(values, dict):
        values = [values.get(str(at)) for at in range(_size(dimensions, path))]
    return _long(str(dataset.get("label") or ""), dimensions, list(map(_text, values)), path)


def _text(value: Any) -> str:
    if value is None:
        return ""
    return unambiguous(value) if isinstance(value, float) else str(value)


def _px(text: str, path: Path) -> Layout:
    entries, at = {}, 0
    while found := _PX_ENTRY.match(text, at):
        entries[found[1].strip()], at = found[2], found.end()
    if any(name.startswith("KEYS") for name in entries):
        raise InputError("is a sparse PX file, with KEYS; save it as CSV or JSON-stat", file=path)

    def texts(name: str) -> list[str]:
        # A long text goes on in new quotation marks, on the next line.
        return re.findall(r'"([^"]*)"', re.sub(r'"\s*\n\s*"', "", entries.get(name, "")))

    dimensions = {name: texts(f'VALUES("{name}")') for name in texts("STUB") + texts("HEADING")}
    words = (word.strip('"') for word in re.findall(r"[^\s,;]+", entries["DATA"]))
    # The format writes a zero as a dash, and always has a decimal point.
    values = [
        "0" if word == "-" else "" if set(word) == {"."} else unambiguous(float(word))
        for word in words
    ]
    title = " ".join([*(texts("TITLE") or texts("CONTENTS")), *texts("UNITS")])
    return _long(title, dimensions, values, path)
