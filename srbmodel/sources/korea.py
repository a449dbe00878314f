"""Statistics Korea: births by sex, province, birth order and mother's age."""

import gzip
import io
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.sources.reading import checked
from srbmodel.tables.decoding import read_bytes

BIRTH_ORDER = "birth_order"
_PROVINCE, _AGE = "By province", "By age(five-year age group) of mother"
_ORDER, _SEX = "By birth order", "Item"
_TOTAL, _UNKNOWN, _YEAR = "Total", "Unknown", " Year"
_SEXES = {"Male[Person]": "males", "Female[Person]": "females"}
# Later births are too few to follow one order at a time.
_ORDERS, _LATER = {_TOTAL: "", "First child": "1", "Second child": "2", _UNKNOWN: _UNKNOWN}, "3+"
_MISPRINTS = {"sejong-si": "Sejong"}


def read_births(path: Path, place: str, *, by_province: bool, by_order: bool) -> pd.DataFrame:
    """A VR row for each year of the country or of each province, with its `group` if by order."""
    cells = _cells(path)
    years = [heading for heading in cells if heading.endswith(_YEAR)]
    # A dash is a count of none.
    cells[years] = cells[years].replace("-", "0")
    table = checked(cells, path, text=[_PROVINCE, _AGE, _ORDER, _SEX], numbers=years)
    table = table[
        (table[_AGE] == _TOTAL)
        & table[_SEX].isin(_SEXES)
        & ((table[_PROVINCE] != _TOTAL) == by_province)
        & ((table[_ORDER] != _TOTAL) == by_order)
    ]
    table = table.assign(
        place=table[_PROVINCE].replace(_MISPRINTS) if by_province else place,
        group=table[_ORDER].map(_ORDERS).fillna(_LATER),
        sex=table[_SEX].map(_SEXES),
    )
    keys = ["place", "group"]
    counts = table.groupby([*keys, "sex"], sort=False)[years].sum().rename_axis(columns="year")
    rows = counts.stack().unstack("sex").reset_index()
    rows = rows.join(table.groupby(keys)["row"].min(), on=keys)
    year = rows.pop("year").str.removesuffix(_YEAR).astype(int)
    reasons = {
        "no births: a province before its founding, or a rare group": rows["males"]
        + rows["females"]
        == 0,
        "birth order unknown": rows["group"] == _UNKNOWN,
    }
    return rows.rename_axis(columns=None).assign(
        year_from=year,
        year_to=year,
        srb=rows["males"] / rows["females"].where(rows["females"] > 0),
        source_type="VR",
        series="Statistics Korea",
        file=path.name,
        reason=np.select(list(reasons.values()), list(reasons), ""),
    )


def _cells(path: Path) -> pd.DataFrame:
    try:
        content = io.BytesIO(gzip.decompress(read_bytes(path)))
        cells = pd.read_csv(content, dtype=object, na_filter=False)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"is not a gzipped CSV table ({error})", file=path) from None
    return cells.assign(row=np.arange(len(cells)) + 2)
