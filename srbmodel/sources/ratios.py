"""Official sex ratios at birth that come without counts, in males per 100 females."""

from pathlib import Path

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.sources.rda import read_nested_table
from srbmodel.sources.reading import match_countries, read_columns

_ALL_ORDERS = "Total sex ratio at birth (SRB) (Jiang et al. 2017)"
_GSO_TABLE = "demography_21"
_GSO_RATIO = "sex_ratio_at_birth_males_births_per_100_female"


def read_birth_order_table(path: Path, place: str) -> pd.DataFrame:
    """One country's ratios for all birth orders, as Census rows, from Our World in Data's table."""
    table = read_columns(path, text=["Entity"], numbers=["Year", _ALL_ORDERS])
    rows = _observations(table["Year"], table[_ALL_ORDERS], path).assign(
        place=match_countries(table["Entity"])["place"],
        source_type="Census",
        series="Jiang et al. 2017",
        row=table["row"],
        derived=True,
    )
    rows.loc[rows["place"] != place, "reason"] = f"this source is used for {place} only"
    return rows


def read_residence_table(path: Path, place: str) -> pd.DataFrame:
    """Urban and rural ratios, as two series of Other rows, from the R package gso."""
    table = read_nested_table(path, _GSO_TABLE, names_in="data_name", tables_in="data")
    for column in ("year", "residence", _GSO_RATIO):
        if column not in table:
            raise InputError(f"lacks the column '{column}' in '{_GSO_TABLE}'", file=path)
    return _observations(table["year"], table[_GSO_RATIO], path).assign(
        place=place, source_type="Other", series=table["residence"], row=table.index + 1
    )


def _observations(years: pd.Series, per_100: pd.Series, path: Path) -> pd.DataFrame:
    rows = pd.DataFrame({"year_from": years, "year_to": years, "srb": per_100 / 100})
    missing = rows.isna().any(axis="columns")
    return rows.assign(file=path.name, reason=missing.map({True: "missing value", False: ""}))
