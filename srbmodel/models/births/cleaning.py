"""From rows of births as they were read to the rows that are fitted."""

import numpy as np
import pandas as pd

from srbmodel.demography.assumed_shares import uncounted
from srbmodel.demography.gross_errors import gross_errors
from srbmodel.demography.registration import counts_error, merge_thin_births
from srbmodel.demography.rows import (
    BIRTHS_COLUMNS,
    Notes,
    each_series,
    fill_collected,
    fill_default_errors,
    in_use,
    listed,
    registered_twice,
    reject,
    reject_outside_model_years,
    report_screening,
    split,
    stack,
)
from srbmodel.models.births.data_config import BirthsPreparation


def prepare_births_observations(
    rows: pd.DataFrame,
    settings: BirthsPreparation,
    notes: Notes | None = None,
    others: pd.DataFrame | None = None,
    *,
    of_groups: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to fit and the rows left out, which together are exactly the rows given.

    A row that already has a `reason` stays out. Where two series register the same years, the
    one that comes first in `rows` counts. `others` are rows of places that are not fitted now:
    screening judges a compiler's habits by a whole table.
    """
    notes = Notes() if notes is None else notes
    rows = _with_errors(rows)
    repeated = registered_twice(rows, ["place"])
    if not rows["unscreened"].all():
        others = _with_errors(rows.iloc[:0] if others is None else others)
        # A series is screened whole: rows that another source covers still serve as neighbours.
        _screen(rows, others, repeated != "", settings.default_se_log, notes, of_groups)
    rows["reason"] = rows["reason"].mask(repeated != "", repeated)

    merge_thin_births(rows, settings.merge_se_log, settings.merge_max_years)
    reject(rows, ~_has_ratio(rows), "no ratio: the period has no boys or no girls")
    recalled = np.floor(rows["collected"] - (rows["year_from"] + rows["year_to"] + 1) / 2)
    reject(
        rows,
        (rows["source_type"] != "VR") & (recalled > settings.recall_years),
        f"recall: more than {settings.recall_years} years before the survey",
    )
    fill_default_errors(rows, settings.default_se_log, notes)
    fill_collected(rows, settings.recall_years)
    return split(rows)


def _with_errors(rows: pd.DataFrame) -> pd.DataFrame:
    rows = stack([rows], BIRTHS_COLUMNS)
    reject_outside_model_years(rows)
    return rows.fillna({"se_log": counts_error(rows["males"], rows["females"])})


def _has_ratio(rows: pd.DataFrame) -> pd.Series:
    return (rows["srb"] > 0) & np.isfinite(rows["srb"])


def _judged(rows: pd.DataFrame) -> pd.DataFrame:
    judged = rows[in_use(rows) & _has_ratio(rows)]
    return judged.assign(se_log=judged["se_log"].where(judged["se_log"] > 0))


def _screen(
    rows: pd.DataFrame,
    others: pd.DataFrame,
    repeated: pd.Series,
    default_se_log: float,
    notes: Notes,
    of_groups: bool,
) -> None:
    candidates, judged = in_use(rows) & ~repeated & ~rows["unscreened"], _judged(rows)
    others = _judged(others[others["table"].isin(judged["table"])])
    whole = pd.concat([judged, others.set_axis(others.index + len(rows))])
    # Derived rows may repeat by construction.
    for _, table in whole[~whole["derived"]].groupby("table", sort=False):
        reasons = uncounted(table)
        if (reasons != "").mean() > 0.5:
            notes.warn(
                f"Most rows of {listed(table['file']) or 'the observations'} repeat a ratio or "
                "counts more exactly than chance allows, as in a table that was made up or "
                "smoothed. They are kept, but if they are not real counts, the intervals will be "
                "too narrow."
            )
        else:
            reject(rows, ~rows["unscreened"], reasons.reindex(rows.index, fill_value=""))
    # An assumed share is still a plausible neighbour, so these rules see every row again.
    errors = pd.Series("", index=rows.index, dtype=str)
    for series in each_series(judged.fillna({"se_log": default_se_log})):
        errors[series.index] = gross_errors(series, of_group=of_groups)
    reject(rows, ~rows["unscreened"], errors)
    report_screening(rows[candidates], notes)
