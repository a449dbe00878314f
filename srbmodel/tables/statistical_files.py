"""Stata and SPSS files, as the same cells of text that other files become."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.tables.layout import Layout
from srbmodel.tables.numbers import unambiguous

_SUFFIXES = {".dta": "Stata", ".sav": "SPSS", ".zsav": "SPSS"}
_STARTS = {b"<stata_dta>": "Stata", b"$FL2": "SPSS", b"$FL3": "SPSS"}
Columns = Callable[[list[str]], list[int]]


def program_of(name: str, content: bytes = b"") -> str | None:
    """ "Stata" or "SPSS", for a file of theirs."""
    shown = (program for start, program in _STARTS.items() if content.startswith(start))
    return next(shown, _SUFFIXES.get(Path(name).suffix.lower()))


def read_statistical_file(
    path: Path,
    program: str,
    content: bytes | None,
    encoding: str | None,
    keep: Columns,
    labelled: Columns,
) -> Layout:
    """The columns to `keep`. Those that are `labelled` show their value labels, if they have any.

    `content` is for a file that came out of an archive. Rows are numbered by record, from 1.
    """
    if content is None and not path.is_file():
        raise InputError("no such file", file=path)
    with tempfile.TemporaryDirectory() as folder:
        source = path if content is None else Path(folder, "unpacked")
        if content is not None:
            source.write_bytes(content)
        variables = _read(source, path, program, encoding, metadataonly=True)[1].column_names
        wanted = [variables[at] for at in keep(variables)]
        records, metadata = _read(source, path, program, encoding, usecols=wanted)
    if records.empty:
        raise InputError("has no records", file=path)
    labels = {wanted[at]: metadata.variable_value_labels.get(wanted[at]) for at in labelled(wanted)}
    cells = np.column_stack([_texts(records[name], labels.get(name) or {}) for name in wanted])
    return Layout("", wanted, cells, np.arange(1, len(cells) + 1), all_headings=variables)


def _read(
    source: Path, path: Path, program: str, encoding: str | None, **settings: Any
) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    read: Any = pyreadstat.read_dta if program == "Stata" else pyreadstat.read_sav
    try:
        return read(str(source), encoding=encoding, **settings)
    except Exception as error:  # a damaged file can fail anywhere inside pyreadstat
        raise InputError(
            f"cannot be read as a {program} file ({error}). If its text is in a legacy code page, "
            "give that in `encoding` (--encoding cp1252)",
            file=path,
        ) from None


def _texts(values: pd.Series, labels: Mapping[Any, str]) -> np.ndarray:
    def text(value: Any) -> str:
        if value in labels:
            return labels[value]
        return unambiguous(float(value)) if isinstance(value, float) else str(value)

    codes, distinct = pd.factorize(values)
    # A missing value has the code -1, which picks the empty text at the end.
    return np.array([*map(text, distinct.tolist()), ""], dtype=object)[codes]
