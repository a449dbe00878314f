"""The data of stan/mortality/ratios.stan, which explains them. Indices count from 1."""

from typing import TypedDict

import numpy as np

from srbmodel.inference.priors import PriorData
from srbmodel.inference.series import SeriesData


class SplineData(TypedDict):
    n_splines: int
    n_differences: int
    trend_basis: np.ndarray  # (spline, 4): both ages' levels, then their slopes
    difference_basis: np.ndarray  # (spline, difference)
    difference_precision: np.ndarray  # (difference)
    difference_information: np.ndarray  # (difference)
    difference_overlap: np.ndarray  # (difference, 4)


class StateData(TypedDict):
    n_states: int
    n_state_steps: int
    state_step_width: np.ndarray  # (state step)
    rough_level_variance: float
    state_gap: np.ndarray  # (state)
    state_hint: np.ndarray  # (state)
    state_hint_basis: np.ndarray  # (state, spline)
    state_hint_precision: np.ndarray  # (state)


class Under5Data(TypedDict):
    n_under5: int
    under5_log_ratio: np.ndarray  # (under-five row), as are the rest
    under5_sampling_variance: np.ndarray
    under5_error_index: np.ndarray
    under5_infant_state: np.ndarray
    under5_child_state: np.ndarray
    under5_infant_total: np.ndarray
    under5_child_total: np.ndarray
    under5_male_share: np.ndarray


class RatiosData(PriorData, SeriesData, SplineData, StateData, Under5Data):
    n_errors: int
    log_ratio: np.ndarray  # (row)
    sampling_variance: np.ndarray  # (row)
    error_index: np.ndarray  # (row)
    row_basis: np.ndarray  # (row, spline)
    series_age: np.ndarray  # (series)
    highest_level: float
    n_nodes: int
    node_variance: np.ndarray  # (node)
    node_weight: np.ndarray  # (node)
    state_row: np.ndarray  # (state)
