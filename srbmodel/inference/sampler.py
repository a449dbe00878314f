"""Runs the stages of one fit: seeded, in parallel, and never twice."""

import hashlib
import logging
import os
import time
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy  # Its parts load on first use, and a refit needs few.
from threadpoolctl import threadpool_limits

from srbmodel.core.config import RunConfig
from srbmodel.core.errors import InputError
from srbmodel.inference.engine import (
    STATISTICS,
    Arrays,
    ChainJob,
    ChainState,
    Engine,
    StanData,
    program_source,
)
from srbmodel.inference.parallel import available_cores, run_with_progress
from srbmodel.inference.priors import Priors
from srbmodel.inference.stanli_engine import HAS_STANLI, LogDensity, StanliEngine
from srbmodel.inference.summaries import MIN_BULK_ESS, has_converged

# The choice between the two engines.


log = logging.getLogger(__name__)


def choose_engine(name: str) -> Engine:
    """`cmdstan`, `stanli`, or `auto`: CmdStan if a usable one is installed."""
    if name not in ("auto", "cmdstan", "stanli"):
        raise InputError(f"unknown engine '{name}'; choose auto, cmdstan or stanli")
    if name == "stanli":
        if not HAS_STANLI:
            raise InputError("engine 'stanli' is not installed on this computer; use cmdstan")
        return StanliEngine()
    from srbmodel.inference import cmdstan_engine  # cmdstanpy is slow to import

    problem, advice = cmdstan_engine.why_unusable(), cmdstan_engine.TO_INSTALL
    # Without any engine a refit still works, so only a program that is to run is refused.
    if problem is None or not HAS_STANLI:
        return cmdstan_engine.CmdStanEngine()
    if name == "cmdstan":
        raise InputError(f"engine 'cmdstan': {problem}. {advice}, or use engine stanli")
    if cmdstan_engine.is_installed():
        log.warning("Warning: %s, so stanli runs instead. %s.", problem, advice)
    return StanliEngine()


# Finished stages on disk, so that an interrupted or continued fit does not repeat them.


def fingerprint(*parts: object) -> str:
    """A digest of nested mappings, sequences, arrays and plain values."""
    digest = hashlib.sha256()

    def add(part: object) -> None:
        if isinstance(part, Mapping):
            add(sorted(part.items()))
        elif isinstance(part, list | tuple):
            digest.update(f"[{len(part)}".encode())
            for item in part:
                add(item)
        elif isinstance(part, np.ndarray) and part.dtype != object:
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            digest.update(repr(part.tolist() if isinstance(part, np.ndarray) else part).encode())

    add(parts)
    return digest.hexdigest()


