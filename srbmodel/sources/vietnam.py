"""The General Statistics Office of Viet Nam: its national table of sex ratios, in JSON-stat."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.sources.reading import checked, refuse_implausible, refuse_repeats
from srbmodel.tables.decoding import decode, read_bytes

_INDICATOR, _YEAR, _RESIDENCE = "Sex ratio", "Year", "Residence"


def read_national_ratios(path: Path, place: str) -> pd.DataFrame:
    """An Other row for each year and residence. `row` is the position among the table's values."""
    cells = _cells(path)
    cells = cells[cells[_INDICATOR].str.contains("at birth")]
    if not (cells[_RESIDENCE] == "Total").any():
        raise InputError("has no 'Sex ratio at birth' for the residence 'Total'", file=path)
    # The newest year is labelled as preliminary.
    cells[_YEAR] = cells[_YEAR].map(lambda label: re.sub(r"^\D*(\d{4})\D*$", r"\1", label))
    rows = checked(cells, path, text=[_RESIDENCE], numbers=[_YEAR, "value"])
    refuse_repeats(rows, [_RESIDENCE, _YEAR], path)
    rows = rows.assign(srb=rows["value"] / 100, reason="")
    refuse_implausible(rows, path, "value", "boys per 100 girls")
    rows.loc[rows["srb"].isna(), "reason"] = "missing value"
    rows.loc[rows[_RESIDENCE] != "Total", "reason"] = "not national: one kind of residence"
    return rows.assign(
        place=place,
        year_from=rows[_YEAR],
        year_to=rows[_YEAR],
        collected=rows[_YEAR],
        source_type="Other",
        series="General Statistics Office",
        file=path.name,
    )


def _cells(path: Path) -> pd.DataFrame:
    # The office's server ends the file with a NUL byte.
    content = read_bytes(path)
    text = decode(content[:-1] if content.endswith(b"}\0") else content, path)[0]
    try:
        dataset = json.loads(text.strip().rstrip("\0"))["dataset"]
        dimensions = dataset["dimension"]
        labels = [_labels(dimensions[name]["category"]) for name in dimensions["id"]]
        cells = pd.MultiIndex.from_product(labels, names=dimensions["id"]).to_frame(index=False)
        values = ["" if value in (None, "..") else str(value) for value in list(dataset["value"])]
        return cells[[_INDICATOR, _YEAR, _RESIDENCE]].assign(value=values, row=cells.index + 1)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"is not the office's table E02.08 as a JSON-stat file ({error})"
        raise InputError(cause, file=path) from None


def _labels(category: dict[str, Any]) -> list[str]:
    keys = {int(position): key for key, position in category["index"].items()}
    return [category["label"][keys[position]] for position in range(len(category["index"]))]
