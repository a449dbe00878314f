import numpy as np
import pytest

from evidence.benchmark.plan import Plan
from evidence.benchmark.references import Literal, on_cmdstan


def test_only_free_hyperparameters_are_judged():
    bounds = {"rho_min": 0, "rho_max": 1, "omega_min": [0, 0, 0], "omega_max": [1, 1e-7, 1]}
    draws = {"rho": np.array([1, 2]), "omega": np.array([[3, 4, 5], [6, 7, 8]]), "shock": None}
    found = Literal("", bounds, draws, draws=2).hyperparameters(draws)
    assert found["names"].tolist() == ["rho", "omega[1]", "omega[3]"]
    assert found["draws"].tolist() == [[[1, 3, 5], [2, 6, 8]]]


@pytest.mark.cmdstan("births/reference")
def test_the_literal_program_is_timed_in_cmdstans_own_process(tmp_path):
    found = on_cmdstan(Literal.of(Plan(tmp_path, smoke=True).problem("births"), 20))
    assert found["draws"].shape == (1, 20, len(found["names"]))
    assert {"rho", "height_mean"} <= set(found["names"])
    assert found["cpu_seconds"] > 0
