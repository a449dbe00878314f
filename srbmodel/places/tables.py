"""Our tables of countries."""

import csv
from functools import cache

import pandas as pd

from srbmodel.core.resources import DATA


@cache
def records(name: str) -> list[dict[str, str]]:
    """The rows of one of our tables, as text."""
    with (DATA / name).open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def countries() -> pd.DataFrame:
    """Every country or area with estimates in World Population Prospects 2024.

    Indexed by ISO3 code (`place`; Kosovo is XKX), with `iso2`, `un_code`, `name`, `region` (the
    ten of Chao et al. 2019) and `mortality_region` (the ten Millennium Development Goal regions).
    """
    return pd.DataFrame(records("countries.csv")).astype({"un_code": int}).set_index("place")


def at_risk(variant: str) -> frozenset[str]:
    """The ISO3 codes of places at risk of an inflated ratio, in model "2016" or "2021".

    Our own variants have the list of 2021.
    """
    variant = "2021" if variant in ("robust", "groups") else variant
    places = frozenset(row["place"] for row in records("at_risk.csv") if row["variant"] == variant)
    if not places:
        raise ValueError(f"no at-risk list for variant {variant!r}")
    return places
