"""Rows from before the model's first year, which can still inform stage M1's hyperparameters.

Centuries of registers tell lasting national baselines from slow paths far better than 70 years do.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from srbmodel.core.inputs import FIRST_YEAR, Inputs
from srbmodel.demography.rows import registered_twice
from srbmodel.models.births.rows import Rows, rows_by_place


def early_observations(inputs: Inputs) -> pd.DataFrame:
    """The run's places' rows that were left out for their date alone, and that have an error."""
    rows = inputs.excluded
    rows = rows[
        (rows["reason"] == f"before {FIRST_YEAR}") & rows["place"].isin(inputs.places.index)
    ]
    rows = rows[np.isfinite(rows["se_log"]) & (rows["se_log"] > 0) & (rows["srb"] > 0)]
    return rows[registered_twice(rows.assign(reason="", table=rows["file"]), ["place"]) == ""]


def with_early_rows(
    rows: Mapping[str, Rows], inputs: Inputs, source_types: Sequence[str]
) -> dict[str, Rows]:
    """Each place's early rows, followed by its `rows`."""
    early = rows_by_place(replace(inputs, observations=early_observations(inputs)), source_types)
    return {
        place: Rows(*map(np.append, vars(early[place]).values(), vars(own).values()))
        for place, own in rows.items()
    }
