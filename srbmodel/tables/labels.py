"""Source types and ages, as people label them."""

import numpy as np

from srbmodel.core.inputs import BIRTHS_SOURCE_TYPES, MORTALITY_SOURCE_TYPES
from srbmodel.tables.columns import key
from srbmodel.tables.table import Table


def _meanings(own: tuple[str, ...], others: dict[str, str]) -> dict[str, str]:
    """Our own labels, then other spellings, given as comma-separated lists."""
    spelt = {text: meaning for meaning, texts in others.items() for text in texts.split(", ")}
    return {label: label for label in own} | spelt


_REGISTRATION = (
    "vital registration, civil registration, registration, CRVS, vital statistics, SRS, SVR, "
    "sample registration, sample registration system"
)
_SOURCE_TYPES = {
    "births": _meanings(
        BIRTHS_SOURCE_TYPES,
        {
            "VR": _REGISTRATION,
            "Census": "population census",
            "DHS": "standard DHS, DHS Direct, NFHS",
            "Other DHS": "MICS, AIS, MIS, WFS, RHS, PAPCHILD, PAPFAM",
            "Other": "others, survey, other survey",
        },
    ),
    "mortality": _meanings(
        MORTALITY_SOURCE_TYPES,
        {
            "VR": _REGISTRATION,
            "DHS Direct": "DHS, standard DHS, NFHS",
            "Other DHS Direct": "Other DHS, AIS, MIS, WFS",
            "MICS Direct": "MICS",
            "Others Direct": "Other, Others, Other Direct, survey, other survey, Census, "
            "Census Direct, RHS, PAPCHILD, PAPFAM",
            "Others Indirect": "Other Indirect, DHS Indirect",
        },
    ),
}
_AGES = _meanings(
    (),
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


def read_source_types(table: Table, kind: str, ages: np.ndarray | None = None) -> np.ndarray:
    """Each row's source type, or None where the file gives none."""
    meanings, column = _SOURCE_TYPES[kind], "source_type"
    if column not in table:
        # A column called "source" more often holds a citation.
        known, column = set(map(key, meanings)), "source"
        if column not in table or known.isdisjoint(table.convert(column, key)):
            return np.full(len(table), None, dtype=object)
    types = table.labels(column, meanings)
    if ages is not None:
        types[(table.convert(column, key) == "census") & (ages == "under5")] = "Census Indirect"
    return types
