"""The groups of a place, such as its birth orders.

A fit treats each as a place of its own, under a code like "ARM: 3". Its table of places then has
the columns `whole` ("ARM") and `group` ("3"). Tables that people read have `place` and `group`.
"""

from collections.abc import Iterable

import pandas as pd

ALL = "all"
_BETWEEN = ": "


def group_codes(places: Iterable[str], groups: Iterable[str]) -> list[str]:
    pairs = zip(places, groups, strict=True)
    return [place if group in ("", ALL) else f"{place}{_BETWEEN}{group}" for place, group in pairs]


def has_groups(places: pd.DataFrame) -> bool:
    return "group" in places and bool((places["group"] != "").any())


def with_group_column(table: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Each code as a `place` and a `group`, if these places have groups."""
    if not has_groups(places):
        return table
    known = {whole: (whole, ALL) for whole in places["whole"]}
    known |= {
        code: (whole, group) for code, whole, group in places[["whole", "group"]].itertuples()
    }

    def parts(code: str) -> tuple[str, str]:
        whole, _, group = code.partition(_BETWEEN)
        return known.get(code, (whole, group or ALL))

    table = table.copy()
    for prefix in ("", "other_"):
        if (column := f"{prefix}place") in table:
            found = {code: parts(code) for code in table[column].unique()}
            groups = table[column].map({code: group for code, (_, group) in found.items()})
            table[column] = table[column].map({code: whole for code, (whole, _) in found.items()})
            table.insert(list(table).index(column) + 1, f"{prefix}group", groups)
    return table


def with_group_codes(table: pd.DataFrame) -> pd.DataFrame:
    """The inverse of `with_group_column`."""
    for prefix in ("", "other_"):
        place, group = f"{prefix}place", f"{prefix}group"
        if group in table:
            codes = pd.Series(group_codes(table[place], table[group]), table.index, dtype=str)
            table = table.assign(**{place: codes}).drop(columns=group)
    return table
