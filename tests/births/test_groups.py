"""The model for groups, against calculations that share none of its short cuts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from srbmodel.inference import metropolis
from srbmodel.inference.priors import Prior, TruncatedNormal, TruncatedT3
from srbmodel.models.births.config import default_config
from srbmodel.models.births.groups import (
    NODES,
    Group,
    GroupParticles,
    GroupPrior,
    Heights,
    ParentFit,
    ParentPrior,
    between_nodes,
)
from srbmodel.models.births.hierarchy import StartPrior
from srbmodel.models.births.particles import Independent, draw_particles
from srbmodel.models.births.states import inflation_in
from tests.births import worlds
from tests.births.worlds import sampler

NORM, LEVEL_SD = 1.055, 0.01
START = StartPrior(1992.0, 1970.0, np.inf, np.array([1992.0]))
WANDER = (TruncatedNormal(0, 0.2, 0), TruncatedNormal(0, 0.3, 0))
GROUP = GroupPrior(0.5, Heights(0.08, 1.0), WANDER, START, 0.0)
PHASES = tuple(TruncatedNormal(mean, 4.0, 0) for mean in (10.0, 6.0, 15.0))
PARENT = ParentPrior(
    (np.log(NORM), LEVEL_SD),
    (TruncatedNormal(1992.0, 7.0, 1970.0), *PHASES),
    (Prior(3, 12), Prior(3, 10)),
    0.6,
)


def place_of(years, srb, error, path=(0.95, 0.002), gross_share=0.005):
    values = {"rho": path[0], "sigma_eps": path[1], "gross_share": gross_share, "gross_sd": 0.1}
    place = worlds.place_of(worlds.rows_of("A", years, srb, error), default_config(), **values)
    return replace(place.with_level(np.log(NORM), LEVEL_SD), start=START)


def at_level(place, level):
    return place.with_level(np.log(NORM) + LEVEL_SD * level, 0.0)


def test_the_sampler_finds_a_narrow_posterior_far_from_its_prior():
    rng, centre, sd = np.random.default_rng(0), np.array([[4.0], [-2], [0]]), 0.1

    def log_likelihood(values):
        return stats.norm.logpdf(values, centre, sd)[:2].sum(axis=0)

    proposal = metropolis.find_posterior(log_likelihood, 3, rng)
    draws = metropolis.draw_chains(log_likelihood, proposal, (2, 2000), 3, rng).reshape(3, -1)
    assert draws.mean(axis=1)[:2] == pytest.approx(centre[:2, 0] / (1 + sd**2), abs=0.01)
    assert draws.std(axis=1) == pytest.approx([sd, sd, 1], rel=0.08)


def test_the_whole_fit_agrees_with_plain_importance_sampling():
    """Rows so blurred that draws from the prior do, each with a filter at its own level."""
    years, rng = np.arange(1986, 2012, 5), np.random.default_rng(1)
    added = {"high": [0, 0, 0.06, 0.12, 0.12, 0.08], "unsure": [0, 0.01, 0.03, 0.05, 0.03, 0.03]}
    places = {name: place_of(years, NORM + np.array(a), 0.025) for name, a in added.items()}
    groups = {name: Group.of(place, GROUP) for name, place in places.items()}
    ours = ParentFit("A", PARENT, groups, sampler(chains=2, draws=1000, extensions=0))
    ours = ours.run(default_config(variant="groups"), np.arange(1000))

    levels, count = stats.norm.ppf((np.arange(40) + 0.5) / 40), 8000
    kept = []
    for level in levels:
        shared = PARENT.shared(rng.standard_normal((7, count)))
        anywhere, log_weight, begun = rng.random(count) < PARENT.probability, 0, []
        for place in places.values():
            start, phases = GROUP.start_given(shared), GROUP.phases_given(shared)
            start, height = start.draw(count, rng), rng.lognormal(np.log(0.08), 1, count)
            inflated = anywhere & (rng.random(count) < 0.5) & (start < years[-1])
            others = [part.draw(count, rng) for part in (*WANDER, *place.sizes.values())]
            drawn = np.vstack([start, height * inflated, phases.draw((3, count), rng), *others])
            log_weight += at_level(place, level).log_likelihood(drawn)
            begun.append(inflated)
        kept.append([log_weight, np.full(count, level), shared[1], *begun])
    log_weight, *values = np.hstack(kept)
    level, start, *chances = np.array(values) @ special.softmax(log_weight)

    assert 0.2 < chances[1] < 0.8
    assert [own.main.probability.mean() for own in ours.inflations.values()] == pytest.approx(
        chances, abs=0.03
    )
    assert ours.shared[0].mean() == pytest.approx(level, abs=0.1)
    assert ours.shared[1].mean() == pytest.approx(start, abs=0.7)


@pytest.mark.parametrize("height", [0, 0.6])
def test_a_few_levels_give_a_particles_likelihood_at_every_level(height):
    """In a huge clean group, some levels turn all of a particle's rows into gross errors."""
    years, rng = np.arange(1985, 2020), np.random.default_rng(2)
    srb = 0.99 * NORM + np.interp(years, [1990, 2000, 2005, 2020], [0, height, height, 0])
    place = place_of(years, srb * np.exp(rng.normal(0, 0.003, len(years))), 0.003)
    interim = Group.of(place, GROUP).interim_prior(PARENT.shared(rng.standard_normal((7, 500))))
    prior = Independent((*interim.parts, *place.sizes.values()))
    drawn = prior.at_scores(rng.standard_normal((len(prior.parts), 5000)))
    fitted = draw_particles(place, interim, 500, rng)
    drawn = np.hstack([drawn, np.vstack([fitted.trapezoids, fitted.sizes])])

    def exact(levels):
        return np.array([at_level(place, level).log_likelihood(drawn) for level in levels])

    levels, at_nodes = np.array([-2.5, -1.5, -0.5, 0.5]), exact(NODES)
    curvatures = GroupParticles(None, None, at_nodes).curvatures
    ours, theirs = between_nodes(levels) @ np.vstack([at_nodes, curvatures]), exact(levels)
    # A level that the rows all but rule out can be off by 0.3, and counts for as little.
    errors = np.median(np.abs(ours - theirs)[:, -500:], axis=1)
    assert errors @ special.softmax(np.median(theirs[:, -500:], axis=1)) < 0.05
    assert (ours.max(axis=1) < theirs.max(axis=1) + 0.3).all()


