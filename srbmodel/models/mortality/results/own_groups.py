"""Sums for places that a user chooses, which need enough of their births to be covered."""

import logging

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.demography.rows import listed_years
from srbmodel.models.mortality.results.tables import LEAST_COVERED

log = logging.getLogger(__name__)


def well_covered(group: str, rows: pd.DataFrame, *, strict: bool) -> pd.DataFrame:
    """The rows in which enough of the group's births have total mortality."""
    enough = rows["covered_share"] >= LEAST_COVERED
    cause = f"total mortality is known for under {LEAST_COVERED:.0%} of the births of '{group}'"
    if not enough.any() or (strict and not enough.all()):
        first, last = rows.loc[~enough, ["year_from", "year_to"]].iloc[0]
        raise InputError(f"{cause} in {first}-{last}; choose other years or members")
    if not enough.all():
        log.warning("No rows for %s: %s.", listed_years(rows.loc[~enough, "year_from"]), cause)
    if (rows.loc[enough, "covered_share"].round(6) < 1).any():
        message = "Some members of '%s' lack total mortality in some years: see `covered_share`."
        log.warning(message, group)
    return rows[enough]
