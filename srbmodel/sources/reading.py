"""Opening files whose layout the producer has fixed."""

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.places import match_country
from srbmodel.tables.decoding import decode, read_bytes, read_text
from srbmodel.tables.table import read_table

_MISSING = ["", ".", "NA"]
_NOT_A_COUNTRY = {
    "aggregate": "not a country: a group of countries",
    "area": "not a country: a former state, a part of one, or an area without UN estimates",
}


def read_columns(
    path: Path, *, text: Sequence[str], numbers: Sequence[str], signed: Sequence[str] = ()
) -> pd.DataFrame:
    """The named columns of a CSV file, or of a zip that holds one, with each line's `row`."""
    content = _unzip(path) if path.suffix == ".zip" else read_text(path)
    try:
        cells = pd.read_csv(
            io.StringIO(content),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            index_col=False,
            usecols=lambda heading: heading in {*text, *numbers},
        )
    except ValueError as error:
        raise InputError(f"is not a CSV table ({str(error).strip()})", file=path) from None
    cells = cells.assign(row=np.arange(len(cells)) + 2)[(cells != "").any(axis="columns")]
    return checked(cells, path, text=text, numbers=numbers, signed=signed)


def checked(
    cells: pd.DataFrame,
    path: Path,
    *,
    text: Sequence[str],
    numbers: Sequence[str],
    signed: Sequence[str] = (),
) -> pd.DataFrame:
    """Text cells with `row`, with the `numbers` converted. Only the `signed` may be negative."""
    for column in (*text, *numbers):
        if column not in cells:
            cause = f"lacks the column '{column}'; the file must be as its producer releases it"
            raise InputError(cause, file=path)
    if cells.empty:
        raise InputError("has no rows", file=path)
    table = cells[[*text, "row"]].copy()
    for column in numbers:
        table[column] = pd.to_numeric(cells[column], errors="coerce").astype(float)
        size = table[column].abs() if column in signed else table[column]
        wrong = cells[~size.between(0, np.inf, "left") & ~cells[column].isin(_MISSING)]
        if len(wrong):
            raise InputError(
                f"'{wrong[column].iloc[0]}' is not a number"
                + ("" if column in signed else " of zero or more"),
                file=path,
                row=int(wrong["row"].iloc[0]),
                column=column,
            )
    return table.reset_index(drop=True)


def refuse_repeats(table: pd.DataFrame, keys: Sequence[str], path: Path) -> None:
    """Raise if two rows have the same `keys`."""
    repeats = table[table.duplicated(list(keys))]
    if len(repeats):
        first = repeats.iloc[0]
        cell = ", ".join(f"{key} {first[key]}".removesuffix(".0") for key in keys)
        raise InputError(f"repeats an earlier row's {cell}", file=path, row=int(first["row"]))


def read_periods(path: Path, counts: Sequence[str]) -> pd.DataFrame:
    """A transcribed table with one row for each period, from `year_from` to `year_to`.

    Users add rows to these, so they are read in any form that a spreadsheet saves.
    """
    columns = ["year_from", "year_to", *counts]
    table = read_table(path, spellings={column: (column,) for column in columns})
    rows = pd.DataFrame({column: table.counts(column) for column in columns} | {"row": table.rows})
    for column in ("year_from", "year_to"):
        table.refuse(rows[column] % 1 != 0, column, "is not a whole year")
    for column in counts:
        table.refuse(rows[column].isna(), column, "is not a number")
    table.refuse(rows["year_to"] < rows["year_from"], "year_to", "is before year_from")
    refuse_repeats(rows, ["year_from", "year_to"], path)
    return rows.assign(collected=rows["year_to"], file=path.name)


def refuse_implausible(rows: pd.DataFrame, path: Path, column: str, unit: str) -> None:
    """Raise if a nation's `srb` is so far from 1 that its `column` must be in another unit."""
    wrong = (rows["srb"] < 0.9) | (rows["srb"] > 1.5)
    refuse(rows, wrong, f"gives no nation's sex ratio at birth, read as {unit}", path, column)


def refuse(table: pd.DataFrame, wrong: pd.Series, cause: str, path: Path, column: str) -> None:
    """Raise at the first row that is `wrong`."""
    if wrong.any():
        first = table[wrong].iloc[0]
        value = "an empty cell" if pd.isna(first[column]) else f"'{first[column]}'"
        value = value.replace(".0'", "'")
        raise InputError(f"{value} {cause}", file=path, row=int(first["row"]), column=column)


def match_countries(names: pd.Series) -> pd.DataFrame:
    """Each name's ISO3 code as `place`, or else the name itself and a `reason`."""
    matches = {name: match_country(name) for name in names.unique()}
    places = {name: match.place or name for name, match in matches.items()}
    reasons = {
        name: "" if match.place else _NOT_A_COUNTRY.get(match.kind, "not a country that we know")
        for name, match in matches.items()
    }
    return pd.DataFrame({"place": names.map(places), "reason": names.map(reasons)})


def _unzip(path: Path) -> str:
    try:
        with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as archive:
            (member,) = archive.namelist()
            return decode(archive.read(member), path)[0]
    except (zipfile.BadZipFile, ValueError):
        raise InputError("is not a zip archive of one text file", file=path) from None
