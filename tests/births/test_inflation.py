"""Stage M2: the particles against brute force, and against the whole Stan program."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import stanli
from scipy import integrate, optimize, special, stats

from srbmodel.inference.engine import program_source
from srbmodel.inference.priors import flatten
from srbmodel.inference.stanli_engine import LogDensity
from srbmodel.inference.summaries import MIN_EFFECTIVE_PARTICLES, diagnose, pooled, thin
from srbmodel.models.births import inflation as inflation_stage
from srbmodel.models.births.config import births_priors, default_config, inflation_parameters
from srbmodel.models.births.hierarchy import Hierarchy, even_start_prior
from srbmodel.models.births.inflation import draw_inflations, inflations_of_trapezoids
from srbmodel.models.births.particles import draw_particles, thin_particles
from srbmodel.models.births.states import TRAPEZOID, inflation_in
from tests.births.worlds import MILD_PRIORS, noisy_places, place_at_risk, sampler
from tests.engines import assert_engines_agree, assert_gradient_is_right, assert_same_posterior

SETTINGS = {
    "student_t": {},
    "print": {"inflation": {"probability_prior": "print"}},
    "normal": {"variant": "2016"},
    "uniform": {"inflation": {"start_prior": "uniform"}},
}


def published_config(**keys):
    return default_config(**{"variant": "2021"} | keys)


def stage_priors(config):
    return births_priors(config, pd.DataFrame({"region": ["A"]})).select(
        *inflation_parameters(config.settings)
    )


def particle_sets(places, config, chains):
    return inflation_stage.draw_interim_sets(
        places, stage_priors(config), config, sampler(chains=chains)
    )


def particle_data(places, sets, priors, config):
    is_flat = config.inflation.start_prior == "uniform"
    interims = [inflation_stage.broad_interim(place, priors, is_flat) for place in places]
    return inflation_stage.particle_stan_data(list(places), sets, interims, priors, config)


def test_trapezoid_in_stan_and_numpy():
    years = np.array([1970.0, 1980, 1985, 1990, 1995, 2005, 2015, 2030])
    shape = np.array([1980, 0.1, 10, 5, 20])
    expected = [0, 0, 0.05, 0.1, 0.1, 0.05, 0, 0]
    np.testing.assert_allclose(inflation_in(years, shape[:, None])[:, 0], expected)
    source = program_source("functions/inflation")
    in_stan = stanli.Function("trapezoid", stan_code=f"functions {{ {source} }}")
    parts = {part: np.full(8, value) for part, value in zip(TRAPEZOID, shape, strict=True)}
    np.testing.assert_allclose(in_stan(year=years, **parts), expected, atol=1e-15)


def test_likelihood_ratio_is_that_of_dense_normals():
    place, trapezoid = noisy_places()["clear"], np.array([[1984], [0.08], [9], [6], [21]])
    years = place.rows.years

    def dense(inflation):
        loading = 1.05 / (1.05 + inflation)
        paths = 0.003**2 / (1 - 0.81) * 0.9 ** np.abs(years[:, None] - years)
        covariance = paths * np.outer(loading, loading) + np.diag(place.noise_variance[:, 0])
        mean = np.log(1.05 + inflation)
        return stats.multivariate_normal(mean, covariance).logpdf(place.rows.log_srb)

    expected = dense(inflation_in(years, trapezoid)[:, 0]) - dense(np.zeros(len(years)))
    assert place.log_likelihood_ratio(trapezoid)[0] == pytest.approx(expected)


@pytest.mark.parametrize("kind", SETTINGS)
def test_both_stan_programs_state_the_model(kind):
    """Each program's log density, less its Jacobian, against SciPy and a sum over particles."""
    settings = SETTINGS[kind] | {
        "inflation": SETTINGS[kind].get("inflation", {}) | {"particles": 500}
    }
    config, rng = published_config(**settings), np.random.default_rng(0)
    priors, places = stage_priors(config), noisy_places()
    sets = [chains[0] for chains in particle_sets(places, config, 1).values()]
    by_particles = LogDensity(
        program_source(inflation_stage.PARTICLE_PROGRAM),
        particle_data(places.values(), sets, priors, config),
    )
    names, data, _ = inflation_stage.whole_stan_input(places, priors, config)
    whole = LogDensity(program_source(inflation_stage.WHOLE_PROGRAM), data)
    trapezoids = np.array([[1985.5, 2001.2, 1977.7], *rng.uniform(0.5, 1.5, (4, 3))])
    trapezoids[1:] *= np.array([[0.06], [10], [8], [15]])

    def unseen(place, own, value):
        """A phase that begins after the last row follows the interim prior, and sums to 1."""
        interim, total = inflation_stage.broad_interim(place, priors, False), 0
        begins = own.trapezoids[0] + own.trapezoids[2]
        for line, phase in ((3, "flat"), (4, "fall")):
            mean, sd, years = value[f"{phase}_mean"], value[f"{phase}_sd"], own.trapezoids[line]
            density = stats.truncnorm(-mean / sd, np.inf, mean, sd).logpdf(years)
            change = interim.parts[line].log_density(years) - density
            total, begins = total + (begins >= place.last_observed) * change, begins + years
        return total

    differences = []
    for _ in range(3):
        raw = priors.raw(priors.start({"height_mean": 0.06, "height_sd": 0.05}))
        raw = raw + rng.normal(0, 0.5, len(raw))
        value = priors.label(priors.bounded(raw)[None, None]).isel(chain=0, draw=0)
        start, log_density, chance = scipy_hierarchy(value, kind)
        jacobian = np.log(priors.bounded(raw + 1e-5) - priors.bounded(raw - 1e-5)).sum()

        factors = [
            np.exp(own.log_weight + log_density(own.trapezoids) + unseen(place, own, value)).sum()
            + (start.sf(place.last_observed) - start.sf(4000)) / (start.sf(1970) - start.sf(4000))
            for place, own in zip(places.values(), sets, strict=True)
        ]
        expected = np.log(chance * np.array(factors) + 1 - chance).sum()
        ratios = [
            places[n].log_likelihood_ratio(trapezoids[:, [i]])[0] for i, n in enumerate(names)
        ]
        in_whole = (np.log(chance * np.exp(ratios) + 1 - chance) + log_density(trapezoids)).sum()
        point = whole.unconstrain({"raw": raw, **dict(zip(TRAPEZOID, trapezoids, strict=True))})
        found = np.array([by_particles(raw)[0], whole(point)[0]])
        differences.append(found - jacobian - [expected, in_whole])
    assert np.ptp(differences, axis=0).max() < 1e-5
    assert_gradient_is_right(by_particles, raw)
    assert_gradient_is_right(whole, point, tolerance=1e-3)


