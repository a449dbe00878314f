"""Source types and ages, as people label them."""

from collections.abc import Mapping

import numpy as np

from srbmodel.core.schema import Schema
from srbmodel.tables.columns import key
from srbmodel.tables.table import Table


def _meanings(spellings: Mapping[str, str]) -> dict[str, str]:
    """Each label and each of its spellings, given as a comma-separated list, with the label."""
    spelt = {
        text: label for label, texts in spellings.items() for text in texts.split(", ") if text
    }
    return {label: label for label in spellings} | spelt


_AGES = _meanings(
    {
        "infant": "infant, infants, 0, <1, under 1, IMR, 1q0, q1, infant mortality rate",
        "child": "child, 1-4, 1 to 4, 1-4 years, CMR, 4q1, child mortality rate",
        "under5": "under5, under five, 0-4, 0 to 4, 0-4 years, <5, U5, U5MR, 5q0, q5, "
        "under-five mortality rate",
    },
)


def is_age(text: str) -> bool:
    # Keys ignore punctuation, but "1", "5" and "14" must not pass for "<1", "<5" and "1-4".
    return key(text) in map(key, _AGES) and (text == "0" or not text.isdecimal())


def read_ages(table: Table) -> np.ndarray:
    known = table.convert("age", is_age).astype(bool)
    table.refuse(~known, "age", "is not one of: infant, child, under5")
    return table.labels("age", _AGES)


def read_source_types(table: Table, schema: Schema, ages: np.ndarray | None = None) -> np.ndarray:
    """Each row's source type, or None where the file gives none."""
    meanings, column = _meanings(schema.source_types), "source_type"
    if column not in table:
        # A column called "source" more often holds a citation.
        known, column = set(map(key, meanings)), "source"
        if column not in table or known.isdisjoint(table.convert(column, key)):
            return np.full(len(table), None, dtype=object)
    types = table.labels(column, meanings)
    if ages is not None:
        types[(table.convert(column, key) == "census") & (ages == "under5")] = "Census Indirect"
    return types
