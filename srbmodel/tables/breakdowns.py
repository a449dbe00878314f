"""Which columns split the births of one place and period, and which only stand beside them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from srbmodel.tables.columns import PROVINCE_HEADINGS
from srbmodel.tables.numbers import is_missing, is_number
from srbmodel.tables.table import Table
from srbmodel.tables.words import key, keys, plain_label

_BESIDE = re.compile(
    r"note|flag|comment|remark|percent|share|%|\b(?:mean|average|median|rate|ratio)\b",
    re.IGNORECASE,
)
_MEASURES = ("total", "value", "srb", "ratio", "rate", "se", "se_log", "lower", "upper", "interval")
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
# A row with one of these headings or labels is a part, even if the file has no other.
_OF_PARTS = keys(
    "residence, urban rural, age of mother, mothers age, mother age, month, quarter, birth order,"
    "order, parity, live birth order, wealth quintile, bord, brthord, v025"
)
_PROVINCES = frozenset(map(key, PROVINCE_HEADINGS))
_PARTS = keys("urban, rural")


@dataclass(frozen=True, eq=False)
class Breakdown:
    heading: str
    codes: np.ndarray
    """Each row's position among the `labels`."""
    labels: list[str]
    implied: bool = False
    """Whether it only groups the labels of another, as regions do provinces."""


def combined(columns: Iterable[np.ndarray], length: int) -> np.ndarray:
    """One number for each distinct combination of the columns' values, in order of appearance."""
    numbers = np.zeros(length, dtype=np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers


def breakdown_of(heading: str, texts: np.ndarray) -> Breakdown:
    """Labels that differ only as typing does are one, in its first spelling."""
    codes, spellings = pd.factorize(texts)
    merged = pd.factorize(np.array(list(map(plain_label, spellings)), dtype=object))[0]
    return Breakdown(heading, merged[codes], list(spellings[np.unique(merged, True)[1]]))


def find_breakdowns(table: Table, cells: np.ndarray) -> list[Breakdown]:
    """The unread columns that tell apart rows with the same number in `cells`, finest first."""
    summed = {table.named(name) for name in table.options.sum_over}
    measures = {at for name in _MEASURES for at in table.positions(name)}
    dating = {at for name in ("place", "year") for at in table.positions(name)}
    # Beside places that are districts, their states split nothing.
    of_countries = not any(key(table.headings[at]) in _PROVINCES for at in table.positions("place"))
    found, certain = {}, set()
    for at, heading in enumerate(table.headings):
        skipped = at in table.used or at in measures or heading in table.hidden
        if at not in summed and (skipped or _BESIDE.search(heading.replace("_", " "))):
            continue
        column = breakdown_of(heading, table.text(at))
        table.used.discard(at)
        if at not in summed | dating and _is_measure(column):
            continue
        provinces = of_countries and key(heading) in _PROVINCES
        if at in summed or at in dating or provinces or _is_of_parts(column):
            certain.add(at)
        elif len(column.labels) == 1:
            continue
        found[at] = column

    def distinct(positions: Iterable[int]) -> int:
        return int(combined([cells, *(found[at].codes for at in positions)], len(cells)).max())

    # Codes and running numbers go first, so that words stay where either would do.
    doubtful = sorted(
        found.keys() - certain,
        key=lambda at: (is_number(found[at].labels[-1]), len(found[at].labels), at),
    )
    needed, most = set(found), distinct(found)
    for at in reversed(doubtful):
        if distinct(needed - {at}) == most:
            needed.remove(at)
    breakdowns = [found[at] for at in sorted(needed)]
    for at in sorted(found.keys() - needed):
        if any(_groups_labels_of(found[at], found[finer]) for finer in needed - dating):
            breakdowns.append(Breakdown(found[at].heading, found[at].codes, found[at].labels, True))
    table.used.update(needed)
    return sorted(breakdowns, key=lambda column: -len(column.labels))


def _is_of_parts(column: Breakdown) -> bool:
    if all(map(is_missing, column.labels)):
        return False
    named = key(column.heading).removeprefix("by") in _OF_PARTS
    return named or any(key(label) in _PARTS for label in column.labels[:20])


def _is_measure(column: Breakdown) -> bool:
    return any(map(_FRACTION.fullmatch, column.labels[:200])) and all(
        is_number(label) or is_missing(label) for label in column.labels[:200]
    )


def _groups_labels_of(coarse: Breakdown, fine: Breakdown) -> bool:
    pairs = combined([coarse.codes, fine.codes], len(fine.codes)).max() + 1
    return len(coarse.labels) < len(fine.labels) == pairs and not is_number(coarse.labels[-1])
