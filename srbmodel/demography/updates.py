"""New rows that update a stored run's."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.demography.rows import registered_twice, reject, split, stack

# Two ratios this close, for one place and period, are one observation written with fewer digits.
_SAME_RATIO = 6e-4
_LONGEST_GAP = 5


def join_rows(new: pd.DataFrame, earlier: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All rows to fit, and the earlier rows that a new one replaces, so none counts twice."""
    ratio, subject = ("ratio", ["place", "age"]) if "age" in new else ("srb", ["place"])
    # A revised file often keeps its name: it must still count as a series of its own.
    rows = stack([new, earlier.assign(file=earlier["file"] + "\0")], list(new.columns))
    is_new = np.arange(len(rows)) < len(new)

    pairs = rows[~is_new].reset_index()
    pairs = pairs.merge(rows[is_new], on=[*subject, "year_from", "year_to"], suffixes=("", "_new"))
    same_series = (pairs["series"] != "") & (pairs["series"] == pairs["series_new"])
    same_series &= pairs["source_type"] == pairs["source_type_new"]
    same_ratio = (pairs[ratio] - pairs[f"{ratio}_new"]).abs() < _SAME_RATIO
    reason = "replaced by a row of the new file"
    reject(rows, rows.index.isin(pairs.loc[same_series | same_ratio, "index"]), reason)
    reject(rows, registered_twice(rows, subject) != "", reason)
    return split(rows.assign(file=rows["file"].str.removesuffix("\0")))


def registered_births(rows: pd.DataFrame, like: xr.DataArray) -> xr.DataArray:
    """Total births over the (place, year) of `like`, from registration rows with counts.

    A period's births are spread evenly over its years, and gaps of up to five years interpolated.
    """
    births = xr.full_like(like, np.nan)
    counted = rows[rows["source_type"] == "VR"].dropna(subset=["males", "females"])
    for row in counted.itertuples():
        yearly = (row.males + row.females) / (row.year_to - row.year_from + 1)
        births.loc[{"place": row.place, "year": slice(row.year_from, row.year_to)}] = yearly
    for own in births.transpose("place", "year").values:
        known = np.flatnonzero(~np.isnan(own))
        for before, after in pairwise(known):
            if after - before <= _LONGEST_GAP + 1:
                own[before : after + 1] = np.linspace(own[before], own[after], after - before + 1)
    return births
