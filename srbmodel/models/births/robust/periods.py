"""The years that each row covers."""

import numpy as np
import pandas as pd

from srbmodel.core.inputs import FIRST_YEAR, LAST_YEAR


def periods_of(rows: pd.DataFrame) -> np.ndarray:
    """The first and the last year of each row, as (2, row), within the model's years."""
    return rows[["year_from", "year_to"]].to_numpy(int).clip(FIRST_YEAR, LAST_YEAR).T


def averaging(periods: np.ndarray) -> np.ndarray:
    """The matrix (row, year) that takes the mean over each row's years."""
    years = np.arange(FIRST_YEAR, LAST_YEAR + 1)
    within = (periods[0][:, None] <= years) & (years <= periods[1][:, None])
    return within / within.sum(axis=1, keepdims=True)