def test_recentring_the_means_changes_only_the_coordinates():
    config, rng = published_config(inflation={"particles": 500}), np.random.default_rng(0)
    priors, places = stage_priors(config), noisy_places()
    sets = [chains[0] for chains in particle_sets(places, config, 1).values()]
    data = particle_data(places.values(), sets, priors, config)
    hints = {"rough_shape": [[0.05] * 3, *[[10.0] * 3] * 3], "rough_weight": [1.0, 0.5, 0.1]}
    source = program_source(inflation_stage.PARTICLE_PROGRAM)
    plain, recentred = (LogDensity(source, data | hints | {"recentre": [on] * 4}) for on in (0, 1))

    def as_plain(raw):
        return priors.raw(recentred.constrain(raw, {"raw": raw, "free": raw})["free"])

    differences = []
    for raw in rng.normal(size=(3, 11)):
        jacobian = [
            (as_plain(raw + step) - as_plain(raw - step)) / 2e-5 for step in 1e-5 * np.eye(11)
        ]
        differences.append(
            recentred(raw)[0] - plain(as_plain(raw))[0] - np.linalg.slogdet(jacobian)[1]
        )
    assert np.ptp(differences) < 1e-5
    assert_gradient_is_right(recentred, raw)


def scipy_hierarchy(value, kind):
    spread = float(value["start_sd"])
    start = {"normal": stats.norm(1990, spread), "uniform": stats.uniform(1970, 2030)}.get(
        kind, stats.t(3, 1990, spread)
    )

    def log_density(trapezoids):
        total = start.logpdf(trapezoids[0]) - np.log(start.sf(1970) - start.sf(4000))
        for part, values in zip(TRAPEZOID[1:], trapezoids[1:], strict=True):
            mean, sd = float(value[f"{part}_mean"]), float(value[f"{part}_sd"])
            total += stats.truncnorm(-mean / sd, np.inf, mean, sd).logpdf(values)
        return total

    link = special.logit if kind == "print" else special.expit
    logits = stats.norm(link(float(value["probability_centre"])), float(value["probability_sd"]))
    chance = integrate.quad(lambda logit: special.expit(logit) * logits.pdf(logit), -25, 25)[0]
    return start, log_density, 1.0 if kind == "normal" else chance