class StageStore:
    """A file of arrays per stage, valid only for the fingerprint of what went into it."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    def load(self, stage: str, key: str) -> Arrays | None:
        if self.folder is None:
            return None
        try:
            with np.load(self.folder / f"{stage}.npz") as stored:
                if stored["fingerprint"] != key:
                    return None
                return {name: stored[name] for name in stored.files if name != "fingerprint"}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None  # Missing or damaged: the stage is simply fitted again.

    def save(self, stage: str, key: str, arrays: Arrays) -> None:
        if self.folder is None:
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        arriving = self.folder / f"{stage}.arriving.npz"
        np.savez(arriving, allow_pickle=False, fingerprint=np.array(key), **arrays)
        arriving.replace(self.folder / f"{stage}.npz")


# Starting points and a first metric from the posterior's mode and curvature.
#
# They save most of the warm-up, and cannot change what either engine converges to.


# Chains start wider than the posterior, or R-hat could not see a failure to mix.
_OVERDISPERSION = 1.5
# A bounded parameter that the data say nothing about has this variance when unconstrained.
_WIDEST_VARIANCE = np.pi**2 / 3
_DIFFERENCE = 1e-5
_LARGEST_HESSIAN = 1000


def mode_and_root(
    density: LogDensity, guess: Arrays, dense: bool, rng: np.random.Generator, standard: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The mode that is found from `guess`, and a square root of the covariance there.

    The last `standard` numbers, which both leave out, are known to be close to independent standard
    normals. They are held at a draw of those, because the joint mode of many of them lies far from
    a typical draw.
    """
    point = density.unconstrain(guess)
    if not np.isfinite(density(point)[0]):
        raise InputError("the model cannot be evaluated on these data and priors; check [priors]")
    sought, held = point[: len(point) - standard], rng.standard_normal(standard)

    def given_held(at: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(np.r_[at, held])
        return value, gradient[: len(at)]

    mode = scipy.optimize.minimize(
        lambda at: tuple(-part for part in given_held(at)),
        sought,
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": 200, "maxcor": 30},
    ).x
    return mode, _covariance_root(given_held, mode, dense)


def starting_states(
    density: LogDensity, guess: Arrays, chains: int, dense: bool, rng: np.random.Generator
) -> list[ChainState]:
    """A state for each chain, scattered round the mode that is found from `guess`."""
    mode, root = mode_and_root(density, guess, dense, rng)
    metric = root @ root.T if dense else root**2

    states = []
    for _ in range(chains):
        noise = _OVERDISPERSION * rng.standard_normal(len(mode))
        offset = root @ noise if dense else root * noise
        # Pull back a start that the normal approximation has sent far into a tail.
        while density(mode + offset)[0] < density(mode)[0] - 10 - 4 * len(mode):
            offset /= 2
        states.append(ChainState(density.constrain(mode + offset, guess), metric, 0.3))
    return states


def cold_state(position: Arrays, dense: bool) -> ChainState:
    """A state at `position` that knows nothing yet of the posterior's shape."""
    size = sum(np.size(value) for value in position.values())
    return ChainState(position, np.eye(size) if dense else np.ones(size), 0.1)


def _covariance_root(
    density: Callable[[np.ndarray], tuple[float, np.ndarray]], mode: np.ndarray, dense: bool
) -> np.ndarray:
    """A square root of the inverse curvature: a matrix, or standard deviations if not `dense`."""
    size = len(mode)
    if not dense and size > _LARGEST_HESSIAN:
        return np.full(size, 0.3)
    gradient = density(mode)[1]
    steps = _DIFFERENCE * np.eye(size)
    curvature = np.array([gradient - density(mode + step)[1] for step in steps]) / _DIFFERENCE
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    root = vectors / np.sqrt(np.maximum(np.abs(values), 1 / _WIDEST_VARIANCE))
    return root if dense else np.linalg.norm(root, axis=1)


_COLD_START = 5
_QUICK_DEPTH = 2
_LEAST_RETUNING = 300
_BOOKKEEPING = ("inverse_metric__", "step_size__", "target_accept__", "asked__")


@dataclass(frozen=True)
class _Task:
    stage: str
    source: str
    by_chain: list[StanData]
    guess: Arrays | list[Arrays]
    dense: bool
    is_standard: bool
    tails: bool
    first_depth: int
    judged: Sequence[str]


@dataclass
class Sampler:
    """`draws` and `warmup` are per chain. `fits` and `seconds` fill up, by stage, as it works."""

    engine: Engine
    seed: int = 1
    chains: int = 4
    warmup: int = 140
    draws: int = 1000
    target_accept: float = 0.9
    max_depth: int = 10
    extensions: int = 3
    method: str = "auto"
    cores: int = field(default_factory=available_cores)
    store: StageStore = field(default_factory=lambda: StageStore(None))
    fits: dict[str, Arrays] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    cpu_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def may_run_on(self) -> bool:
        """A trial with few draws may not: however long its chains, it cannot meet the standard."""
        return self.extensions > 0 and self.chains * self.draws >= 2 * MIN_BULK_ESS

    def rng(self, *purpose: object) -> np.random.Generator:
        """A stream that depends only on the seed and its purpose, not on the order of work."""
        return np.random.default_rng(int(fingerprint(self.seed, [str(p) for p in purpose]), 16))

    def remember(self, stage: str, inputs: object, compute: Callable[[], Arrays]) -> Arrays:
        """`compute()`, unless this stage was already finished from the same inputs and seed."""
        key = fingerprint(inputs, self.seed, self.chains)
        with self.timed(stage):
            arrays = self.store.load(stage, key)
            if arrays is None:
                arrays = compute()
                self.store.save(stage, key, arrays)
        return arrays

    def sample(
        self,
        stage: str,
        program: str | Path,
        data: StanData | Sequence[StanData],
        guess: Arrays | list[Arrays],
        *,
        dense: bool = True,
        is_standard: bool = False,
        tails: bool = False,
        longer: bool = False,
        is_nearly_normal: bool = False,
        judged: Sequence[str] = ("free",),
    ) -> Arrays:
        """Draws (chain, draw, ...) of each variable of a Stan program, and of the STATISTICS.

        `data` may be a list with an entry per chain. `guess` gives every parameter a rough value,
        from which the mode is sought; a list gives each chain its exact start instead. If the
        posterior `is_standard`, or close to independent standard normals, no mode is needed.

        A stored fit of the same stage is reused, or carried on if more draws are asked for now.
        If the hyperparameters (`judged`) have not converged, the chains run on, up to `extensions`
        times, and are thinned back to `draws`. For `tails`, see `has_converged`. With `longer`,
        they then run as long again, for a caller whose own results have not converged.

        If the posterior `is_nearly_normal`, three steps cross much of it, so deeper trees are kept
        for chains that have to run on more than once.
        """
        if isinstance(guess, dict) and not sum(np.size(value) for value in guess.values()):
            return dict.fromkeys([*guess, "free"], np.empty((self.chains, self.draws, 0)))

        by_chain = list(data) if isinstance(data, Sequence) else [data] * self.chains
        source = program_source(program)
        is_quick = is_nearly_normal and HAS_STANLI and self.method == "auto" and self.may_run_on
        depth = min(self.max_depth, _QUICK_DEPTH) if is_quick else self.max_depth
        task = _Task(stage, source, by_chain, guess, dense, is_standard, tails, depth, judged)
        tuning = (self.engine.name, self.warmup, self.target_accept, self.max_depth, depth)
        key = fingerprint(task.source, by_chain, self.seed, tuning, self.extensions)
        self.engine.compile(task.source)  # Not sampling, so before the clock starts.
        with self.timed(stage):
            fit = self.store.load(stage, key)
            if fit is not None and fit["asked__"] == self.draws:
                log.info("Stage %s is already finished.", stage)
            else:
                fit = self._run_until_converged(task, fit)
                self.store.save(stage, key, fit)
            if longer:
                fit = self._extended(task, self._run(task, fit, 2 * _length(fit)))
        draws = self._thinned(fit)
        self.fits[stage] = {name: draws[name] for name in STATISTICS}
        return draws

    def sketch(self, program: str | Path, data: StanData, guess: Arrays, count: int) -> Arrays:
        """Rough draws (draw, ...) from a widened normal approximation, for tuning only."""
        if not HAS_STANLI:  # Only stanli gives us gradients, so a short chain stands in.
            start, seed = cold_state(guess, dense=False), int(self.rng("sketch").integers(1, 2**31))
            job = ChainJob(program_source(program), data, start, self.warmup, count, seed, 0.8, 8)
            draws, _ = self.engine.run(job, lambda _: None)
            return {name: draws[name] for name in guess}
        density = LogDensity(program_source(program), data)
        states = starting_states(density, guess, count, True, self.rng("sketch"))
        return {name: np.array([state.position[name] for state in states]) for name in guess}

    def curvature(
        self, program: str, data: StanData, guess: Arrays, *, standard: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `mode_and_root`, for tuning only: of the first parameter, which has no bounds."""
        if not HAS_STANLI:
            draws = self.sketch(program, data, guess, self.warmup)[next(iter(guess))]
            return draws.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
        density = LogDensity(program_source(program), data)
        return mode_and_root(density, guess, True, self.rng("sketch"), standard)

    def _run_until_converged(self, task: _Task, earlier: Arrays | None) -> Arrays:
        if earlier is not None and earlier["asked__"] > self.draws:
            earlier = None
        stride = 1 if earlier is None else _length(earlier) // int(earlier["asked__"])
        return self._extended(task, self._run(task, earlier, stride * self.draws))

    def _extended(self, task: _Task, fit: Arrays) -> Arrays:
        for _ in range(self.extensions if self.may_run_on else 0):
            if fit["divergent__"].any():
                fit = self._run(task, fit, _length(fit))
            elif "free" in fit and not has_converged(
                side_by_side(self._thinned(fit), task.judged), tails=task.tails
            ):
                fit = self._run(task, fit, 2 * _length(fit))
            else:
                break
        return fit | {"asked__": np.array(self.draws)}

    def _thinned(self, fit: Arrays) -> Arrays:
        stride = _length(fit) // self.draws
        draws = {name: fit[name][:, ::stride] for name in fit if name not in _BOOKKEEPING}
        divergent = fit["divergent__"].reshape(self.chains, self.draws, stride)
        return draws | {"divergent__": divergent.max(axis=-1)}

    def _run(self, task: _Task, earlier: Arrays | None, length: int) -> Arrays:
        """Chains of `length` draws, from the start or from where `earlier` stopped."""
        warmup, draws, target_accept = self.warmup, length, self.target_accept
        title = f"Sampling stage {task.stage}"
        depth = task.first_depth if length <= 2 * self.draws else self.max_depth
        if task.first_depth < self.max_depth:
            target_accept = max(2 * target_accept - 1, 0.5)  # So few steps must be long ones.
        if earlier is not None:
            names = task.guess[0] if isinstance(task.guess, list) else task.guess
            states = [_last_state(earlier, chain, names) for chain in range(self.chains)]
            target_accept = float(earlier["target_accept__"])
            if earlier["divergent__"].any():
                # More of the same cannot mend divergences: the draws so far become warm-up.
                warmup, earlier = max(warmup, _LEAST_RETUNING), None
                target_accept = 1 - (1 - target_accept) / 4
                title += " with smaller steps"
            else:
                warmup, draws = 0, length - _length(earlier)
                title += " further"
        elif task.is_standard and isinstance(task.guess, dict):
            rng, shapes = self.rng(task.stage, "start"), task.guess.items()
            starts = [{n: rng.standard_normal(v.shape) for n, v in shapes} for _ in task.by_chain]
            states = [cold_state(position, task.dense) for position in starts]
        elif isinstance(task.guess, list) or not HAS_STANLI:
            # With no curvature to go by, the warm-up has to be long enough to find a metric.
            warmup *= _COLD_START
            starts = task.guess if isinstance(task.guess, list) else [task.guess] * self.chains
            states = [cold_state(position, task.dense) for position in starts]
        else:
            density, rng = LogDensity(task.source, task.by_chain[0]), self.rng(task.stage, "start")
            states = starting_states(density, task.guess, self.chains, task.dense, rng)

        seeds = self.rng(task.stage, length, target_accept).integers(1, 2**31, self.chains).tolist()
        jobs = [
            ChainJob(task.source, data, state, warmup, draws, seed, target_accept, depth)
            for data, state, seed in zip(task.by_chain, states, seeds, strict=True)
        ]
        total = self.chains * (warmup + draws)
        outcomes = run_with_progress(title, self.engine.run, jobs, total, self.cores)

        fit = {name: np.stack([chain[name] for chain, _ in outcomes]) for name in outcomes[0][0]}
        if earlier is not None:
            fit = {name: np.concatenate([earlier[name], fit[name]], axis=1) for name in fit}
        return fit | {
            "inverse_metric__": np.stack([state.inverse_metric for _, state in outcomes]),
            "step_size__": np.array([state.step_size for _, state in outcomes]),
            "target_accept__": np.array(target_accept),
        }

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Add a block's time to a stage's."""
        started, cpu_started = time.perf_counter(), _cpu_seconds()
        # Our matrices are small: more threads would only spin, and could change the last digits.
        with threadpool_limits(1):
            yield
        self.seconds[stage] += time.perf_counter() - started
        self.cpu_seconds[stage] += _cpu_seconds() - cpu_started


def _cpu_seconds() -> float:
    """With those of the processes that have ended, such as CmdStan's, except on Windows."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def side_by_side(fit: Arrays, names: Sequence[str]) -> np.ndarray:
    """The draws of these vectors, as (chain, draw, element)."""
    return np.concatenate([fit[name] for name in names], axis=-1)


def _length(fit: Arrays) -> int:
    return fit["lp__"].shape[1]


def _last_state(fit: Arrays, chain: int, parameters: Arrays) -> ChainState:
    position = {name: fit[name][chain, -1] for name in parameters}
    return ChainState(position, fit["inverse_metric__"][chain], float(fit["step_size__"][chain]))


# A sampler with a config's settings.


def make_sampler(config: RunConfig, stages: Path | None = None) -> Sampler:
    """It keeps finished stages in `stages`."""
    settings = config.sampling.model_dump(exclude={"place_draws"}, exclude_none=True)
    return Sampler(choose_engine(config.engine), config.seed, store=StageStore(stages), **settings)


# Sample a Stan program's hyperparameters on scales that are tuned to their posterior.


def sketch_hyperparameters(
    sampler: Sampler,
    program: str,
    data: StanData,
    priors: Priors,
    guesses: Mapping[str, float],
    others: Arrays | None = None,
    draws: int = 40,
) -> np.ndarray:
    """Rough draws (draw, element) of `free`. `others` guesses the program's other parameters."""
    guess = {"raw": priors.raw(priors.start(guesses)), **(others or {})}
    if not guess["raw"].size:
        return np.empty((draws, 0))
    with sampler.timed("tuning"):
        rough = sampler.sketch(program, {**data, **priors.stan_data()}, guess, draws)
    return priors.bounded(rough["raw"])
