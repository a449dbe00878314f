"""Hamiltonian Monte Carlo with few gradients, for a posterior that is nearly normal.

Under a normal density the exact path is a rotation. So only the posterior's departure from that
normal has to be followed by steps, and two or three reach an almost independent draw (Shahbaba,
Lan, Johnson and Neal 2014). A Metropolis test keeps the target exact, however poor the normal.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from srbmodel.inference.engine import Arrays, ChainJob, ChainState, StanData
from srbmodel.inference.sampler import Sampler, side_by_side, starting_states
from srbmodel.inference.stanli_engine import LogDensity
from srbmodel.inference.summaries import has_converged

log = logging.getLogger(__name__)
# A posterior that needs more steps for each draw has an awkward shape, to which NUTS adapts.
_STEPS = (2, 3, 4, 6, 9, 14)
_LEAST_ACCEPTANCE = 0.8
_TUNING_DRAWS, _TUNING_STEPS, _TRIAL_DRAWS = (15, 80), 4, 40
_WARMUP = 10
# A quarter of a turn gives an independent draw. Varying it keeps a chain from falling into step.
_ANGLES = (0.4 * np.pi, 0.7 * np.pi)
_DIVERGENT = 1000
_WIDEST_CHANGE = 3


class _Draw(NamedTuple):
    point: np.ndarray
    log_density: float
    energy: float
    energy_error: float
    visited: list[tuple[np.ndarray, np.ndarray]]
    """Each step's standardised position, and the gradient there beyond the normal's."""


@dataclass(frozen=True)
class _Normal:
    """`centre + root @ z` for standard normal z."""

    centre: np.ndarray
    root: np.ndarray

    def chain(
        self, density: LogDensity, start: np.ndarray, steps: int, rng: np.random.Generator
    ) -> Iterator[_Draw]:
        def at(z: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
            value, gradient = density(self.centre + self.root @ z)
            return z, value, gradient @ self.root + z

        current = at(np.linalg.solve(self.root, start - self.centre))
        while True:
            (z, value, force), visited = current, []
            momentum, angle = rng.standard_normal(len(z)), rng.uniform(*_ANGLES) / steps
            energy, cos, sin = momentum @ momentum / 2 - value, np.cos(angle), np.sin(angle)
            for _ in range(steps):
                momentum = momentum + angle / 2 * force
                momentum, (z, value, force) = cos * momentum - sin * z, at(cos * z + sin * momentum)
                if -value > energy + _DIVERGENT:
                    break
                momentum = momentum + angle / 2 * force
                visited.append((z, force))
            error = momentum @ momentum / 2 - value - energy
            if rng.standard_exponential() > error:
                current, energy = (z, value, force), energy + error
            yield _Draw(
                self.centre + self.root @ current[0],
                current[1],
                float(energy),
                float(error),
                visited,
            )

    def refitted(self, draws: list[_Draw]) -> "_Normal":
        """The normal whose gradient is nearest to those that were met, by ridge regression."""
        sound = [
            step for draw in draws if draw.energy_error < _TUNING_STEPS for step in draw.visited
        ]
        if not sound:
            return self
        z, force = map(np.array, zip(*sound, strict=True))
        mean, identity = z.mean(axis=0), np.eye(len(self.centre))
        slope = np.linalg.solve(
            (z - mean).T @ (z - mean) + len(mean) * identity, (z - mean).T @ force
        )
        precision, vectors = np.linalg.eigh(identity - (slope + slope.T) / 2)
        root = vectors / np.sqrt(np.clip(precision, 1 / _WIDEST_CHANGE, _WIDEST_CHANGE))
        mode = mean + root @ root.T @ (force.mean(axis=0) - mean)
        return _Normal(self.centre + self.root @ mode, self.root @ root)


@dataclass
class _Engine:
    density: LogDensity
    normal: _Normal
    steps: int
    target_accept: float
    transformed: Sequence[str]
    name: str = "nearly normal"

    def compile(self, source: str) -> None:
        """The density is ready."""

    def versions(self) -> dict[str, str]:
        return {}

    def run(self, job: ChainJob, advance: Callable[[int], None]) -> tuple[Arrays, ChainState]:
        density, position = self.density, job.state.position
        # After divergences the sampler asks for a higher acceptance, which means more steps.
        steps = round(self.steps * np.sqrt((1 - self.target_accept) / (1 - job.target_accept)))
        rng = np.random.default_rng(job.seed)
        chain = self.normal.chain(density, density.unconstrain(position), steps, rng)
        list(islice(chain, min(job.warmup, _WARMUP)))
        advance(job.warmup)
        kept = []
        for draw in islice(chain, job.draws):
            kept.append(draw[:-1])
            advance(1)
        points, log_density, energy, error = map(np.array, zip(*kept, strict=True))
        like = position | dict.fromkeys(self.transformed, np.zeros(1))
        named = [density.constrain(point, like) for point in points]
        draws = {name: np.array([draw[name] for draw in named]) for name in like}
        statistics = {
            "lp__": log_density,
            "energy__": energy,
            "divergent__": (error > _DIVERGENT).astype(float),
            "n_leapfrog__": np.full(len(points), float(steps)),
            "treedepth__": np.zeros(len(points)),
        }
        last = job.state.after(draws, job.state.inverse_metric, np.mean(_ANGLES) / steps)
        return draws | statistics, last


def sample_nearly_normal(
    sampler: Sampler,
    stage: str,
    program: str | Path,
    data: StanData,
    guess: Arrays,
    density: LogDensity,
    transformed: Sequence[str],
) -> Arrays:
    """As `sampler.sample`, which takes over far from a normal posterior, or if asked to.

    `density` is that of the program with these data. The draws are of its parameters and of these
    `transformed` ones, which must converge, and among which is `free`.
    """
    if sampler.method == "auto":
        with sampler.timed("tuning"):
            rng = sampler.rng(stage, "normal")
            starts = starting_states(density, guess, sampler.chains, True, rng)
            normal, steps = _tuned(density, starts, rng)
        if steps:
            log.info("Stage %s is nearly normal, and takes %d steps for each draw.", stage, steps)
            engine = _Engine(density, normal, steps, sampler.target_accept, transformed)
            positions = [start.position for start in starts]
            quick = replace(sampler, engine=engine)
            fit = quick.sample(stage, program, data, positions, judged=transformed)
            is_sound = not fit["divergent__"].any() and has_converged(
                side_by_side(fit, transformed)
            )
            if is_sound or not sampler.may_run_on:
                return fit
            log.info("Stage %s has not converged that way, so NUTS takes over.", stage)
            del sampler.fits[stage]
            stage += "-nuts"  # Both stay stored, so that a continued fit repeats neither.
    return sampler.sample(stage, program, data, guess, judged=transformed)


def _tuned(
    density: LogDensity, starts: list[ChainState], rng: np.random.Generator
) -> tuple[_Normal, int]:
    """A normal near the posterior, and the fewest steps that are accepted often enough, or 0."""
    points = [density.unconstrain(start.position) for start in starts]
    point = np.mean(points, axis=0)
    normal = _Normal(point, np.linalg.cholesky(starts[0].inverse_metric))
    for count in _TUNING_DRAWS:
        draws = list(islice(normal.chain(density, point, _TUNING_STEPS, rng), count))
        normal, point = normal.refitted(draws), draws[-1].point
    for steps in _STEPS:
        draws = list(islice(normal.chain(density, point, steps, rng), _TRIAL_DRAWS))
        errors, point = np.array([draw.energy_error for draw in draws]), draws[-1].point
        if np.exp(-errors.clip(0)).mean() >= _LEAST_ACCEPTANCE:
            return normal, steps
    return normal, 0
