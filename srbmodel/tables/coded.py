"""A child's sex and survival, from a survey's labels or its numeric codes."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from srbmodel.core.errors import InputError
from srbmodel.tables.numbers import is_missing
from srbmodel.tables.table import Table
from srbmodel.tables.words import SEXES, key

Codes = Mapping[str, str | Sequence[str]]
"""Any of male, female, alive, dead and unknown, with the value or values that mean it."""

_USUAL: Codes = {
    "male": ("1", *(text for text, sex in SEXES.items() if sex == "male")),
    "female": ("2", *(text for text, sex in SEXES.items() if sex == "female")),
    "alive": ("1", "yes", "y", "alive", "living", "true"),
    # DHS codes a death as 0, and MICS as 2.
    "dead": ("0", "2", "no", "n", "dead", "died", "false"),
    "unknown": ("8", "9", "98", "99", "dk", "don't know", "unknown", "not stated", "no response"),
}
_MEANINGS = {"sex": ("male", "female"), "alive": ("alive", "dead")}


def read_coded(table: Table, column: str, codes: Codes) -> np.ndarray:
    """For `sex` or `alive`: 1 for male or alive, 0 for female or dead, and NaN if not stated."""
    if strange := sorted(set(codes) - set(_USUAL)):
        raise InputError(f"--code takes {', '.join(_USUAL)}, not '{strange[0]}'")
    yes, no = _MEANINGS[column]
    flags = f"--code {yes}=VALUE --code {no}=VALUE"
    if (yes in codes) != (no in codes):
        raise InputError(f"give both of {flags}")
    meanings = {**_USUAL, **codes}
    yes_codes, no_codes = _normal_forms(meanings[yes]), _normal_forms(meanings[no])
    if shared := set(yes_codes) & set(no_codes):
        raise InputError(f"'{min(shared)}' cannot mean both {yes} and {no}")

    positions, texts = table.distinct(column)
    found = np.array(_normal_forms(texts))
    values = np.select([np.isin(found, yes_codes), np.isin(found, no_codes)], [1, 0], np.nan)
    unknown = _normal_forms(_USUAL["unknown"]) + _normal_forms(meanings["unknown"])
    values[np.isin(found, _normal_forms(codes.get("unknown", ())))] = np.nan
    unclear = np.isnan(values) & ~np.isin(found, unknown) & ~np.vectorize(is_missing)(texts)
    if no not in codes and {"0", "2"} <= set(found[values == 0]):
        unclear |= found == "2"
    table.refuse(
        unclear[positions],
        column,
        f"does not clearly mean {yes} or {no}; say which values do ({flags}), or that this one "
        "means neither (--code unknown=VALUE)",
    )
    return values[positions]


def _normal_forms(texts: str | Sequence[str]) -> list[str]:
    """Numbers without empty decimals, and words without case or punctuation."""
    return [
        re.sub(r"[.,]0+$", "", text) if re.fullmatch(r"[-\d.,]+", text) else key(text)
        for text in ([texts] if isinstance(texts, str) else texts)
    ]
