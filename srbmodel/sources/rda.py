"""R's data files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.tables.decoding import read_bytes


def read_rda(path: Path) -> dict[str, Any]:
    """The objects in the file, by name."""
    import rdata

    content = read_bytes(path)
    with _failing_as("is not an R data file", path):
        return rdata.conversion.convert(rdata.parser.parse_data(content))


def read_nested_table(path: Path, name: str, *, names_in: str, tables_in: str) -> pd.DataFrame:
    """One table from a data frame that has a column of names and a column of tables.

    Converting the whole frame takes seconds, and loses the nested tables.
    """
    import rdata

    content, convert = read_bytes(path), rdata.conversion.convert
    with _failing_as("is not an R data file", path):
        parsed = rdata.parser.parse_data(content)
    with _failing_as(f"lacks the table '{name}'", path):
        frame = parsed.object.value[0]
        columns = dict(zip(convert(frame.attributes)["names"], frame.value, strict=True))
        position = convert(columns[names_in]).tolist().index(name)
        return pd.DataFrame(convert(columns[tables_in].value[position])).reset_index(drop=True)


@contextmanager
def _failing_as(cause: str, path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:  # rdata has no error class of its own.
        raise InputError(f"{cause} ({error})", file=path) from None
