"""The column that a refusal suggests, judged by its cells. A guess is offered, never acted on."""

from collections.abc import Callable, Mapping

import numpy as np

from srbmodel.places import match_country
from srbmodel.tables.numbers import is_missing, is_number
from srbmodel.tables.period_text import parse_period
from srbmodel.tables.words import sex_within


def _is_value(text: str) -> bool:
    return is_number(text) and not (text.isdecimal() and 1900 < int(text[:9]) < 2040)


_SUITS: dict[str, Callable[[str], object]] = {
    "year": parse_period,
    "place": lambda text: not is_number(text) and match_country(text).place,
    "sex": lambda text: text in ("1", "2") or sex_within(text),
    **dict.fromkeys(("value", "males", "females", "ratio"), _is_value),
    "srb": lambda text: is_number(text) and not text.isdecimal(),
}


def likely_heading(name: str, columns: Mapping[str, np.ndarray]) -> str | None:
    """Of the columns that are not yet understood, the only one whose cells suit our `name`."""
    if name not in _SUITS:
        return None
    found = []
    for heading, cells in columns.items():
        texts = [text.strip() for text in cells if not is_missing(text)]
        if heading and sum(bool(_SUITS[name](text)) for text in texts) > 0.6 * len(texts):
            found.append(heading)
    if name in ("males", "females"):
        found = [heading for heading in found if sex_within(heading) == name[:-1]]
    return found[0] if len(found) == 1 else None
