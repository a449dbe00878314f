"""What an indicator, a unit, a heading or a title says that the values are."""

import re
from collections.abc import Sequence
from functools import lru_cache

from srbmodel.places.names import plain
from srbmodel.tables.words import BIRTHS, DEATHS

_PER_1000 = r"per (?:1[, ]?000|thousand)(?! ?(?:0|male|female|boy|girl))"


def _any_of(words: Sequence[str]) -> str:
    return rf"\b(?:{'|'.join(map(plain, words))})\b"


# The first that matches is the meaning.
_MEANINGS = {
    "other": r"neonat|perinat|still ?b|fo?etal|maternal mort|abortion|fertility|expectancy|adult"
    r"|birth ?rate|crude|weight\b|\bmean\b|average|percent|%|marriage|migra|p factor"
    r"|per 100[, ]?000",
    "rate": rf"mortal|death rate|dying|\b(?:imr|cmr|u5mr)|deaths .*{_PER_1000}"
    rf"|^{_PER_1000} (?:live )?births",
    "deaths": _any_of(DEATHS),
    "srb": r"ratio.* birth|birth.* ratio|\bsrb\b|masculinite",
    "exposure": r"population|exposure|person.years",
    "ratio": r"\bratio\b|(?:male|boy|girl)s?(?: births?)? per ",
    "share": rf"{_PER_1000}|\brate\b|share|proportion",
    "births": _any_of((*BIRTHS, "birth", "born", "livebirths")),
}
_SUBJECTS = {
    **{name: _MEANINGS[name] for name in ("rate", "deaths", "births")},
    "other": r"population(?! (?:census|regist|and housing|division|prospects))"
    r"(?!.*(?:census|births|at birth|deaths|mortal))"
    r"|child sex ratio|life expect|exposure|still ?birth|neonat|perinat|fo?etal",
}


@lru_cache(maxsize=10_000)
def measure_of(text: str) -> str | None:
    words = plain(text).replace("_", " ")
    return next((name for name, pattern in _MEANINGS.items() if re.search(pattern, words)), None)


def subject_of(title: str) -> str | None:
    """What comes first is the subject, as in "Deaths per 1,000 live births"."""
    words = plain(title).replace("_", " ")
    starts = {
        measure: found.start()
        for measure, pattern in _SUBJECTS.items()
        if (found := re.search(pattern, words))
    }
    return min(starts, key=starts.__getitem__, default=None)
