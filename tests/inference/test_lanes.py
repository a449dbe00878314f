"""Lanes give what NumPy gives for each case."""

import numpy as np
import pytest
from numba import njit

from srbmodel.inference.lanes import BLOCK, frexp, in_every_case, lanes, sqrt


@njit
def worked(values):
    own = lanes(values)
    first, second = own[0, 0], own[0, 1]
    own[1, 0] = (2 - first) * second / sqrt(first + 0.5) - in_every_case(3, own)
    own[1, 1] -= max(min(first, second), 1.0)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_arithmetic_is_that_of_each_case(kind):
    values = np.random.default_rng(0).uniform(0, 3, (2, 2, BLOCK)).astype(kind)
    (first, second), (_, last) = values.copy()
    worked(values)
    expected = [
        [first, second],
        [(2 - first) * second / np.sqrt(first + 0.5) - 3, last - np.minimum(first, second).clip(1)],
    ]
    np.testing.assert_allclose(values, expected, atol=50 * np.finfo(kind).eps, rtol=0)


def test_a_number_is_split_into_its_factor_and_its_power_of_two():
    @njit
    def split(values):
        own = lanes(values)
        own[0], own[1] = frexp(own[0])

    values = np.tile(np.geomspace(1e-37, 1e37, BLOCK, dtype=np.float32), (2, 1))
    factor, power = np.frexp(values[0])
    split(values)
    np.testing.assert_array_equal(values, [2 * factor, power - 1])
