"""Summaries of draws, against NumPy and ArviZ."""

import numpy as np
import pytest
import xarray as xr

from srbmodel.inference.summaries import diagnose, summarise, thin


def labelled(values):
    return xr.DataArray(values, dims=("chain", "draw", "place"))


@pytest.mark.parametrize("draws", [200, 201])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_quantiles_and_rhat(draws, kind):
    values = np.random.default_rng(0).normal(size=(4, draws, 300))
    values[0, :, 1] += 1
    values[1, :, 2] *= 3
    values[..., 3] = np.maximum(values[..., 3], 1)
    values[2, :, 4] = values[2, :, 4].cumsum()
    values = values.astype(kind)

    table = summarise(labelled(values), 0.9)
    expected = np.quantile(values, [0.5, 0.05, 0.95], axis=(0, 1)).T
    np.testing.assert_allclose(table[["median", "lower", "upper"]], expected, atol=1e-6)
    # Single precision may swap two close ranks, which moves R-hat in proportion to its excess.
    np.testing.assert_allclose(table["rhat"] - 1, diagnose(values)["rhat"] - 1, 5e-3, 3e-4)
    assert (table["rhat"][[1, 2, 4]] > 1.05).all()


def test_effective_draws_are_those_of_a_known_autocorrelation():
    values, kept = np.random.default_rng(0).normal(size=(4, 4000, 2)), np.array([0, 0.6])
    for step in range(1, values.shape[1]):
        values[:, step] += kept * values[:, step - 1]
    expected = values[..., 0].size * (1 - kept) / (1 + kept)
    np.testing.assert_allclose(diagnose(values)["ess_bulk"], expected, rtol=0.15)


def test_a_diagnostic_that_cannot_be_calculated_fails():
    values = np.random.default_rng(0).normal(size=(2, 50, 2))
    values[0, 0, 1] = np.nan
    assert diagnose(values)["rhat"][1] == diagnose(values[:1])["rhat"][0] == np.inf
    assert diagnose(values)["ess_bulk"][1] == diagnose(values[:, :3])["ess_bulk"][0] == 0


def test_constant_and_missing_cells():
    values = np.random.default_rng(0).normal(size=(2, 50, 3))
    values[..., 0] = 2
    values[1, 7, 1] = np.nan
    table = summarise(labelled(values), 0.95)
    assert table.loc[0, ["median", "lower", "upper"]].tolist() == [2, 2, 2]
    assert table["median"].isna().tolist() == [False, True, False]
    assert table["rhat"].isna().tolist() == [True, True, False]


def test_chains_stuck_apart_never_pass():
    values = np.repeat([[1.0], [2.0]], 50, axis=1)[..., None]
    assert summarise(labelled(values), 0.95)["rhat"][0] > 10
    assert diagnose(values)["rhat"][0] > 10


def test_thinning_keeps_the_draw_numbers():
    draws = xr.Dataset(coords={"draw": np.arange(10)})
    assert thin(draws, 5)["draw"].values.tolist() == [0, 2, 4, 6, 8]
    assert thin(draws, 50).sizes["draw"] == 10


@pytest.mark.parametrize("draws", [500, 501, 1000])
def test_long_chains_match_numpy_and_arviz(draws):
    values = np.random.default_rng(1).normal(size=(4, draws, 12)).astype(np.float32)
    values[0, :, 1] += 1
    values[1, :, 2] *= 3
    values[..., 3] = np.maximum(values[..., 3], 0.5)
    values[..., 4] = values[..., 4].cumsum(axis=1)
    values[..., 5] = np.exp(3 * values[..., 5])
    table = summarise(labelled(values), 0.95)
    expected = np.quantile(values.astype(float), [0.5, 0.025, 0.975], axis=(0, 1)).T
    np.testing.assert_allclose(table[["median", "lower", "upper"]], expected, rtol=1e-12)
    np.testing.assert_allclose(table["rhat"], diagnose(values)["rhat"], atol=3e-4)
