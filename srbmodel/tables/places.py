"""A user's table of places."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.schema import Schema
from srbmodel.places import countries, match_country
from srbmodel.places.own import OwnPlaces
from srbmodel.tables.columns import CODE_HEADINGS, NAME_HEADINGS, PROVINCE_HEADINGS, key
from srbmodel.tables.layout import describe_rows
from srbmodel.tables.place_column import check_place_count, own_names
from srbmodel.tables.table import Table, read_table

logger = logging.getLogger(__name__)

_SPELLINGS = {
    "place": (
        "place code",
        "code",
        "id",
        *PROVINCE_HEADINGS,
        *CODE_HEADINGS,
        *NAME_HEADINGS,
        "name",
    ),
    "name": ("place name", "country name", "label"),
    "region": ("region name", "group"),
    "at_risk": ("risk", "is at risk"),
    "parent": ("parent country",),
}
_ANSWERS = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "x", "vrai", "wahr", "verdadero"), True),
    **dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "faux", "falsch", "falso"), False),
}


def read_places(
    path: Path | str, schema: Schema, options: ReadOptions | None = None
) -> pd.DataFrame:
    """Places indexed by code, with the schema's `place_columns`.

    `at_risk` is NA where the file does not say. A country, or a province with a `parent`, needs no
    region. If every place is a country, the codes become ISO3.
    """
    table = read_table(path, options, spellings=_SPELLINGS, holds=("region", "at_risk"))
    check_place_count(table, len(table))
    codes = own_names(table, "place")
    table.refuse(codes == "", "place", "names no place; every row needs one")
    places = pd.DataFrame(
        {"name": _optional(table, "name"), "parent": _parents(table)}, index=codes
    )
    places["at_risk"] = _at_risk(table)
    places["region"] = _optional(table, "region")
    repeated = places.reset_index().duplicated().to_numpy()
    if repeated.any():
        rows = describe_rows(table.rows[repeated].tolist())
        logger.warning("%s: set aside as duplicate row: %s.", table.path, rows)
    places = _completed(table.select(~repeated), places[~repeated], schema)
    return places[list(schema.place_columns)].rename_axis("place")


def _optional(table: Table, column: str) -> np.ndarray:
    return own_names(table, column) if column in table else np.full(len(table), "", dtype=object)


def _at_risk(table: Table) -> pd.api.extensions.ExtensionArray:
    if "at_risk" not in table:
        return pd.array([None] * len(table), dtype="boolean")
    answers = table.convert("at_risk", lambda text: _ANSWERS.get(text.lower().rstrip(".")))
    table.refuse(pd.isna(answers) & ~table.is_missing("at_risk"), "at_risk", "is not true or false")
    return pd.array(answers, dtype="boolean")


def _parents(table: Table) -> np.ndarray:
    if "parent" not in table:
        return np.full(len(table), "", dtype=object)
    parents = table.convert("parent", lambda text: match_country(text).place if text else "")
    table.refuse(pd.isna(parents), "parent", "is not a country that we know; write its ISO3 code")
    return parents


def _completed(table: Table, places: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Fill in what the table of countries knows."""
    table.refuse(places.index.duplicated(), "place", "is listed twice, with different details")
    unnamed = (places["name"] == "").to_numpy()
    places = places.assign(name=np.where(unnamed, places.index, places["name"]))
    known = countries()
    country = {code: iso3 for iso3, code in OwnPlaces(places).countries.items()}
    usual = known[schema.region_column]
    spelt = {key(region): region for region in usual}
    places["region"] = [
        spelt.setdefault(key(region) or region, region)
        or usual.get(parent or country.get(code), "")
        for code, region, parent in zip(
            places.index, places["region"], places["parent"], strict=True
        )
    ]
    if (places["region"] == "").any():
        table.refuse(places["region"] == "", "region", "gives no region; only countries need none")
    if all(code in country and match_country(code).place == country[code] for code in places.index):
        if list(places.index) != list(country.values()):
            logger.info("%s: every place is a country, so they go by ISO3 codes.", table.path)
        places = places.rename(index=country)
        places["name"] = np.where(unnamed, known["name"].loc[places.index], places["name"])
    return places
