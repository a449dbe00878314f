"""Summary birth histories: women, children ever born and children dead, by the mothers' age."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.tables.by_sex import read_by_place
from srbmodel.tables.column_map import check_column_map
from srbmodel.tables.edits import set_aside
from srbmodel.tables.opening import open_table
from srbmodel.tables.sexes import Amount, spellings_by_sex
from srbmodel.tables.table import Table

MOTHERS = tuple(f"{age}-{age + 4}" for age in range(15, 50, 5))

_SPELLINGS = {
    "mothers_age": ("age", "age group", "agegrp", "age of mother", "age of women", "mothers"),
    "women": ("n women", "number of women", "total women", "all women"),
    **spellings_by_sex("born", "ceb", "ever born", "children ever born", "children born"),
    **spellings_by_sex("dead", "ced", "cd", "died", "deaths", "children dead"),
    **spellings_by_sex("surviving", "cs", "alive", "living", "children surviving"),
}
_BORN, _DEAD, _SURVIVING = (
    Amount(f"male_{name}", f"female_{name}", (name,)) for name in ("born", "dead", "surviving")
)
_AGE_GROUP = re.compile(r"(\d\d)\s*(?:[-_\u2010-\u2015\u2212]|to)\s*(\d\d)(?: years)?")
_OTHER_AGES = re.compile(
    r"(?:<|under )15|1[0-2]\D+14|[5-9]\d\b.*|total.*|all.*|15\D+49|unknown|not stated"
)


def read_summary_histories(
    path: Path | str, place: str | None, options: ReadOptions | None
) -> pd.DataFrame:
    """`place, mothers_age, women`, each sex's `_born` and `_dead`, `row`, and a `reason`."""
    table = open_table(
        path,
        (options or ReadOptions()).changed(place=place),
        (),
        spellings=_SPELLINGS,
        holds=("women",),
    )
    check_column_map(table, [*_SPELLINGS, "sex", "place"])
    table.require("mothers_age", "women")
    from_survivors = not _DEAD.columns(table) and bool(_SURVIVING.columns(table))
    second = _SURVIVING if from_survivors else _DEAD
    for amount in (_BORN, second):
        amount.require(table)
    table = set_aside(table, _mothers_ages(table) == "", "not a five-year age group from 15 to 49")
    women = pd.Series(table.counts("women"), index=table.rows)
    if table.options.sum_over:
        raise InputError("--sum-over is not for this method: add up the women and children first")
    rows = read_by_place(
        table,
        lambda part: pd.DataFrame({"mothers_age": _mothers_ages(part)}),
        [_BORN, second],
        "children ever born",
    )
    rows["women"] = rows["row"].map(women)
    for sex in ("male", "female"):
        if from_survivors:
            rows[f"{sex}_dead"] = rows[f"{sex}_born"] - rows.pop(f"{sex}_surviving")
        _refuse_impossible(rows, sex, table.path)
    return rows


def _mothers_ages(table: Table) -> np.ndarray:
    """Each row's age group, or "" for totals and for ages that the method does not use."""

    def age_group(text: str) -> str | None:
        found = _AGE_GROUP.fullmatch(text.lower())
        if found and (group := f"{found[1]}-{found[2]}") in MOTHERS:
            return group
        return "" if _OTHER_AGES.fullmatch(text.lower()) else None

    groups = table.convert("mothers_age", age_group)
    table.refuse(pd.isna(groups), "mothers_age", f"is not one of: {', '.join(MOTHERS)}")
    return groups


def _refuse_impossible(rows: pd.DataFrame, sex: str, path: Path) -> None:
    born, dead = rows[f"{sex}_born"], rows[f"{sex}_dead"]
    if (impossible := (dead > born) | (dead < 0)).any():
        row = rows[impossible].iloc[0]
        raise InputError(
            f"has more {sex} children dead or surviving than the {row[f'{sex}_born']:g} born",
            file=path,
            row=row["row"],
        )
