"""Weighted trapezoids that stand in for one place's likelihood, by tempered sequential Monte Carlo.

The particles are drawn under an interim prior. Their weights divide that prior out again,
so that for any density p of trapezoids, sum(exp(log_weight) * p(trapezoid)) estimates the Bayes
factor of an inflation that starts before the last observation, against none.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from srbmodel.models.births.inflation.likelihood import PlaceAtRisk
from srbmodel.models.births.inflation.proposal import Mixture

_KEPT_PER_STEP = 0.5
_MOVES = ("jump", "walk", "jump", "renew", "jump")
_FINAL_ROUNDS = 4
_HALVINGS = 50


class Interim(Protocol):
    """Independent distributions, one for each row of the particles."""

    def draw(self, shape: tuple[int, int], rng: np.random.Generator, /) -> np.ndarray: ...

    def log_density(self, value: np.ndarray, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Particles:
    """`trapezoids` is (5, particle). The robust variant adds two rows, for the wander."""

    trapezoids: np.ndarray
    log_weight: np.ndarray


def draw_particles(
    place: PlaceAtRisk, interim: Interim, count: int, rng: np.random.Generator
) -> Particles:
    """Bring the likelihood in by steps, so that every mode keeps its share of the particles."""
    likelihood = place.rough_log_likelihood_ratio
    fresh = interim.draw((place.coordinates, count), rng)
    trapezoids, log_likelihood = fresh, likelihood(fresh)
    power, log_evidence = 0.0, 0.0
    while power < 1:
        step = largest_power(log_likelihood, _KEPT_PER_STEP, 1 - power)
        power = 1.0 if step == 1 - power else power + step
        log_evidence += special.logsumexp(step * log_likelihood) - np.log(count)
        chosen = resample(special.softmax(step * log_likelihood), count, rng)
        rounds = _FINAL_ROUNDS if power == 1 else 1
        trapezoids, log_likelihood = _move(
            trapezoids[:, chosen],
            log_likelihood[chosen],
            likelihood,
            power,
            interim,
            fresh,
            rounds,
            rng,
        )
    correction = place.log_likelihood_ratio(trapezoids) - log_likelihood
    log_interim = interim.log_density(trapezoids).sum(axis=0)
    return Particles(trapezoids, log_evidence + correction - log_interim - np.log(count))


def effective_size(log_weight: np.ndarray) -> np.ndarray:
    """Kish's effective number of the weights along the last axis."""
    weight = np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    return weight.sum(axis=-1) ** 2 / (weight**2).sum(axis=-1)


def largest_power(log_weight: np.ndarray, share: float, most: float = 1.0) -> float:
    """The power of the weights, up to `most`, that leaves this share of them effective."""
    low, high, power = 0.0, most, most
    for _ in range(_HALVINGS):
        is_enough = effective_size(power * log_weight) >= share * len(log_weight)
        low, high = (power, high) if is_enough else (low, power)
        if low == high:
            break
        power = (low + high) / 2
    if not low:
        raise FloatingPointError("the particles' likelihoods are not finite")
    return low


def resample(chances: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling."""
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, (rng.random() + np.arange(count)) / count * cumulative[-1])


def _move(
    trapezoids: np.ndarray,
    log_likelihood: np.ndarray,
    likelihood: Callable[[np.ndarray], np.ndarray],
    power: float,
    interim: Interim,
    fresh: np.ndarray,
    rounds: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Metropolis moves that leave interim * likelihood ** power as it is."""
    count = trapezoids.shape[1]
    log_prior = interim.log_density(trapezoids).sum(axis=0)
    mixture = Mixture.fitted_to(trapezoids, rng)
    # The mixture's density at each particle, but for those that have left where it was taken.
    log_mixture, has_left = np.empty(count), np.ones(count, bool)
    for move in _MOVES * rounds:
        if move == "jump":
            proposed = mixture.draw(count, rng)
        elif move == "renew":
            # What the data do not pin down, such as a fall yet to come, mixes best this way.
            renewed = rng.random(trapezoids.shape) < 0.3
            proposed = np.where(renewed, fresh[:, rng.permutation(count)], trapezoids)
        else:
            # Differences between particles fit the ridges of the target.
            shuffled = trapezoids[:, rng.permutation(count)]
            length = np.exp(rng.uniform(np.log(0.08), 0, count))
            proposed = trapezoids + length * (shuffled - np.roll(shuffled, 1, axis=1))
        new_prior = interim.log_density(proposed).sum(axis=0)
        proposed = np.where(np.isfinite(new_prior), proposed, trapezoids)
        new_likelihood = likelihood(proposed)
        gain = power * (new_likelihood - log_likelihood)
        if move != "renew":
            gain += new_prior - log_prior
        if move == "jump":
            log_mixture[has_left] = mixture.log_density(trapezoids[:, has_left])
            new_mixture = mixture.log_density(proposed)
            gain += log_mixture - new_mixture
        accepted = (gain > -rng.exponential(size=count)) & np.isfinite(new_prior)
        trapezoids = np.where(accepted, proposed, trapezoids)
        log_likelihood = np.where(accepted, new_likelihood, log_likelihood)
        log_prior = np.where(accepted, new_prior, log_prior)
        if move == "jump":
            log_mixture, has_left[:] = np.where(accepted, new_mixture, log_mixture), False
        else:
            has_left |= accepted
    return trapezoids, log_likelihood
