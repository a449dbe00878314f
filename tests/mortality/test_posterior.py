"""The fit against the literal model, and the refit against the fit."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import linalg

from srbmodel.core.inputs import AGES
from srbmodel.inference.draws import SAMPLE, thin
from srbmodel.models.mortality.cohort import Totals
from srbmodel.models.mortality.design import model_rows, spline_bases
from srbmodel.models.mortality.fit import fit_world, refit_places
from tests.engines import assert_same_posterior
from tests.mortality.small_world import OVERRIDES, PLACES, YEARS, sampler, small_world

SHARED = ["rho", "sigma_eps", "sigma_curve", "nu", "sigma_level", "curve_level", "spline"]


def assert_same_ratios(first, second):
    """Compared as logs, in the cells that have totals."""
    first, second = (np.log(x).reshape(*x.shape[:2], -1).astype(float) for x in (first, second))
    known = np.isfinite(first[0, 0])
    assert_same_posterior(first[..., known], second[..., known])


def sample_literal_model(inputs):
    rows, bases = inputs.observations, spline_bases(model_rows(inputs))
    totals = Totals.of(inputs.covariates.fillna(50).assign(u5mr=inputs.covariates.u5mr.fillna(70)))
    matrices = [basis.matrix(getattr(totals, age).ravel()) for age, basis in bases.items()]
    infant_basis, child_basis = np.split(linalg.block_diag(*matrices), 2)
    lines = linalg.block_diag(*(basis.line() for basis in bases.values()))
    bends = linalg.block_diag(*(basis.bends() for basis in bases.values()))
    errors = rows["age"].where(rows["source_type"] != "VR").factorize()[0] + 1
    data = {
        "n_places": len(PLACES),
        "n_years": len(YEARS),
        "n_splines": bends.shape[0],
        "n_bends": bends.shape[1],
        "n_rows": len(rows),
        "n_errors": 3,
        "infant_total": totals.infant.ravel(),
        "child_total": totals.child.ravel(),
        "infant_basis": infant_basis,
        "child_basis": child_basis,
        "level_basis": lines[:, ::2].copy(),
        "slope_basis": lines[:, 1::2].copy(),
        "bend_basis": bends,
        "age": rows["age"].map(AGES.index).to_numpy() + 1,
        "cell": (len(YEARS) * rows["place"].map(PLACES.index) + rows["year"] - 1999).to_numpy(),
        "error": errors,
        "ratio": rows["ratio"].to_numpy(),
        "se_log": rows["se_log"].to_numpy(),
    }
    start = {
        "rho": 0.5,
        "sigma_eps": 0.02,
        "sigma_curve": 0.01,
        "nu": 10.0,
        "sigma_level": [0.1, 0.1],
        "curve_level": [0.2, 0.1],
        "curve_slope": [0.0, 0.0],
        "omega": [0.04] * 3,
        "bend": np.zeros(bends.shape[1]),
        "level": np.zeros((len(PLACES), 2)),
        "shock": np.zeros((2, len(YEARS), len(PLACES))),
    }
    start = {name: np.asarray(value) for name, value in start.items()}
    program = Path(__file__).with_name("literal.stan")
    patient = sampler(chains=2, draws=2000, max_depth=8, extensions=0)
    return patient.sample("literal", program, data, [start] * 2, dense=False)


@pytest.mark.slow
def test_fit_equals_the_literal_model(inputs):
    literal = sample_literal_model(inputs)
    fast = fit_world(inputs, sampler(chains=2, draws=2000), 2000, OVERRIDES)
    for name in SHARED:
        assert_same_posterior(fast.parameters[name].values, literal[name])
    for age in AGES:
        assert_same_ratios(fast.draws["ratio"].sel(age=age).values, literal[age])


def test_refit_reproduces_the_fit(inputs, posterior):
    again = refit_places(inputs, posterior.parameters, sampler(seed=2), 1000)
    assert again.parameters is posterior.parameters
    assert not again.problems
    assert_same_ratios(*(fit.draws["ratio"].values[..., ::3] for fit in (posterior, again)))


def test_refit_needs_only_stored_and_thinned_parameters(posterior, tmp_path):
    thin(posterior.parameters, 50).to_netcdf(tmp_path / "world.nc", engine="h5netcdf")
    stored = xr.load_dataset(tmp_path / "world.nc", engine="h5netcdf")
    one = small_world(places=["D"])
    first, second = (
        refit_places(one, world, sampler(), 1000)
        for world in (stored, thin(posterior.parameters, 50))
    )
    xr.testing.assert_equal(first.draws, second.draws)


def test_refit_follows_precise_under_five_rows(posterior):
    rows = [("C", year, "under5", 0.9, 0.004, "VR") for year in YEARS]
    again = refit_places(small_world(rows, ["C"]), thin(posterior.parameters, 100), sampler(), 1000)
    assert not again.problems
    assert again.draws["ratio"].sel(age="under5").median(SAMPLE).values == pytest.approx(0.9, 0.01)


def test_refit_gives_weight_to_a_kind_of_row_that_the_fit_never_saw(posterior):
    rows = [("C", year, "infant", 0.9, 0.02, "MICS Direct") for year in YEARS]
    again = refit_places(small_world(rows, ["C"]), thin(posterior.parameters, 100), sampler(), 1000)
    assert again.draws["ratio"].sel(age="infant").median().item() == pytest.approx(0.9, abs=0.02)
    assert any("infant,MICS Direct" in note for note in again.notes)


def test_refit_says_when_under_five_rows_are_beyond_its_reach(posterior):
    rows = [("C", year, "under5", 4.0, 0.01, "VR") for year in YEARS]
    again = refit_places(small_world(rows, ["C"]), thin(posterior.parameters, 50), sampler(), 1000)
    assert "too far from the expected" in again.problems[0]
