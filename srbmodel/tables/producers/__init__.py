"""Producers' own layouts. Each module knows one by its headings, and says what they mean."""

import logging

from srbmodel.tables.producers import (
    chao,
    eurostat,
    hmd,
    igme,
    kosis,
    owid,
    px_web,
    statistics_canada,
    undata,
    who_mortality,
    who_observatory,
    wonder,
    world_bank,
)
from srbmodel.tables.table import Table

logger = logging.getLogger(__name__)

# PX-Web's marks are the least distinctive, so it comes last.
PRODUCERS = (
    *(chao, eurostat, hmd, igme, kosis, owid, statistics_canada, undata),
    *(who_mortality, who_observatory, wonder, world_bank, px_web),
)


def in_our_terms(table: Table) -> Table:
    """The table as its producer means it. Any other table comes back as it is."""
    for producer in PRODUCERS:
        if producer.recognises(table):
            logger.info("%s: read in the layout of %s.", table.path, producer.NAME)
            return producer.translate(table)
    return table
