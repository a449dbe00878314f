"""Draws of a few values with a standard normal prior, from a likelihood that takes many at once.

Importance sampling finds the posterior, and independence Metropolis samples it. Every proposal is
known beforehand, so the likelihood is called once for all chains.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # Its parts load on first use, and a national refit needs few.
from scipy import special

from srbmodel.inference.summaries import effective_size, largest_power

LogLikelihood = Callable[[np.ndarray], np.ndarray]
"""Of values (dimension, draw)."""
_SEARCH_DRAWS, _MOST_ROUNDS, _SETTLED_ROUNDS = 1500, 25, 3
_LEAST_SHARE = 0.1
_PRIOR_SHARE = 0.05  # Bounds the weights wherever the search did not look.
_TAILS = 10
_WARM_UP = 100


@dataclass(frozen=True)
class Proposal:
    """Student's t, with a little of the prior. `efficiency` is its effective share of draws."""

    centre: np.ndarray
    covariance: np.ndarray
    efficiency: float = 1.0

    def weighted(
        self, log_likelihood: LogLikelihood, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws (dimension, count) and their log importance weights."""
        fitted = scipy.stats.multivariate_t(self.centre, self.covariance, _TAILS)
        values = fitted.rvs(count, rng).T
        from_prior = rng.random(count) < _PRIOR_SHARE
        values[:, from_prior] = rng.standard_normal((len(values), from_prior.sum()))
        log_prior = scipy.stats.norm.logpdf(values).sum(axis=0)
        log_density = np.logaddexp(
            np.log1p(-_PRIOR_SHARE) + fitted.logpdf(values.T), np.log(_PRIOR_SHARE) + log_prior
        )
        return values, log_prior + log_likelihood(values) - log_density


def find_posterior(log_likelihood: LogLikelihood, size: int, rng: np.random.Generator) -> Proposal:
    """Weights are flattened until enough draws count, so that no round collapses on a few."""
    proposal, settled = Proposal(np.zeros(size), np.eye(size)), 0
    for _ in range(_MOST_ROUNDS):
        values, log_weight = proposal.weighted(log_likelihood, _SEARCH_DRAWS, rng)
        power = largest_power(log_weight, _LEAST_SHARE)
        weight = special.softmax(power * log_weight)
        efficiency = float(effective_size(log_weight)) / _SEARCH_DRAWS
        proposal = Proposal(values @ weight, np.cov(values, aweights=weight), efficiency)
        settled += power == 1
        if settled == _SETTLED_ROUNDS:
            break
    return proposal


def draw_chains(
    log_likelihood: LogLikelihood,
    proposal: Proposal,
    shape: tuple[int, int],
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Values (dimension, chain, draw) for `shape` (chain, draw), with `steps` between draws."""
    chains, length = shape[0], _WARM_UP + shape[1] * steps
    values, log_weight = proposal.weighted(log_likelihood, chains * length, rng)
    weights, slack = log_weight.tolist(), rng.exponential(size=len(log_weight)).tolist()
    visited, current = np.empty(len(weights), int), 0
    for step, weight in enumerate(weights):
        if step % length == 0 or weight + slack[step] > weights[current]:
            current = step
        visited[step] = current
    return values[:, visited.reshape(chains, length)[:, _WARM_UP + steps - 1 :: steps]]
