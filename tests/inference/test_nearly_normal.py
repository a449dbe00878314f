"""The short cut, on densities whose quantiles are known."""

import numpy as np
import pytest
from scipy import stats

from srbmodel.inference import nearly_normal
from srbmodel.inference.engine import program_source
from srbmodel.inference.nearly_normal import sample_nearly_normal
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.stanli_engine import LogDensity, StanliEngine
from srbmodel.inference.summaries import has_converged

PARAMETERS = "parameters { vector[3] x; vector[0] none; vector[12] y; }\n"
GUESS = {"x": np.zeros(3), "none": np.zeros(0), "y": np.zeros(12)}


def sampled(folder, model, **settings):
    path = folder / "program.stan"
    free = "transformed parameters { vector[3] free = exp(x); }\n"
    path.write_text(f"{PARAMETERS}{free}model {{ {model} }}")
    sampler = Sampler(StanliEngine(), chains=2, cores=1, **{"extensions": 1} | settings)
    density = LogDensity(program_source(path), {})
    return sample_nearly_normal(sampler, "x", path, {}, GUESS, density, ["free"])


def test_a_skewed_and_correlated_density_is_drawn_exactly_in_few_steps(tmp_path):
    fit = sampled(tmp_path, "target += sum(4 * x - exp(x)); y ~ normal(3 * x[1], 0.5);")
    assert fit["n_leapfrog__"].max() <= 3
    assert has_converged(fit["free"])
    assert stats.kstest(fit["free"][:, ::3].ravel(), stats.gamma(4).cdf).pvalue > 0.001
    errors = fit["y"] - 3 * fit["x"][..., :1]
    assert errors.std() == pytest.approx(0.5, rel=0.03)


def test_a_density_far_from_normal_is_left_to_nuts(tmp_path):
    fit = sampled(tmp_path, "x ~ std_normal(); y ~ normal(3 * square(x[1]), 1);")
    assert fit["treedepth__"].min() > 0
    assert fit["x"].std(axis=(0, 1)) == pytest.approx(1, abs=0.2)


def test_nuts_runs_when_it_is_asked_for(tmp_path):
    fit = sampled(tmp_path, "x ~ std_normal(); y ~ std_normal();", method="nuts", draws=20)
    assert fit["treedepth__"].min() > 0


def test_nuts_takes_over_from_chains_that_are_accepted_but_do_not_converge(tmp_path, monkeypatch):
    monkeypatch.setattr(nearly_normal, "_ANGLES", (0.01, 0.02))
    fit = sampled(tmp_path, "x ~ std_normal(); y ~ std_normal();", draws=400)
    assert fit["treedepth__"].min() > 0 and has_converged(fit["free"])
