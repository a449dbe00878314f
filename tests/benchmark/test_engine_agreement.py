import numpy as np
import pytest

from evidence.engines import agreement


@pytest.mark.parametrize("shift, flagged", [(0.0, 0), (0.3, 1)])
def test_only_a_shifted_number_counts_as_disagreeing(shift, flagged):
    noise = 0.02 * np.outer(np.linspace(-1, 1, 10), np.ones(50))
    shifted = noise[::-1] + 0.001 + shift * np.eye(50)[7]
    fits = [[{"estimates": [row, np.full(50, 4.0)]} for row in own] for own in (noise, shifted)]
    assert agreement("births", "estimates", fits)["Disagree"] == flagged
