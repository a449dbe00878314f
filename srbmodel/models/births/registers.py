"""An error of its own for each place's register: `omega[VR]` times an exponential factor.

Stan samples the factors only to integrate them out. They are drawn again here, given the
hyperparameters, so that a refit needs no sampler.
"""

from dataclasses import replace

import numpy as np

from srbmodel.inference.ar1 import normal_level_log_likelihood
from srbmodel.inference.parallel import in_threads
from srbmodel.inference.sampler import Sampler
from srbmodel.models.births.baseline import Baselines
from srbmodel.models.births.rows import REGISTER

_STEP = 0.25
_LOG_FACTORS = np.arange(-8, 3.5, _STEP)


def with_register_factors(baselines: Baselines, places: list[str], sampler: Sampler) -> Baselines:
    """With a factor for each of these places and each draw."""

    def draw(place: str) -> np.ndarray:
        return draw_register_factor(baselines, place, sampler.rng("register", place))

    factors = dict(zip(places, in_threads(draw, places), strict=True))
    return replace(baselines, register_factor=factors)


def draw_register_factor(baselines: Baselines, place: str, rng: np.random.Generator) -> np.ndarray:
    """From a grid that each draw shifts at random, with the baseline and path integrated out."""
    count = len(baselines.sigma_baseline)
    if not (baselines.rows[place].source == REGISTER).any():
        return rng.standard_exponential(count)
    factors = np.exp(_LOG_FACTORS[:, None] + _STEP * rng.random(count))
    terms = replace(baselines, register_factor={place: factors}).terms(place)
    log_chance = np.log(factors) - factors
    log_chance += normal_level_log_likelihood(
        terms, baselines.log_norm[place], baselines.sigma_baseline
    )
    chosen = np.argmax(log_chance + rng.gumbel(size=log_chance.shape), axis=0)
    return factors[chosen, np.arange(count)]