def fixed_hierarchy(config, **values):
    priors = stage_priors(config)
    return Hierarchy.given(priors.label(priors.start(values)[None, None]), config)


def test_particles_find_both_modes_in_their_true_proportion():
    # Two bumps, twenty years apart: a short trapezoid can explain either, but not both.
    years = np.arange(1972, 2016)
    bumps = sum(
        np.interp(years, [t, t + 3, t + 5, t + 8], [0, 0.06, 0.06, 0]) for t in (1976, 1999)
    )
    place, config = place_at_risk(years, bumps, 0.012), published_config()
    short = {f"{phase}_{part}": 2.5 for phase in TRAPEZOID[2:] for part in ("mean", "sd")}
    hierarchy = fixed_hierarchy(config, height_mean=0.06, height_sd=0.03, start_sd=9.5, **short)
    rng = np.random.default_rng(0)
    sets = particle_sets({"two": place}, config, 2)["two"]
    inflations = draw_inflations(place, sets, hierarchy, 4000, rng)

    from_prior = hierarchy.draw(hierarchy.start(place.start), 300_000, rng)
    weight = np.exp(place.log_likelihood_ratio(from_prior))
    early = weight[from_prior[0] < 1988].sum() / weight.sum()
    start = inflations.trapezoids[0]
    assert 0.15 < early < 0.85
    assert (start < 1988).mean() == pytest.approx(early, abs=0.06)
    assert ((start > 1982) & (start < 1994)).mean() < 0.02

    density = hierarchy.log_density(sets[0].trapezoids, place.start)[0]
    log_factor = special.logsumexp(sets[0].log_weight + density)
    assert log_factor == pytest.approx(np.log(weight.mean()), abs=0.25)


@pytest.mark.slow
def test_particles_agree_with_the_whole_program_where_it_mixes():
    config = published_config(
        priors=MILD_PRIORS, inflation={"particles": 4000, "stan_particles": 400}
    )
    priors, places, rng = stage_priors(config), noisy_places(), np.random.default_rng(0)
    taught = inflation_stage.fit_by_particles(places, priors, config, sampler(extensions=0))
    fast, sets = taught.parameters, taught.sets
    learnt = inflation_stage.fit_by_nuts(places, sets, priors, config, sampler(extensions=0))
    whole, sampled = learnt.parameters, learnt.sampled
    assert diagnose(flatten(whole).values)["rhat"].max() < 1.02
    assert_same_posterior(flatten(fast).values, flatten(whole).values)

    kept, years = thin(fast, 500), np.array([1980, 1990, 2000, 2010, 2030])
    for name, place in places.items():
        ours = draw_inflations(place, sets[name], Hierarchy.given(kept, config), 2000, rng)
        trapezoids = pooled(sampled.sel(place=name))
        exact = inflations_of_trapezoids(place, trapezoids, Hierarchy.given(whole, config), rng)
        assert ours.probability.mean() == pytest.approx(exact.probability.mean(), abs=0.04)
        assert_same_posterior(*(e.inflation(years).T.reshape(4, -1, 5) for e in (ours, exact)))


