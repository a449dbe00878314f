"""From sex ratios of mortality as they were read to the rows that are fitted.

The cleaning rules are those of Alkema, Chao, You, Pedersen and Sawyer (2014).
"""

import numpy as np
import pandas as pd

from srbmodel.demography.rows import (
    MORTALITY_COLUMNS,
    Notes,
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
from srbmodel.models.mortality.data_config import MortalityPreparation

_EXTREME = 5


def prepare_mortality_observations(
    rows: pd.DataFrame, settings: MortalityPreparation, notes: Notes | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows to fit and the rows left out, on the terms of `prepare_births_observations`."""
    notes = Notes() if notes is None else notes
    rows = stack([rows], MORTALITY_COLUMNS)
    reject_outside_model_years(rows)
    reject(
        rows, ~np.isfinite(rows["ratio"]) | (rows["ratio"] <= 0), "no ratio: a sex has no deaths"
    )
    reject(rows, np.isinf(rows["se_log"]), "no information: the sampling error is infinite")
    candidates = in_use(rows) & ~rows["unscreened"]
    extreme = ~rows["ratio"].between(1 / _EXTREME, _EXTREME)
    reject(rows, candidates & extreme, f"extreme ratio: outside {1 / _EXTREME}-{_EXTREME}")
    report_screening(rows[candidates], notes)
    _reject_ages_used_twice(rows)
    repeated = registered_twice(rows, ["place", "age"])
    reject(rows, repeated != "", repeated)
    _reject_registered_ages_twice(rows, notes)

    # Indirect ratios below age five are too few to have a non-sampling error of their own.
    by_age = in_use(rows) & _is_indirect(rows) & (rows["age"] != "under5")
    rows.loc[by_age, "source_type"] = "Others Direct"
    fill_default_errors(rows, settings.default_se_log, notes)
    fill_collected(rows)
    return split(rows)


def _is_indirect(rows: pd.DataFrame) -> pd.Series:
    return rows["source_type"].str.endswith("Indirect")


def _reject_ages_used_twice(rows: pd.DataFrame) -> None:
    """Under-five deaths include those of both younger ages, so a survey gives one or the other."""
    survey = rows["collected"]
    # Rows with nothing to tie them to a survey are compared only with rows for the same year.
    lone_year = rows["year"].where((rows["series"] == "") & survey.isna())
    series = [
        rows["place"],
        rows["source_type"],
        rows["series"],
        survey.fillna(0),
        lone_year.fillna(0),
    ]

    def series_has(age: str) -> pd.Series:
        return (in_use(rows) & (rows["age"] == age)).groupby(series).transform("any")

    under5 = (rows["age"] == "under5") & (rows["source_type"] != "VR")
    reject(
        rows,
        _is_indirect(rows) & series_has("under5") & ~under5,
        "same deaths twice: this indirect series has under-five ratios",
    )
    reject(rows, series_has("infant") & under5, "same deaths twice: this series has infant ratios")
    reject(
        rows,
        (rows["age"] == "child") & (rows["source_type"] != "VR") & series_has("under5"),
        "same deaths twice: this series has under-five ratios",
    )


def _reject_registered_ages_twice(rows: pd.DataFrame, notes: Notes) -> None:
    """A place has one register, whatever its series are called. Its ages apart count first."""
    for kept, dropped in (("infant", "under5"), ("under5", "child")):
        registered = rows[in_use(rows) & (rows["source_type"] == "VR")]
        own, rivals = (registered[registered["age"] == age] for age in (dropped, kept))
        pairs = own.reset_index().merge(rivals, on="place", suffixes=("", "_kept"))
        overlap = pairs.query("year_from <= year_to_kept and year_to >= year_from_kept")
        twice = rows.index.isin(overlap["index"])
        reject(rows, twice, f"same deaths twice: the register has {kept} ratios for these years")
        if twice.any():
            notes.warn(
                f"{twice.sum()} registered {dropped} rows are left out, because {kept} rows hold "
                f"the same deaths: {listed(rows.loc[twice, 'place'])}."
            )
