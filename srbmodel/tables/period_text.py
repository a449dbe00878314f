"""Years and periods as people write them."""

import re
import unicodedata

from srbmodel.tables.limits import EARLIEST_YEAR, LATEST_YEAR
from srbmodel.tables.words import YEAR

# A spreadsheet may add decimals or a thousands separator; R and the World Bank add a prefix.
_YEAR = re.compile(r"(?:x|y|yr)?([12])[,. \u00a0\u202f']?(\d{3})(?:[.,]\d+)?(?: \[yr\d{4}\])?")
_PERIOD = re.compile(r"(?:fy ?)?(\d{4})\s*(?:[-/_\u2010-\u2015\u2212]+|to)\s*(\d{4}|\d\d)")
_FOOTNOTE_MARK = re.compile(r"\s*(?:[*\u2020\u2021]+|\([a-z]\)|\[[a-z]\])$")
_WORD = "|".join(("year", "prel", "preliminary", "provisional", "est", "p", "\u0433", *YEAR))
_WORDS = re.compile(rf"^(?:{_WORD})\.? ?(?=\d{{4}})|(?<=\d{{4}}) ?\(?(?:{_WORD})\.?\)?$")


def parse_period(text: str) -> tuple[int, int] | None:
    """The first and last calendar year of "2010", "2010-2014", "2015-16" or "1999/00".

    The two may be in the wrong order. Anything else, and years outside the limits, give None.
    """
    text = _WORDS.sub(
        "",
        _FOOTNOTE_MARK.sub(
            "", unicodedata.normalize("NFKC", text.rstrip("\u00b9\u00b2\u00b3")).lower()
        ),
    )
    if found := _YEAR.fullmatch(text):
        first = last = int(found[1] + found[2])
    elif found := _PERIOD.fullmatch(text):
        first, last = int(found[1]), int(found[2])
        if len(found[2]) == 2:
            last += first // 100 * 100
            if first - last > 70:
                last += 100
    else:
        return None
    in_limits = min(first, last) >= EARLIEST_YEAR and max(first, last) <= LATEST_YEAR
    return (first, last) if in_limits else None
