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


class MortalityData(PriorData, SeriesData, SplineData):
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


class PairData(TypedDict):
    n_single: int
    n_pairs: int
    start_width: float
    single_series: np.ndarray  # (single)
    infant_series: np.ndarray  # (pair), as are the next three
    child_series: np.ndarray
    infant_room: np.ndarray
    child_room: np.ndarray
    n_pair_rows: int
    n_pair_steps: int
    pair_step_width: np.ndarray  # (pair step)
    pair_basis: np.ndarray  # (pair row, spline)
    pair_gap: np.ndarray  # (pair row), as are the next six
    pair_value: np.ndarray
    infant_weight: np.ndarray
    child_weight: np.ndarray
    pair_sampling_variance: np.ndarray
    pair_error_index: np.ndarray
    is_student: np.ndarray
    n_awkward: int
    awkward_row: np.ndarray  # (awkward), as is the next
    awkward_distance: np.ndarray


class RatiosData(MortalityData, PairData):
    pass
