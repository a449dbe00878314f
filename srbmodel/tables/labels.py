"""Source types, as people label them."""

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
