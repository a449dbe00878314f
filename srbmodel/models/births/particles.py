"""Weighted inflations that stand in for one place's likelihood, by tempered sequential Monte Carlo.

The particles are drawn under an interim prior. Their weights divide that prior out again, so that
for any density p of inflations, sum(exp(log_weight) * p(inflation)) estimates the Bayes factor of
an inflation that starts before the last observation, against none.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Protocol

import numpy as np
from scipy import special

from srbmodel.inference.parallel import in_threads, run_with_progress
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.summaries import MIN_EFFECTIVE_PARTICLES, largest_power
from srbmodel.models.births.state_space import Place

FAR_OUT = "its rows lie too far from any inflation that the model expects, so check them for errors"
_KEPT_PER_STEP = 0.5
_MOVES = ("jump", "jump with other sizes", "walk", "jump with other sizes")
_RENEWED_SHARE = 0.3
_LEADING_SIZES = 4  # So many move with the inflation. The others barely depend on it.
_SCOUTS, _SWARM = 4000, 2000
_EASY_STEPS, _MOST_PASSES = 3, 4
_SHAPES = slice(1, None)
_SCORE_STEP, _FURTHEST_SCORE = 0.01, 6.5
_INSIDE = 1e-9
_SLICES = 4
_FITTED_ON = 2000
_ITERATIONS = 8
_WIDENING, _WIDE_SHARE = 1.15, 0.04


class Distribution(Protocol):
    """Of one of a particle's numbers."""

    def quantile(self, share: np.ndarray, /) -> np.ndarray: ...

    def log_density(self, value: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Independent:
    """One distribution for each of a particle's numbers."""

    parts: tuple[Distribution, ...]

    def at_scores(self, scores: np.ndarray) -> np.ndarray:
        """Values (part, particle) that follow these if the scores are standard normal."""
        quantiles, lowest, highest = self._quantiles
        position = (scores + _FURTHEST_SCORE) / _SCORE_STEP
        cell = position.clip(0, quantiles.shape[1] - 2).astype(int)
        position -= cell
        cell += np.arange(0, quantiles.size, quantiles.shape[1])[:, None]
        below = quantiles.take(cell)
        return (below + position * (quantiles.take(cell + 1) - below)).clip(lowest, highest)

    @cached_property
    def _quantiles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A table and its bounds, since some quantiles take longer than the filter.

        Beyond it they go on in a straight line, as a normal's do.
        """
        scores = np.arange(-_FURTHEST_SCORE, _FURTHEST_SCORE, _SCORE_STEP)
        with np.errstate(divide="ignore"):
            shares = np.r_[0, special.ndtr(scores), 1]
            table = np.array([part.quantile(shares) for part in self.parts])
        # SciPy's quantiles fail at the very end of a tail. All these numbers are positive.
        lowest = np.where(table[:, :1] <= table[:, 1:2], table[:, :1], 0)
        highest = np.where(table[:, -1:] >= table[:, -2:-1], table[:, -1:], np.inf)
        return table[:, 1:-1].copy(), lowest + _INSIDE, highest * (1 - _INSIDE)

    def log_density(self, value: np.ndarray) -> np.ndarray:
        return np.array([p.log_density(row) for p, row in zip(self.parts, value, strict=True)])


@dataclass(frozen=True)
class Particles:
    """`trapezoids` is (5, particle), with two more lines if inflations wander.

    `sizes` (size, particle) are the place's own. Forgetting them integrates them out.
    """

    trapezoids: np.ndarray
    sizes: np.ndarray
    log_weight: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Particles":
        return Particles(*(values[..., chosen] for values in vars(self).values()))


ParticleSets = dict[str, list[Particles]]
"""For each informative place, a set of its own for each chain, so that R-hat sees their error."""


def draw_particle_sets(
    stage: str,
    places: Mapping[str, Place],
    interims: Mapping[str, Independent],
    count: int,
    sampler: Sampler,
) -> ParticleSets:
    """A set for each place of `interims` and each chain."""
    if not interims:
        return {}
    jobs = [(name, chain) for name in interims for chain in range(sampler.chains)]

    def find_modes(name: str) -> Mixture:
        return scout(places[name], interims[name], count, sampler.rng(stage, name))

    def draw_all() -> dict[str, np.ndarray]:
        starts = dict(zip(interims, in_threads(find_modes, list(interims)), strict=True))

        def draw(job: tuple[str, int], advance: Callable[[int], None]) -> np.ndarray:
            name, rng = job[0], sampler.rng(stage, *job)
            drawn = draw_particles(places[name], interims[name], count, rng, starts[name])
            advance(1)
            return np.vstack(list(vars(drawn).values()), dtype=np.float32)

        sets = run_with_progress("Drawing trapezoids", draw, jobs, len(jobs), sampler.cores)
        return {str(number): own for number, own in enumerate(sets)}

    inputs = [(name, places[name].key, repr(interim)) for name, interim in interims.items()]
    stored = sampler.remember(stage, (inputs, count), draw_all)
    sets: ParticleSets = {name: [] for name in interims}
    for number, (name, _) in enumerate(jobs):
        lines, length = stored[str(number)], places[name].inflation_length
        sets[name].append(
            Particles(lines[:length].astype(float), lines[length:-1], lines[-1].astype(float))
        )
    return sets


def too_few_particles(place: str, size: float, advice: str = FAR_OUT) -> list[str]:
    """By default they were raised already, so only the rows are left to look at."""
    problem = f"{place} has {size:.0f} effective particles (needs {MIN_EFFECTIVE_PARTICLES})"
    return [f"{problem}; {advice}"] if size < MIN_EFFECTIVE_PARTICLES else []


def scout(place: Place, interim: Independent, count: int, rng: np.random.Generator) -> "Mixture":
    """Where the posterior's modes lie. All chains share this, since few scouts can lose a mode."""
    prior = Independent((*interim.parts, *place.sizes.values()))
    leading = min(len(interim.parts) + _LEADING_SIZES, len(prior.parts))
    start = Mixture.standard(leading, len(prior.parts))
    return _Swarm(place, prior, start, min(count, _SCOUTS), rng).fitted()


def draw_particles(
    place: Place,
    interim: Independent,
    count: int,
    rng: np.random.Generator,
    start: "Mixture | None" = None,
) -> Particles:
    """From what scouts found. If that is far from the posterior, the particles start once more."""
    prior = Independent((*interim.parts, *place.sizes.values()))
    start = start or scout(place, interim, count, rng)
    for _ in range(_MOST_PASSES):
        swarm = _Swarm(place, prior, start, min(count, _SWARM), rng)
        start = swarm.fitted()
        if swarm.steps <= _EASY_STEPS:
            break
    trapezoids, sizes = np.split(prior.at_scores(swarm.visits(count, start)), [len(interim.parts)])
    log_factor = swarm.log_evidence - special.logsumexp(place.without_inflation[1])
    log_interim = interim.log_density(trapezoids).sum(axis=0)
    return Particles(trapezoids, sizes, log_factor - log_interim - np.log(count))


class _Swarm:
    """Particles that have gone from a `start` to the posterior, as scores of their priors.

    They go by steps, so that every mode keeps its share of them.
    """

    def __init__(
        self,
        place: Place,
        prior: Independent,
        start: "Mixture",
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.place, self.prior, self.start, self.rng = place, prior, start, rng
        self.scores = start.draw(count, rng)
        self.log_start, self.log_posterior = self._densities(self.scores)
        power, self.log_evidence, self.steps = 0.0, 0.0, 0
        while power < 1:
            log_ratio = self.log_posterior - self.log_start
            step = largest_power(log_ratio, _KEPT_PER_STEP, 1 - power)
            power = 1.0 if step == 1 - power else power + step
            self.log_evidence += special.logsumexp(step * log_ratio) - np.log(count)
            chosen = resample(special.softmax(step * log_ratio), count, rng)
            self.scores = self.scores[:, chosen]
            self.log_start, self.log_posterior = self.log_start[chosen], self.log_posterior[chosen]
            self._move(power, self.fitted())
            self.steps += 1

    def _densities(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_likelihood = self.place.log_likelihood(self.prior.at_scores(scores))
        return self.start.log_density(scores), log_likelihood - (scores**2).sum(axis=0) / 2

    def fitted(self) -> "Mixture":
        return Mixture.fitted_to(self.scores, self.log_posterior, self.start.leading, self.rng)

    def visits(self, count: int, mixture: "Mixture") -> np.ndarray:
        """So many particles: the swarm as it stands, and after further moves."""
        visited = [self.scores.copy()]
        while len(visited) * self.scores.shape[1] < count:
            self._move(1.0, mixture)
            visited.append(self.scores.copy())
        every = np.hstack(visited)
        return every[:, self.rng.permutation(every.shape[1])[:count]]

    def _move(self, power: float, mixture: "Mixture") -> None:
        """Metropolis moves that leave start ** (1 - power) * posterior ** power as it is."""
        rng, scores = self.rng, self.scores
        count, leading = scores.shape[1], mixture.leading
        for move in _MOVES:
            if move == "walk":
                # Differences between particles fit the ridges of the target.
                shuffled = scores[:, rng.permutation(count)]
                stride = np.exp(rng.uniform(np.log(0.08), 0, count))
                proposed = scores + stride * (shuffled - np.roll(shuffled, 1, axis=1))
                gain = np.zeros(count)
            else:
                proposed = mixture.draw(count, rng)
                share = 0 if move == "jump" else _RENEWED_SHARE
                stays = rng.random(scores[leading:].shape) >= share
                np.copyto(proposed[leading:], scores[leading:], where=stays)
                gain = mixture.log_density(scores) - mixture.log_density(proposed)
            log_start, log_posterior = self._densities(proposed)
            gain += (1 - power) * (log_start - self.log_start)
            gain += power * (log_posterior - self.log_posterior)
            accepted = gain > -rng.standard_exponential(count)
            np.copyto(scores, proposed, where=accepted)
            np.copyto(self.log_start, log_start, where=accepted)
            np.copyto(self.log_posterior, log_posterior, where=accepted)


def resample(chances: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling."""
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, (rng.random() + np.arange(count)) / count * cumulative[-1])


def thin_particles(
    particles: Particles,
    count: int,
    chances: np.ndarray,
    rng: np.random.Generator,
    *,
    by: slice | list[int] = _SHAPES,
) -> Particles:
    """`count` particles that give the same sums without bias, spread evenly `by` these lines."""
    order = _stratified_order(particles.trapezoids[by], chances, count)
    chosen = order[resample(chances[order], count, rng)]
    kept = particles[chosen]
    return replace(kept, log_weight=kept.log_weight - np.log(count * chances[chosen]))


def _stratified_order(shapes: np.ndarray, chances: np.ndarray, strata: int) -> np.ndarray:
    """An order in which neighbours are alike: each shape in turn halves every stratum's chance."""
    ranks = np.argsort(np.argsort(shapes, axis=1), axis=1) / len(chances)
    stratum = np.zeros(len(chances))
    for level in range(strata.bit_length()):
        order = np.argsort(stratum + ranks[level % len(ranks)])
        middle = np.cumsum(chances[order]) - chances[order] / 2
        stratum[order] = np.floor(middle * 2 ** (level + 1))
    return order


@dataclass(frozen=True)
class Mixture:
    """A mixture of normals for the leading scores, and an independent normal for each other."""

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    other_means: np.ndarray  # (other, 1), as is the next
    other_sds: np.ndarray

    @property
    def leading(self) -> int:
        return self.means.shape[1]

    @classmethod
    def standard(cls, leading: int, size: int) -> "Mixture":
        zeros = np.zeros((size - leading, 1))
        return cls(np.ones(1), np.zeros((1, leading)), np.eye(leading)[None], zeros, zeros + 1)

    @classmethod
    def fitted_to(
        cls, scores: np.ndarray, log_density: np.ndarray, leading: int, rng: np.random.Generator
    ) -> "Mixture":
        """By expectation and maximisation.

        That begins with slices of the start year, where the modes lie, and with slices of the
        density: the less an inflation wanders, the more sharply its trapezoid is known.
        """
        chosen = rng.permutation(scores.shape[1])[:_FITTED_ON]
        points, others = np.split(scores[:, chosen], [leading])
        products, upper, identity = _products(points), _upper(leading), np.eye(leading)
        ranks = np.argsort(np.argsort([points[0], log_density[chosen]]))
        membership = np.vstack([np.eye(_SLICES)[:, own * _SLICES // len(chosen)] for own in ranks])
        whole = np.cov(points) + 1e-10 * identity
        # Few rows only put a wall on one side of a size, and leave the prior's tail on the other.
        sds = others.std(axis=1, keepdims=True) + 1e-6
        rest = others.mean(axis=1, keepdims=True), np.maximum(sds, np.minimum(1.15 * sds, 1))
        for _ in range(_ITERATIONS):
            moments = np.zeros((len(membership), leading + 1, leading + 1))
            moments[:, *upper] = moments[:, *upper[::-1]] = (membership + 1e-9) @ products.T
            sizes = moments[:, 0, 0]
            means = moments[:, 0, 1:] / sizes[:, None]
            covariances = moments[:, 1:, 1:] / sizes[:, None, None]
            covariances -= means[:, :, None] * means[:, None, :]
            # Or a component could close in on the copies of a few particles.
            covariances += whole * (leading / sizes[:, None, None]).clip(max=1) ** 2
            mixture = cls(sizes / sizes.sum(), means, covariances, *rest)
            membership = mixture._densities(products)
            membership /= membership.sum(axis=0)
        return cls(
            np.append((1 - _WIDE_SHARE) * mixture.weights, _WIDE_SHARE),
            np.vstack([means, points.mean(axis=1)]),
            np.vstack([_WIDENING * covariances, 2.5 * whole[None]]),
            *rest,
        )

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        sizes, roots = rng.multinomial(count, self.weights), np.linalg.cholesky(self.covariances)
        parts = [
            mean[:, None] + root @ rng.standard_normal((len(mean), size))
            for mean, root, size in zip(self.means, roots, sizes, strict=True)
        ]
        others = rng.standard_normal((len(self.other_sds), count)) * self.other_sds
        return np.vstack([np.hstack(parts)[:, rng.permutation(count)], self.other_means + others])

    def log_density(self, scores: np.ndarray) -> np.ndarray:
        """Without log(2 pi) / 2 for each score."""
        points, others = np.split(scores, [self.leading])
        squares = (((others - self.other_means) / self.other_sds) ** 2).sum(axis=0)
        densities = self._densities(_products(points)).sum(axis=0)
        return np.log(densities) - squares / 2 - np.log(self.other_sds).sum()

    def _densities(self, products: np.ndarray) -> np.ndarray:
        """Each weighted component's density, whose logarithm is linear in the products."""
        log_densities = self._coefficients @ products
        return np.exp(np.maximum(log_densities, -200, out=log_densities), out=log_densities)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        count, size = self.means.shape
        shift = np.concatenate([-self.means[:, :, None], np.tile(np.eye(size), (count, 1, 1))], 2)
        quadratic = -shift.transpose(0, 2, 1) @ np.linalg.solve(self.covariances, shift)
        quadratic *= 1 - np.eye(size + 1) / 2
        quadratic[:, 0, 0] += np.log(self.weights) - np.linalg.slogdet(self.covariances)[1] / 2
        return quadratic[:, *_upper(size)]


def _products(points: np.ndarray) -> np.ndarray:
    """One, each coordinate, and each product of two."""
    padded = np.vstack([np.ones(points.shape[1]), points])
    products, done = np.empty((len(_upper(len(points))[0]), points.shape[1])), 0
    for first, row in enumerate(padded):
        done += len(np.multiply(row, padded[first:], out=products[done:][: len(padded) - first]))
    return products


@cache
def _upper(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.triu_indices(size + 1)
