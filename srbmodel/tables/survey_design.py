"""A survey's clusters and weights."""

import logging

import numpy as np
import pandas as pd

from srbmodel.tables.breakdowns import combined
from srbmodel.tables.headings import quoted
from srbmodel.tables.numbers import is_missing
from srbmodel.tables.table import Table
from srbmodel.tables.words import plain_label

logger = logging.getLogger(__name__)

# A cluster lies within one of each, so the same number in two of them is two clusters.
DESIGN_COLUMNS = {
    "survey": ("v000", "survey id", "survey name", "survey year"),
    "round": ("wave", "phase"),
    "survey_region": ("v024", "hh7", "region"),
    "state": ("province", "governorate"),
    "district": ("sdistri", "sdist", "county"),
    "stratum": ("v022", "strata"),
    "residence": ("v025", "hh6", "urban rural"),
}
# Fieldwork that pauses for longer than this is another round.
_PAUSE_MONTHS = 6


def read_clusters(table: Table, interviewed: np.ndarray | None) -> np.ndarray:
    """Each record's cluster as a number, NaN if it is not stated."""
    column = "cluster"
    # Some recodes leave the sampling unit blank or zero; their cluster number then serves.
    if "cluster_number" in table and (column not in table or len(table.distinct(column)[1]) < 2):
        column = "cluster_number"
    labels = table.convert(column, lambda text: None if is_missing(text) else plain_label(text))
    numbers = clusters = pd.factorize(labels)[0]
    within = {
        table.headings[at]: table.convert(at, lambda text: None if is_missing(text) else text)
        for name in DESIGN_COLUMNS
        for at in table.positions(name)
    }
    if interviewed is not None:
        months = np.unique(interviewed[~np.isnan(interviewed)])
        rounds = np.searchsorted(months[1:][np.diff(months) > _PAUSE_MONTHS], interviewed, "right")
        within["round of interviews"] = np.where(np.isnan(interviewed), np.nan, rounds)
    restarts = []
    for heading, units in within.items():
        # A record that does not state its unit stays with its cluster.
        stated = pd.Series(units).groupby(clusters).transform("first").to_numpy()
        finer = combined([clusters, np.where(pd.isna(units), stated, units)], len(table))
        if len(np.unique(finer[numbers >= 0])) > len(np.unique(clusters[numbers >= 0])):
            restarts.append(heading)
        clusters = finer
    if restarts:
        logger.warning(
            "%s: the same cluster number occurs under several %s, and is read as several clusters. "
            "If it is one, add --ignore COLUMN.",
            table.path,
            quoted(restarts),
        )
    return np.where(numbers < 0, np.nan, clusters)


def read_weights(table: Table) -> np.ndarray:
    if "weight" not in table:
        logger.warning(
            "%s: has no weights, so every birth counts the same. If a column holds them, name it "
            "(--column weight=HEADING).",
            table.path,
        )
        return np.ones(len(table))
    weights = table.numbers("weight")
    table.refuse((weights < 0) | np.isinf(weights), "weight", "is not a weight of zero or more")
    return weights
