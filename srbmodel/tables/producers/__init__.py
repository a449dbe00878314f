"""Producers' own layouts. Each module knows one by its headings, and says what they mean."""

import importlib
import logging
import pkgutil

from srbmodel.tables.table import Table

logger = logging.getLogger(__name__)


def in_our_terms(table: Table) -> Table:
    """The table as its producer means it. Any other table comes back as it is."""
    for found in pkgutil.iter_modules(__path__):
        producer = importlib.import_module(f"{__name__}.{found.name}")
        if producer.recognises(table):
            logger.info("%s: read in the layout of %s.", table.path, producer.NAME)
            return producer.translate(table)
    return table
