"""The ages of child mortality, as people and spreadsheets write them."""

import datetime
import logging
import re

import numpy as np

from srbmodel.places.names import plain
from srbmodel.tables.table import Table
from srbmodel.tables.words import key, keys

logger = logging.getLogger(__name__)

_AGES = {
    "infant": keys(
        "infant, infants, 0, 0 years, <1, <1 year, under 1, under 1 year, less than 1 year, Y_LT1,"
        "Y0, IMR, 1q0, q1, infant mortality rate"
    ),
    "child": keys("child, 1-4, 01-04, 1 to 4, 1-4 years, 1 to 4 years, Y1-4, CMR, 4q1")
    | keys("child mortality rate"),
    "under5": keys(
        "under5, under five, under 5 years, 0-4, 0 to 4, 0-4 years, 0 to 4 years, <5, Y_LT5, U5,"
        "U5MR, 5q0, q5, under-five mortality rate"
    ),
}
_WITHIN = {
    "under5": r"under.?(?:five|5)|u5mr|\b0.4\b|5q0",
    "child": r"\b1(?:.| to )4\b|\bcmr\b|4q1|\bchild mortality",
    "infant": r"infant|\bimr|1q0|under.?(?:one|1)\b",
}
# 4 January or 1 April, by the custom of the spreadsheet's country.
_AS_DATE = re.compile(
    r"\d{4}-(?:01-04|04-01)(?: 00:00:00)?|(?:0?1[-/.]0?4|0?4[-/.]0?1)[-/.]\d\d(?:\d\d)?"
    r"|0?4[-. ]+(?:jan|ene|gen)\w*\.?|0?1[-. ]+(?:apr|avr|abr)\w*\.?|jan\w*[- ]0?4|apr\w*[- ]0?1"
)


def _is_date_of_1_4(text: str) -> bool:
    if re.fullmatch(r"[34]\d{4}", text):
        day = datetime.date(1899, 12, 30) + datetime.timedelta(int(text))
        return {day.month, day.day} == {1, 4}
    return bool(_AS_DATE.fullmatch(text.lower()))


def age_of(text: str) -> str | None:
    """ "infant", "child" or "under5", for a label that says nothing else."""
    if _is_date_of_1_4(text):
        return "child"
    # Keys ignore punctuation, but "1", "5" and "14" must not pass for "<1", "<5" and "1-4".
    if re.fullmatch(r"0(?:[.,]0+)?", text):
        return "infant"
    if re.fullmatch(r"[>\u2265]?\s*\d+(?:\.\d+)?\+?(?: years?)?", text) and text[0] != "0":
        return None
    return next((age for age, labels in _AGES.items() if key(text) in labels), None)


def age_within(text: str) -> str | None:
    """The age that a heading, a title or an indicator names. A range of years wins."""
    words = plain(text).replace("_", " ")
    found = [age for age, pattern in _WITHIN.items() if re.search(pattern, words)]
    return found[0] if len(found) == 1 or found == ["under5", "child"] else age_of(text)


def read_ages(table: Table) -> np.ndarray:
    """Each row's age, or None for any other. A table with none of ours is refused."""
    ages = table.convert("age", age_of)
    if not ages[table.live].any():
        table.refuse(table.live, "age", "is not one of: infant, child, under5")
    for text in filter(_is_date_of_1_4, table.distinct("age")[1]):
        logger.warning("%s: the age '%s' is read as 1-4, turned into a date.", table.path, text)
    return ages
