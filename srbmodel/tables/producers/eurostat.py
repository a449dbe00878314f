"""Eurostat: TSV, with its dimensions packed in the first column, and SDMX-CSV."""

import re
from dataclasses import replace

import numpy as np

from srbmodel.tables.edits import hide, set_aside, with_roles
from srbmodel.tables.producers.shared import column, first_of, has, with_cells
from srbmodel.tables.table import Table

NAME = "Eurostat"
_PACKED = re.compile(r"(\w+(?:,\w+)+)[\\/]time(?:_period)?", re.IGNORECASE)
_ATTRIBUTES = (
    *("DATAFLOW", "LAST UPDATE", "STRUCTURE", "STRUCTURE_ID", "STRUCTURE_NAME", "freq"),
    *("OBS_FLAG", "CONF_STATUS"),
)
_GROUP = re.compile(r"(?:EU|EA|EEA)(?:\d\d.*)?|EFTA")
# Only a dataset's code says what is counted.
_SUBJECTS = {r"demo_(?:r_)?m": "deaths", r"demo_(?:r_)?(?:pjan|d2jan)": "population"}


def recognises(table: Table) -> bool:
    return bool(_PACKED.fullmatch(table.headings[0])) or has(
        table, "geo", "TIME_PERIOD", "OBS_VALUE"
    )


def translate(table: Table) -> Table:
    if packed := _PACKED.fullmatch(table.headings[0]):
        table = _unpacked(table, packed[1].lower().split(","))
    if "STRUCTURE_NAME" in table.headings:
        # Each column of codes is followed by one of their labels.
        table = hide(table, *table.headings[table.headings.index("STRUCTURE_NAME") + 2 :: 2])
    code = f"{table.path.name} {column(table, first_of(table, 'DATAFLOW', 'STRUCTURE_ID'))[0]}"
    subjects = [word for start, word in _SUBJECTS.items() if re.search(start, code.lower())]
    table = replace(hide(table, *_ATTRIBUTES), title=" ".join([table.title, *subjects]).strip())
    for heading in filter(table.spelt, ("geo", "sex", "unit", "age")):
        codes = [re.sub(r"^([A-Z0-9_-]+): ?\S.*", r"\1", text) for text in column(table, heading)]
        table = with_cells(table, heading, np.array(codes, dtype=object))
    table = with_roles(
        table, place="geo", sex="sex", year="TIME_PERIOD", value="OBS_VALUE", indicator="indic_de"
    )
    return _with_countries(table) if has(table, "geo") else table


def _unpacked(table: Table, names: list[str]) -> Table:
    parts = [text.split(",") for text in table.text(0)]
    table.refuse([len(each) != len(names) for each in parts], 0, f"is not {len(names)} codes")
    headings = [*names, *table.headings[1:]]
    cells = np.column_stack([np.array(parts, dtype=object), table.cells[:, 1:]])
    return replace(table, headings=headings, own_headings=headings, cells=cells)


def _with_countries(table: Table) -> Table:
    """XX_TOT is a country within today's borders, and wins over XX. Longer codes are regions."""
    codes = column(table, "geo")
    wholes = {code.removesuffix("_TOT") for code in set(codes) if code.endswith("_TOT")}
    table = set_aside(table, np.isin(codes, list(wholes)), "a country within former borders")
    codes = np.array([code.removesuffix("_TOT") for code in codes], dtype=object)
    groups = np.array([bool(_GROUP.fullmatch(code)) for code in codes])
    table = set_aside(table, groups, "aggregate of places")
    countries = {code for code in codes[table.live] if len(code) == 2}
    regions = [len(code) > 2 and code[:2] in countries and code.isupper() for code in codes]
    if not table.options.where:
        table = set_aside(table, regions, "region of a country that has its own row")
    return with_cells(table, "geo", codes)
