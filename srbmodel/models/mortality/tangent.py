"""Rows as weighted sums of the log ratios at age 0 and at ages 1-4."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from srbmodel.models.mortality.cohort import MODELLED_AGES, under5_ratio
from srbmodel.models.mortality.design import totals_in

_DIFFERENCE = 1e-5


class Tangent(NamedTuple):
    """A row's true log ratio is `height + weights . log ratios`; weights are over (row, age).

    That is exact at age 0 and ages 1-4. Under five it is within 0.001 while the gap between the
    two ages' log ratios stays within 0.2 of the gap at which the tangent was taken.
    """

    height: np.ndarray
    weights: np.ndarray

    @classmethod
    def at(cls, rows: pd.DataFrame, log_ratios: np.ndarray) -> "Tangent":
        """For `model_rows`, at log ratios over (row, age)."""
        ages, totals = rows[["age"]].to_numpy(), totals_in(rows)

        def log_under5(point: np.ndarray) -> np.ndarray:
            return np.log(under5_ratio(totals, *np.exp(point.T)))

        steps = _DIFFERENCE * np.eye(2)
        rises = [log_under5(log_ratios + step) - log_under5(log_ratios - step) for step in steps]
        slopes = np.column_stack(rises) / (2 * _DIFFERENCE)
        height = log_under5(log_ratios) - (slopes * log_ratios).sum(axis=1)
        under5 = ages == "under5"
        return cls(height * under5[:, 0], np.where(under5, slopes, ages == MODELLED_AGES))
