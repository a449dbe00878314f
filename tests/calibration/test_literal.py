import numpy as np
import pytest
import xarray as xr
from scipy import stats

from evidence.calibration.short_cuts import difference


def test_a_difference_is_in_standard_deviations_and_ignores_missing_draws():
    scores = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    reference = xr.DataArray([2 * scores], dims=("chain", "draw"))
    narrow = xr.DataArray([1 + scores, np.nan * scores], dims=("chain", "draw"))
    assert difference(narrow, reference) == pytest.approx((0.5, 0.5), abs=0.001)
    tilted = np.exp(0.1 * scores)[None]
    assert difference(reference, reference, tilted) == pytest.approx((0.1, 1), abs=0.002)
