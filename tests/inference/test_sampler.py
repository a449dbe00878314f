"""The sampler's own behaviour, on programs with known answers."""

import subprocess
import sys

import numpy as np
import pytest

from srbmodel.core.errors import InputError
from srbmodel.inference import cmdstan_engine
from srbmodel.inference import sampler as engines
from srbmodel.inference.sampler import Sampler, StageStore, choose_engine
from srbmodel.inference.summaries import has_converged
from tests.engines import assert_same_posterior

ENGINES = ["stanli", pytest.param("cmdstan", marks=pytest.mark.cmdstan)]
GUESS = {"free": np.zeros(2)}


@pytest.fixture
def program(tmp_path):
    path = tmp_path / "normal.stan"
    path.write_text(
        "data { real centre; } parameters { vector[2] free; }\n"
        "model { free[1] ~ normal(centre, 2); free[2] ~ normal(free[1], 0.5); }"
    )
    return path


@pytest.mark.parametrize("engine", ENGINES)
def test_chains_follow_their_own_data_and_their_seed(program, engine):
    data = [{"centre": 0.0}, {"centre": 10.0}]

    def draws(seed):
        sampler = Sampler(choose_engine(engine), seed, chains=2, extensions=0)
        return sampler.sample("stage", program, data, GUESS)["free"][..., 0]

    first = draws(1)
    np.testing.assert_allclose(first.mean(axis=1), [0, 10], atol=0.35)
    np.testing.assert_allclose(first.std(axis=1), 2, atol=0.3)
    assert (draws(1) == first).all() and (draws(2) != first).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_stored_stage_is_carried_on_unless_its_data_changed(program, tmp_path, engine):
    def draws(count, centre=0.0):
        store = StageStore(tmp_path / "stages")
        sampler = Sampler(choose_engine(engine), draws=count, store=store)
        return sampler.sample("stage", program, {"centre": centre}, GUESS)["free"]

    short, long = draws(50), draws(120)
    assert long.shape == (4, 120, 2) and (long[:, :50] == short).all()
    assert draws(120, centre=50.0).mean() > 45


def test_slow_chains_run_on_until_they_converge(program):
    def converges(extensions):
        slow = Sampler(choose_engine("stanli"), max_depth=1, extensions=extensions)
        draws = slow.sample("stage", program, {"centre": 0.0}, GUESS, dense=False)["free"]
        assert draws.shape == (4, 1000, 2)
        return has_converged(draws)

    assert not converges(0) and converges(6)


def test_three_steps_for_each_draw_agree_with_full_nuts(tmp_path):
    path = tmp_path / "skewed.stan"
    path.write_text(
        "parameters { vector<lower=0>[3] free; }\n"
        "model { free[1:2] ~ gamma(5, 1); free[3] ~ lognormal(log(free[1]), 0.5); }"
    )
    quick, full = (
        Sampler(choose_engine("stanli"), method=method).sample(
            "stage", path, {}, {"free": np.ones(3)}, is_nearly_normal=True
        )
        for method in ("auto", "nuts")
    )
    assert quick["n_leapfrog__"].max() == 3 < full["n_leapfrog__"].max()
    assert_same_posterior(np.log(quick["free"]), np.log(full["free"]))


def test_longer_chains_carry_on_and_are_thinned_back(program):
    def draws(longer):
        sampler = Sampler(choose_engine("stanli"), draws=50)
        return sampler.sample("stage", program, {"centre": 0.0}, GUESS, longer=longer)["free"]

    usual, longer = draws(False), draws(True)
    assert longer.shape == usual.shape and (longer[:, :25] == usual[:, ::2]).all()


def test_long_stays_in_a_tail_count_only_where_tails_matter():
    draws = np.random.default_rng(1).normal(size=(4, 4000, 1))
    assert has_converged(draws, tails=True)
    for chain in draws:
        # The highest twentieth of its draws now comes in four stays.
        is_high = chain[:, 0] > 1.645
        stays, between = (np.array_split(chain[own], 4) for own in (is_high, ~is_high))
        chain[:] = np.vstack([part for pair in zip(stays, between, strict=True) for part in pair])
    assert has_converged(draws) and not has_converged(draws, tails=True)


@pytest.mark.parametrize(
    "driver, installed, problem",
    [
        ("2.0.0", (), "no CmdStan is installed"),
        ("2.0.0", (2, 36), "CmdStan 2.36 is too old.*needs 2.37"),
        ("1.3.2", (2, 27), "CmdStan 2.27 is too old.*needs 2.32"),
    ],
)
def test_auto_falls_back_but_an_explicit_cmdstan_is_refused(
    monkeypatch, driver, installed, problem
):
    warnings = []
    monkeypatch.setattr(cmdstan_engine, "_installed", lambda: installed)
    monkeypatch.setattr(cmdstan_engine, "version", lambda _: driver)
    monkeypatch.setattr(engines.log, "warning", lambda *words: warnings.append(words))
    assert choose_engine("auto").name == "stanli"
    assert len(warnings) == bool(installed)
    with pytest.raises(InputError, match=problem):
        choose_engine("cmdstan")


@pytest.mark.cmdstan
def test_cmdstan_finds_its_own_start_where_there_is_no_stanli(program, monkeypatch):
    monkeypatch.setattr(engines, "HAS_STANLI", False)
    monkeypatch.delattr(engines, "LogDensity")
    sampler, data = Sampler(choose_engine("auto")), {"centre": 30.0}
    assert sampler.sketch(program, data, GUESS, 40)["free"].mean() == pytest.approx(30, abs=4)
    draws = sampler.sample("stage", program, data, GUESS)["free"][..., 0]
    assert (draws.mean(), draws.std()) == pytest.approx((30, 2), abs=0.3)


def test_without_any_engine_only_sampling_is_refused(program, monkeypatch):
    monkeypatch.setattr(engines, "HAS_STANLI", False)
    monkeypatch.setattr(cmdstan_engine, "_installed", tuple)
    sampler = Sampler(choose_engine("auto"))
    with pytest.raises(InputError, match="no CmdStan is installed"):
        sampler.sample("stage", program, {"centre": 0.0}, GUESS)


def test_a_stage_counts_the_time_of_other_processes_such_as_cmdstans():
    sampler = Sampler(choose_engine("stanli"))
    with sampler.timed("stage"):
        busy = "import time\nwhile time.process_time() < 0.3: pass"
        subprocess.run([sys.executable, "-c", busy], check=True)
    assert sampler.cpu_seconds["stage"] > 0.25
