"""The few particles that Stan integrates over, chosen to stand for all of them.

Each chain has particles of its own, and so a slightly different posterior. Longer chains cannot
remove that difference, so R-hat stays high unless the choice adds almost no error.
"""

import numpy as np
from scipy import special

from srbmodel.models.births.inflation.hierarchy import Hierarchy
from srbmodel.models.births.inflation.likelihood import PlaceAtRisk
from srbmodel.models.births.inflation.particles import Interim, Particles, resample

_INTERIM_SHARE = 0.1  # Keeps particles in places that the first look overlooks.
_NEGLIGIBLE = -40  # A log share whose square is still a normal number in single precision.


def interim_chances(particles: Particles, interim: Interim) -> np.ndarray:
    """Each particle's posterior probability under the interim prior."""
    log_prior = interim.log_density(particles.trapezoids).sum(axis=0)
    return special.softmax(particles.log_weight + log_prior)


def best_chances(
    particles: Particles, interim: Interim, place: PlaceAtRisk, likely: Hierarchy
) -> np.ndarray:
    """The chances of being kept that add least variance to the log likelihood at `likely` draws.

    They follow the root mean square of a particle's share of the place's likelihood. This favours
    the rare particles on which the likelihood rests when a spread is small or a mean is far out.
    """
    terms = likely.log_density(particles.trapezoids.astype(np.float32), place.start)
    terms += (particles.log_weight - particles.log_weight.max()).astype(np.float32)
    largest = terms.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(terms - largest, _NEGLIGIBLE))
    need = np.sqrt(shares.sum(axis=1) ** -2 @ shares**2).astype(float)
    fallback = interim_chances(particles, interim)
    return (1 - _INTERIM_SHARE) * need / need.sum() + _INTERIM_SHARE * fallback


def thin_particles(
    particles: Particles, count: int, chances: np.ndarray, rng: np.random.Generator
) -> Particles:
    """`count` particles that estimate the same sums without bias, spread evenly over the shapes."""
    order = _stratified_order(particles.trapezoids[1:], chances, count)
    chosen = order[resample(chances[order], count, rng)]
    log_weight = particles.log_weight[chosen] - np.log(count * chances[chosen])
    return Particles(particles.trapezoids[:, chosen], log_weight)


def _stratified_order(shapes: np.ndarray, chances: np.ndarray, strata: int) -> np.ndarray:
    """An order in which neighbours are alike: each shape in turn halves every stratum's chance."""
    ranks = np.argsort(np.argsort(shapes, axis=1), axis=1) / len(chances)
    stratum = np.zeros(len(chances))
    for level in range(strata.bit_length()):
        order = np.argsort(stratum + ranks[level % len(ranks)])
        middle = np.cumsum(chances[order]) - chances[order] / 2
        stratum[order] = np.floor(middle * 2 ** (level + 1))
    return order
