"""The filter and the smoother: against dense matrices, every set of gross errors, and Stan."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from srbmodel.inference.sampler import Sampler, choose_engine
from srbmodel.models.births import inflation
from srbmodel.models.births.config import births_priors, default_config, inflation_parameters
from srbmodel.models.births.smoother import Smoother, draw_states
from srbmodel.models.births.states import TRAPEZOID, YEARS, inflation_in
from srbmodel.models.births.variants import VARIANTS
from tests.births.worlds import KNOWN, NORM, place_of, repeated, rows_of

ROBUST = default_config()
INFLATION = np.array([1988.3, 0.09, 6.0, 3.0, 12.0, 0.25, 0.3])
SETS = np.array(list(product([0, 1], repeat=10)))
EVERY_TYPE = ("VR", "VR", "DHS", "Census", "Children", "Parts")


def random_table(seed, count, bad=(), widest=1, types=("VR", "DHS")):
    """Rows round INFLATION, of which the `bad` ones are 5% too high."""
    rng = np.random.default_rng(seed)
    years, reach = np.sort(rng.integers(1984, 2004, count)), rng.integers(0, widest, count)
    error, named = rng.uniform(0.002, 0.01, count), rng.choice(types, count)
    true = NORM + inflation_in(years, INFLATION[:, None])[:, 0]
    log_srb = rng.normal(np.log(np.where(named == "Parts", true / NORM, true)), error)
    log_srb[list(bad)] += 0.05
    table = rows_of("A", years, np.exp(log_srb), error, named)
    is_complete = (named == "VR") & (years > 1999)
    return table.assign(year_from=years - reach, year_to=years + reach, complete=is_complete)


def random_place(table, gross_sd=0.05, **sizes):
    """With its sizes known."""
    gross = {"gross_share[VR]": 0.02, "gross_sd[VR]": gross_sd, "gross_sd[not VR]": 2 * gross_sd}
    place = place_of(table, ROBUST, sigma_eps=0.003, drift_scale=0.01, **gross)
    sizes = {"VR": 0.002, "register_drift": 0.0, "children_error": 0.0} | sizes
    return place.with_sizes({name: np.array([sizes.get(name, 0.0)]) for name in place.sizes})


def dense(table, inflation, sizes):
    """The residuals and their covariance without gross errors, as the manual writes them."""
    years, named = table["year"].to_numpy(), table["source_type"].to_numpy()
    apart = np.abs(years[:, None] - years)
    spans = map(np.arange, table["year_from"], table["year_to"] + 1)
    trapezoid = np.array([inflation_in(span, inflation[:, None]).mean() for span in spans])
    k = NORM / (NORM + trapezoid)
    noise = [sizes.get("VR" if own == "VR" else f"{own}: {own}", 0) for own in named]
    noise = np.where(named == "Children", KNOWN["omega"], noise)
    of_era = sizes.get("VR from 1975", 0) * ((named == "VR") & (years < 2000))
    covariance = np.diag(table["se_log"] ** 2 + np.square(noise) + of_era**2)
    for loading, variance in (
        (k * (named != "Parts"), 0.009**2 + 0.003**2 / (1 - 0.9**2) * 0.9**apart),
        (1 - k, inflation[5] ** 2 * np.exp(-inflation[6] * apart)),
        (np.isin(named, ["DHS", "Census"]), KNOWN["survey_bias_sd"] ** 2),
        ((named == "VR") & ~table["complete"], sizes.get("register_drift", 0) ** 2 * 0.93**apart),
        ((named == "VR") & ~table["complete"], sizes.get("register_bias", 0) ** 2),
        (named == "Children", sizes.get("children_error", 0) ** 2 * 0.95**apart),
    ):
        covariance = covariance + np.outer(loading, loading) * variance
    expected = np.where(named == "Parts", 1 / k, NORM + trapezoid)
    return np.log(table["srb"].to_numpy() / expected), covariance


def every_set_of_gross_errors(table):
    """From the rows' residuals to the log prior times likelihood of each of the SETS."""
    covariance = dense(table, INFLATION, {"VR": 0.002})[1]
    is_register = (table["source_type"] == "VR").to_numpy()
    covariances = covariance + SETS[:, None] * np.diag(np.where(is_register, 0.05, 0.1) ** 2)
    precisions, share = np.linalg.inv(covariances), np.where(is_register, 0.02, 0.01)
    constant = np.log(np.where(SETS, share, 1 - share)).sum(axis=1)
    constant -= np.linalg.slogdet(2 * np.pi * covariances)[1] / 2
    return lambda residual: constant - precisions @ residual @ residual / 2


