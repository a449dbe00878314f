"""UNdata's tables from the Demographic Yearbook, which may report a year more than once."""

import logging

import numpy as np
import pandas as pd

from srbmodel.tables.breakdowns import combined
from srbmodel.tables.edits import hide, set_aside, with_columns
from srbmodel.tables.producers.shared import column, has, is_chosen_by_user
from srbmodel.tables.table import Table

logger = logging.getLogger(__name__)

NAME = "UNdata"
_ATTRIBUTES = ("Record Type", "Reliability", "Source Year", "Value Footnotes")


def recognises(table: Table) -> bool:
    return has(table, "Country or Area", "Value", "Record Type", "Source Year")


def translate(table: Table) -> Table:
    logger.info("%s: UNdata's files do not say what they count: check the table.", table.path)
    records = column(table, "Record Type")
    types = np.array([_source_type(record) for record in records], dtype=object)
    if not is_chosen_by_user(table, *_ATTRIBUTES):
        # Registration by year of occurrence comes first, and then the latest report.
        by_occurrence = np.array(["1" if "occurrence" in text else "0" for text in records], object)
        merit = pd.factorize(by_occurrence + column(table, "Source Year"), sort=True)[0]
        others = set(map(table.spelt, (*_ATTRIBUTES, "Value")))
        labels = [text for text in table.headings if text not in others]
        cells = combined([types, *(column(table, text) for text in labels)], len(table))
        best = pd.Series(merit).groupby(cells).transform("max").to_numpy()
        table = set_aside(table, merit < best, "another report of the same year is preferred")
    doubtful = np.array(["incomplete" in text for text in column(table, "Reliability")])
    if doubtful.any():
        places = ", ".join(pd.unique(column(table, "Country or Area")[doubtful]))
        logger.warning("%s: the UN marks some counts as incomplete: %s.", table.path, places)
    return with_columns(hide(table, *_ATTRIBUTES), source_type=types)


def _source_type(record: str) -> str:
    if record.startswith("Census"):
        return "Census"
    return "Other" if record.startswith(("Sample survey", "Estimate")) else "VR"