def test_two_equal_inflations_under_vague_priors_leave_no_funnel():
    years = np.arange(1972, 2020, 2)
    shape = np.interp(years, [1988, 1998, 2006, 2025], [0, 0.1, 0.1, 0])
    places = {str(seed): place_at_risk(years, shape, 0.005, seed) for seed in range(2)}
    config = published_config(inflation={"particles": 2000, "stan_particles": 400})
    brief = sampler(chains=2, extensions=0)
    fitted = inflation_stage.fit_by_particles(
        places, stage_priors(config), config, brief
    ).parameters
    assert fitted["height_sd"].quantile(0.05) < 0.02 and fitted["height_sd"].quantile(0.95) > 0.5
    assert diagnose(flatten(fitted[["height_mean", "height_sd"]]).values)["ess_bulk"].min() > 200


def test_a_place_without_late_rows_keeps_its_prior():
    config = published_config()
    hierarchy = fixed_hierarchy(config, start_sd=5)
    place = place_at_risk([1960, 1965], [0.2, 0.2], 0.01)
    inflations = draw_inflations(place, [], hierarchy, 4000, np.random.default_rng(0))
    np.testing.assert_allclose(inflations.probability, hierarchy.probability[0])
    start = stats.t(3, 1990, 5)
    shares = 1 - start.sf(inflations.trapezoids[0]) / start.sf(1970)
    assert stats.kstest(shares, "uniform").pvalue > 0.001


@pytest.mark.cmdstan("births/inflation", "births/inflation_particles")
@pytest.mark.parametrize("variant", ["2021", "2016"])
def test_the_engines_agree_on_both_programs(variant):
    config = default_config(variant=variant, priors=MILD_PRIORS, inflation={"particles": 500})
    priors = stage_priors(config)
    places = noisy_places()
    _, data, guess = inflation_stage.whole_stan_input(places, priors, config)
    assert_engines_agree(inflation_stage.WHOLE_PROGRAM, data, guess, dense=False)

    sets = inflation_stage.draw_interim_sets(places, priors, config, sampler(chains=1))
    first = [chains[0] for chains in sets.values()]
    data = particle_data(places.values(), first, priors, config)
    data |= {"recentre": [1, 1, 1, 1], "rough_shape": [[0.05] * 3, *[[10.0] * 3] * 3]}
    data |= {"rough_weight": [1.0, 0.5, 0.1]}
    assert_engines_agree(inflation_stage.PARTICLE_PROGRAM, data, {"raw": guess["raw"]})


# What the stage does to sample easily must leave its likelihood as it is.

CONFIG = published_config(priors=MILD_PRIORS)
PRIORS = stage_priors(CONFIG)
PLACE = noisy_places()["clear"]
INTERIM = inflation_stage.broad_interim(PLACE, PRIORS, False)


@pytest.fixture(scope="module")
def particles():
    return draw_particles(PLACE, INTERIM, 4000, np.random.default_rng(0))


def test_thinning_has_no_bias_and_less_error_than_a_plain_choice(particles):
    rng = np.random.default_rng(1)
    likely, others = (Hierarchy.given(PRIORS.draw(1, 100, rng), CONFIG) for _ in range(2))

    def likelihood(own):
        terms = own.log_weight + others.log_density(own.trapezoids, PLACE.start)
        return np.exp(special.logsumexp(terms, axis=1))

    def ratios(chances):
        thinned = [thin_particles(particles, 200, chances, rng) for _ in range(40)]
        return np.array([likelihood(own) for own in thinned]) / likelihood(particles)

    best = ratios(inflation_stage.best_chances(particles, INTERIM, PLACE, likely))
    plain = ratios(inflation_stage.interim_chances(particles, INTERIM))
    assert np.abs(best.mean(axis=0) - 1).max() < 6 * best.std(axis=0).max() / np.sqrt(len(best))
    assert best.std() < 0.75 * plain.std()


def test_the_kept_particles_are_spread_evenly_over_every_shape(particles):
    rng, chances = np.random.default_rng(2), np.full(4000, 1 / 4000)
    medians = np.median(particles.trapezoids[1:], axis=1, keepdims=True)
    kept = [thin_particles(particles, 400, chances, rng) for _ in range(20)]
    shares = np.array([(own.trapezoids[1:] < medians).mean(axis=1) for own in kept])
    # A random choice would miss by 0.024.
    assert np.sqrt(np.mean((shares - 0.5) ** 2)) < 0.012