def smoother_of(place, count):
    inflations = np.tile(INFLATION[:, None], count)
    return Smoother(repeated(place, count), inflations, np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(4))
def test_without_gross_errors_the_likelihood_is_the_dense_normal(seed):
    table, rng = random_table(seed, 60, widest=4, types=EVERY_TYPE), np.random.default_rng(seed)
    scales = {"drift_scale": 0.01, "register_bias_scale": 0.001, "era_scale": 0.001}
    place = place_of(table, ROBUST, sigma_eps=0.003, gross_share=0, **scales)
    inflations = INFLATION[:, None] * rng.uniform(0.3, 3, (7, 131))
    inflations[0], sizes = np.linspace(1975, 2005, 131), rng.uniform(0, 0.02, (7, 131))
    expected = []
    for own, own_sizes in zip(inflations.T, sizes.T, strict=True):
        residual, covariance = dense(table, own, dict(zip(place.sizes, own_sizes, strict=True)))
        expected.append(stats.multivariate_normal(cov=covariance).logpdf(residual))
    found = place.log_likelihood(np.vstack([inflations, sizes]))
    # In single precision. The largest gaps are of huge inflations that wander widely.
    gaps = np.abs(found - expected)
    assert np.median(gaps) < 3e-4 and gaps.max() < 0.1


@pytest.mark.parametrize("bad", [(), (5,), (9,), (3, 7)])
def test_matching_moments_is_close_to_the_exact_mixture(bad):
    # With two bad rows the median gap is 0.08, which few places could not tell from 0.1.
    gaps, rng = [], np.random.default_rng(0)
    for seed in range(100 if len(bad) > 1 else 20):
        table = random_table(seed, 10)
        place, exact = random_place(table), every_set_of_gross_errors(table)
        true = np.log(NORM + inflation_in(place.rows.years, INFLATION[:, None]))[:, 0]
        for _ in range(10):
            errors = rng.normal(0, table["se_log"]) + 0.05 * np.isin(range(10), bad)
            own = replace(place, rows=replace(place.rows, log_srb=true + errors))
            gaps.append(
                own.log_likelihood(INFLATION[:, None])[0] - special.logsumexp(exact(errors))
            )
    assert np.median(np.abs(gaps)) < 0.1
    # The rare large gaps come where the rows leave it open which of them are wrong.
    assert np.quantile(np.abs(gaps), 0.9 if bad else 0.99) < (1 if bad else 0.2)


@pytest.mark.parametrize("bad", [(), (0,), (5,), (8, 9), (2, 6)])
def test_gross_errors_are_drawn_with_their_exact_probabilities_in_every_place(bad):
    for seed in range(20):
        table = random_table(seed, 10, bad=bad)
        log_chance = every_set_of_gross_errors(table)(dense(table, INFLATION, {})[0])
        drawn = smoother_of(random_place(table), 1500).is_gross.mean(axis=1)
        assert drawn == pytest.approx(special.softmax(log_chance) @ SETS, abs=0.08), seed


