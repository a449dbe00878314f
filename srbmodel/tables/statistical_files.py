"""Stata and SPSS files, as the same tables of text that other files become."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.tables.columns import SPELLINGS, Spellings, Vocabulary
from srbmodel.tables.numbers import unambiguous
from srbmodel.tables.table import Table

FORMATS = {".dta": "Stata", ".sav": "SPSS", ".zsav": "SPSS"}


def read_statistical_file(
    path: Path,
    options: ReadOptions,
    *,
    spellings: Spellings,
    only: Sequence[str],
    labelled: Collection[str],
) -> Table:
    """The columns `only`; those that are `labelled` show their value labels, where they have any.

    Rows are numbered by record, from 1.
    """
    _, metadata = _read(path, options, metadataonly=True)
    vocabulary = Vocabulary({**SPELLINGS, **spellings}, options.columns)
    variables = metadata.column_names
    wanted = {variables[at]: name for name in only for at in vocabulary.positions(name, variables)}
    table = Table(
        path,
        variables,
        np.empty((0, len(variables))),
        np.empty(0),
        np.empty(0),
        options,
        vocabulary,
    )
    if not wanted:
        table.require(*only)
    records, metadata = _read(path, options, usecols=list(wanted))
    if records.empty:
        raise InputError("has no records", file=path)
    labels = metadata.variable_value_labels
    columns = [
        _texts(records[variable], labels.get(variable, {}) if name in labelled else {})
        for variable, name in wanted.items()
    ]
    return replace(
        table,
        headings=list(wanted),
        cells=np.column_stack(columns),
        rows=np.arange(1, len(records) + 1),
        reasons=np.full(len(records), "", dtype=object),
        own_headings=variables,
    )


def _read(path: Path, options: ReadOptions, **settings: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    program = FORMATS[path.suffix.lower()]
    if not path.is_file():
        raise InputError("no such file", file=path)
    read: Any = pyreadstat.read_dta if program == "Stata" else pyreadstat.read_sav
    try:
        return read(str(path), encoding=options.encoding, **settings)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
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