def test_the_floors_under_the_spreads_leave_the_density_as_it_is(particles):
    data = particle_data([PLACE], [particles], PRIORS, CONFIG)
    floors = inflation_stage.tuned_geometry([particles], [INTERIM], PRIORS) | {
        "recentre": data["recentre"]
    }
    assert floors["shape_sd_floor"].all()
    source = program_source(inflation_stage.PARTICLE_PROGRAM)
    plain, floored = LogDensity(source, data), LogDensity(source, data | floors)
    points = np.random.default_rng(3).logistic(size=(30, data["n_free"]))
    assert max(abs(plain(raw)[0] - floored(raw)[0]) for raw in points) < 0.02


# Where the data lie far from a narrow prior.

NARROW = default_config(
    variant="transition", inflation={"start_prior": "uniform", "particles": 1500}
)
HIERARCHY = fixed_hierarchy(NARROW)
HIGH = {
    "high": replace(
        place_at_risk(np.arange(1999, 2016), np.full(17, 0.17), 0.01),
        start=even_start_prior(NARROW),
    )
}


def test_the_bayes_factor_is_that_of_importance_sampling_round_the_mode():
    place, scale = HIGH["high"], np.r_[2, HIERARCHY.shape_sd[:, 0]]

    def log_target(scaled):
        trapezoids = np.abs(scaled.reshape(-1, 5) * scale).T
        prior = HIERARCHY.log_density(trapezoids, place.start)[0]
        return prior + place.log_likelihood_ratio(trapezoids) + np.log(scale).sum()

    guess = np.array([1988, 0.07, 11, 8, 16]) / scale
    mode = optimize.minimize(lambda x: -log_target(x)[0], guess, method="Nelder-Mead").x
    proposal = stats.multivariate_t(mode, np.eye(5), df=4)
    points = proposal.rvs(60_000, np.random.default_rng(0))
    exact = special.logsumexp(log_target(points) - proposal.logpdf(points)) - np.log(len(points))

    assert exact > 30
    for own in inflation_stage.draw_interim_sets(
        HIGH, stage_priors(NARROW), NARROW, sampler(chains=2)
    )["high"]:
        density = HIERARCHY.log_density(own.trapezoids, place.start)[0]
        assert special.logsumexp(own.log_weight + density) == pytest.approx(exact, abs=0.15)


def test_particles_that_miss_the_posterior_are_replaced_and_do_not_silence_the_alarm():
    vague, rng, place = stage_priors(published_config()), np.random.default_rng(0), HIGH["high"]
    missed = inflation_stage.draw_interim_sets(HIGH, vague, NARROW, sampler(chains=2))

    def check(taught, used):
        fitted = draw_inflations(place, used["high"], HIERARCHY, 200, rng)
        sets = {"taught": taught["high"], "used": used["high"]}
        size, advice = inflation_stage.check_particles(place, HIERARCHY, fitted, **sets)
        return size >= MIN_EFFECTIVE_PARTICLES, "raise `particles`" in advice

    # A refit has no setting to raise.
    assert check(missed, missed) == (False, False)
    mended = inflation_stage.enough_particles(
        HIGH, {"high": HIERARCHY}, missed, 1500, sampler(chains=2)
    )
    assert check(mended, mended)[0]
    assert check(missed, mended) == (False, True)


def test_an_unlikely_inflation_gets_few_particles_unless_its_rows_show_it():
    places = HIGH | {"flat": place_at_risk(np.arange(1972, 2020), 0, 0.005)}
    unlikely = dict.fromkeys(places, replace(HIERARCHY, probability=np.array([0.02])))
    sets = inflation_stage.enough_particles(places, unlikely, {}, 2000, sampler(chains=2))
    assert len(sets["flat"][0].log_weight) == 500 and len(sets["high"][0].log_weight) >= 2000

    every = inflation_stage.enough_particles(
        places, dict.fromkeys(places, HIERARCHY), {}, 2000, sampler(chains=2)
    )
    few, many = (
        draw_inflations(
            places["flat"], own["flat"], unlikely["flat"], 200, np.random.default_rng(0)
        )
        for own in (sets, every)
    )
    assert few.probability.mean() == pytest.approx(many.probability.mean(), rel=0.2)