def test_each_row_is_predicted_from_the_others_as_by_the_dense_inverse():
    table = random_table(2, 30, types=EVERY_TYPE)
    sizes = {"VR": 0.002, "register_drift": 0.01, "children_error": 0.005, "DHS: DHS": 0.01}
    residual, covariance = dense(table, INFLATION, sizes)
    precision, place = np.linalg.inv(covariance), random_place(table, **sizes)
    found = smoother_of(replace(place, gross_share=0 * place.gross_share), 1).left_out()
    np.testing.assert_allclose(
        found.surprise[:, 0], precision @ residual / np.diag(precision), atol=1e-7
    )
    np.testing.assert_allclose(found.variance[:, 0], 1 / np.diag(precision), rtol=1e-5)


def test_a_registers_drift_is_drawn_from_its_dense_posterior():
    table, count = random_table(3, 25, types=("VR", "DHS", "Children")), 6000
    sizes = {"VR": 0.002, "register_drift": 0.015, "children_error": 0.005}
    place = random_place(table, **sizes)
    place = repeated(replace(place, gross_share=0 * place.gross_share), count)
    states = draw_states(place, np.tile(INFLATION[:, None], count), np.random.default_rng(0))
    years, drawn = next(own for state, own in states.errors.items() if state.source == "register")

    residual, covariance = dense(table, INFLATION, sizes)
    drifts = ((table["source_type"] == "VR") & ~table["complete"]).to_numpy()
    with_rows = 0.015**2 * 0.93 ** np.abs(years[:, None] - table["year"].to_numpy()) * drifts
    weights = np.linalg.solve(covariance, with_rows.T).T
    sd = np.sqrt(0.015**2 - (weights * with_rows).sum(axis=1))
    assert np.abs((drawn.mean(axis=1) - weights @ residual) / sd).max() < 4.5 / np.sqrt(count)
    np.testing.assert_allclose(drawn.std(axis=1), sd, rtol=0.05)
    assert states.srb.shape == (len(YEARS), count)


def test_the_sizes_are_integrated_out_as_on_a_grid():
    table = random_table(4, 30, types=("VR",)).assign(complete=False)
    place = place_of(table, ROBUST, drift_scale=0.01)
    scores = np.array(np.meshgrid(*[np.linspace(-5, 6, 221)] * 2)).reshape(2, -1)
    terms = place.log_likelihood(place.uninflated(place.sizes_at(scores)))
    exact = special.logsumexp(terms + stats.norm.logpdf(scores).sum(axis=0)) + 2 * np.log(0.05)
    assert special.logsumexp(place.without_inflation[1]) == pytest.approx(exact, abs=0.1)


ENGINES = ["stanli", pytest.param("cmdstan", marks=pytest.mark.cmdstan("births/inflation"))]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_filter_is_that_of_stan(variant, engine):
    config = default_config(variant=variant, lasting_errors=True)
    types = EVERY_TYPE if config.is_ours else EVERY_TYPE[:4]
    places = {}
    for seed, count in enumerate((12, 20, 1)):
        table = random_table(seed, count, bad=[0], widest=3, types=types)
        place = place_of(table, config, drift_scale=0.01, register_bias_scale=0.001)
        places[str(seed)] = place.with_sizes({name: np.array([0.007]) for name in place.sizes})
    usual = default_config(variant="2021")
    priors = births_priors(usual, pd.DataFrame({"region": ["A"]}))
    priors, wander = priors.select(*inflation_parameters(usual.settings)), (0.6, 0.3)
    names, data, guess = inflation.whole_stan_input(places, priors, config, wander)
    sampler = Sampler(choose_engine(engine), chains=1, warmup=1, draws=6, max_depth=3)
    fit = sampler.sample("test", inflation.WHOLE_PROGRAM, data, [guess], dense=False)

    for number, name in enumerate(names):
        place = places[name]
        drawn = [*(fit[part][0, :, number] for part in TRAPEZOID), *np.outer(wander, np.ones(6))]
        ours = place.log_likelihood(np.array(drawn)[: place.inflation_length])
        constant = len(place.rows) * np.log(2 * np.pi) / 2
        np.testing.assert_allclose(ours + constant, fit["with_inflation"][0, :, number], atol=2e-3)
