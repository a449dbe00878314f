"""Rows that report the same births as others.

Two surveys of the same years are separate samples, and both count. Registers that cover the same
years are dealt with later, together with the user's own (`rows.registered_twice`).
"""

import pandas as pd

from srbmodel.demography.rows import each_series, in_use, period_name, reject

_BIRTH_HISTORIES = ("DHS", "Other DHS")
_REPORTED = ("Census", "Other")
# Two ratios this close are one figure, written with three decimals or more.
_SAME_RATIO = 6e-4
_FAULTS = ("listed exclusion", "incomplete registration", "gross error")


def reject_overlapping_windows(rows: pd.DataFrame) -> None:
    """Reject, in place, the windows of a series that overlap a later one that is kept."""
    for series in each_series(rows):
        kept = None
        for window in series.sort_values("year_to", ascending=False, kind="stable").itertuples():
            if kept is None or window.year_to < kept.year_from:
                kept = window
            else:
                name = period_name(kept.year_from, kept.year_to)
                rows.loc[window.Index, "reason"] = f"same births: overlaps the window {name}"


def reject_reported_before(rows: pd.DataFrame, earlier: pd.DataFrame, name: str) -> None:
    """Reject, in place, the rows whose births the `earlier` source, called `name`, holds."""
    used = earlier[in_use(earlier)]

    # Sources differ by a year in how they date fieldwork.
    pairs = _pairs(rows, used, _BIRTH_HISTORIES)
    same = (pairs["collected"] - pairs["collected_earlier"]).abs() <= 1
    reject(rows, rows.index.isin(pairs.index[same]), f"same births: {name} has this survey")

    pairs = _pairs(rows, used, _REPORTED)
    same = (pairs["years_apart"] <= 0) | ((pairs["years_apart"] == 1) & pairs["same_ratio"])
    reject(rows, rows.index.isin(pairs.index[same]), f"same births: {name} reports these years")

    # A faulty register row must not come back through another compiler.
    pairs = _pairs(rows, earlier[earlier["reason"].str.startswith(_FAULTS)], ("VR",))
    same = pairs["years_apart"] <= 0
    reject(rows, rows.index.isin(pairs.index[same]), f"same births: left out of {name} as faulty")


def _pairs(rows: pd.DataFrame, earlier: pd.DataFrame, types: tuple[str, ...]) -> pd.DataFrame:
    """Each row of these source types, under its own label, beside each earlier one of its place."""
    columns = ["place", "year_from", "year_to", "srb", "collected"]
    ours, theirs = (
        table.loc[table["source_type"].isin(types), columns] for table in (rows, earlier)
    )
    pairs = ours.join(theirs.set_index("place").add_suffix("_earlier"), on="place", how="inner")
    later_start = pairs[["year_from", "year_from_earlier"]].max(axis="columns")
    earlier_end = pairs[["year_to", "year_to_earlier"]].min(axis="columns")
    return pairs.assign(
        years_apart=later_start - earlier_end,
        same_ratio=(pairs["srb"] - pairs["srb_earlier"]).abs() < _SAME_RATIO,
    )