@pytest.mark.parametrize("peak", np.arange(-6, 6.1, 0.5))
def test_no_level_gains_where_gross_errors_break_the_curve(peak):
    def exact(levels):
        # Far from the peak, more and more rows turn into gross errors.
        distance = abs(levels - peak)
        return np.maximum(-3 * distance**2 - 70 * (distance - 2).clip(0) ** 2, -170)

    levels, at_nodes = np.linspace(-6, 6, 121), exact(NODES)[:, None]
    curvatures = GroupParticles(None, None, at_nodes).curvatures
    assert (between_nodes(levels) @ np.vstack([at_nodes, curvatures])).max() < 0.01


@pytest.mark.parametrize("median", np.linspace(0.05, 0.15, 5))
def test_the_table_of_quantiles_is_the_prior_and_keeps_within_its_bounds(median):
    parts = Heights(median, 1.0), TruncatedT3(100 * median, 8, 0), TruncatedNormal(11, 1.1, 0)
    prior, scores = Independent(parts), np.tile(np.linspace(-5, 5, 77), (3, 1))
    exact = [part.quantile(special.ndtr(scores[0])) for part in parts]
    np.testing.assert_allclose(prior.at_scores(scores), exact, rtol=1e-3)
    assert np.isfinite(prior.log_density(prior.at_scores(4 * scores))).all()


@pytest.mark.parametrize("height", [0.67, 1.0])
def test_the_linearised_wander_finds_the_height_that_a_filter_on_a_grid_does(height):
    """The grid takes the ratio as it is written: the norm, plus the trapezoid times 1 + wander."""
    years, size, rho, error = np.arange(1985, 2025), 0.25, 0.8, 0.01
    shape = inflation_in(years, np.array([[1990.0], [1], [10], [8], [20]]))[:, 0]
    heights, grid = height * np.linspace(0.5, 1.8, 60), np.linspace(-1.2, 1.2, 241)
    step = stats.norm.pdf(grid, rho * grid[:, None], size * np.sqrt(1 - rho**2))
    step /= step.sum(axis=1, keepdims=True)
    root = np.linalg.cholesky(size**2 * rho ** np.abs(years[:, None] - years))
    ones, rng, gaps = np.ones(len(heights)), np.random.default_rng(3), []
    tried = np.vstack([1990 * ones, heights, *np.outer([10, 8, 20, size, -np.log(rho), 0], ones)])
    for _ in range(6):
        true = NORM + height * shape * (1 + root @ rng.standard_normal(len(years)))
        srb = true * np.exp(rng.normal(0, error, len(years)))
        belief, exact = np.tile(special.softmax(-((grid / size) ** 2) / 2), (len(heights), 1)), 0
        for share, seen in zip(shape, srb, strict=True):
            expected = np.maximum(NORM + np.outer(heights * share, 1 + grid), 0.1)
            belief = (
                belief @ step * (np.exp(-(np.log(seen / expected) ** 2) / 2 / error**2) + 1e-30)
            )
            exact += np.log(belief.sum(axis=1))
            belief /= belief.sum(axis=1, keepdims=True)
        place = at_level(place_of(years, srb, error, (0.5, 1e-6), 1e-9), 0)
        exact, ours = special.softmax([exact, place.log_likelihood(tried)], axis=1)
        spreads = [np.sqrt(np.cov(heights, aweights=own)) for own in (exact, ours)]
        gaps.append([(ours - exact) @ heights / spreads[0], spreads[1] / spreads[0]])
    shift, widening = np.mean(gaps, axis=0)
    # On the log scale, the size of the swings says less about the height.
    assert abs(shift) < 0.3 and 0.95 < widening < 1.35
