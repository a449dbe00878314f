"""srbmodel beside each model's reference.stan, on CmdStan's sampler and on nutpie's.

Two choices favour the literal program: its warm-up is free, and only its hyperparameters count.
"""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np

from evidence import reference
from evidence.benchmark.efficiency import Sampled, describe, lead_row
from evidence.benchmark.our_side import as_sampled, measure_ours
from evidence.benchmark.plan import Plan
from evidence.benchmark.problems import Problem
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import FIRST_YEAR
from srbmodel.inference.engine import Arrays, ChainJob, StanData, program_source
from srbmodel.inference.sampler import choose_engine, cold_state
from srbmodel.inference.stanli_engine import LogDensity

# The defaults of both samplers.
_TARGET_ACCEPT, _MAX_DEPTH = 0.8, 10
_FIXED = 1e-6  # Bounds closer than this hold a parameter fixed.


@dataclass(frozen=True)
class Literal:
    """A reference program with its data, and the length of its one chain and of its warm-up."""

    source: str
    data: StanData
    start: Arrays
    draws: int

    @classmethod
    def of(cls, problem: Problem, length: int) -> "Literal":
        inputs = problem.inputs
        if problem.config.model == "mortality":
            program = reference.MORTALITY
            data, start = reference.mortality_input(inputs, problem.config.prior_overrides)
        else:
            # Years after the last row would only slow it down.
            program, last = reference.BIRTHS, int(inputs.observations["year"].max())
            years = range(FIRST_YEAR, last + 1)
            data, start = reference.births_input(inputs, problem.births_config, years)
        return cls(program_source(program), data, start, length)

    def hyperparameters(self, draws: Arrays) -> Arrays:
        """The `names` of the free ones, and their `draws` as (1, draw, name)."""
        columns = {}
        for family in (name for name in self.start if f"{name}_min" in self.data):
            lowest, highest = np.array([self.data[f"{family}_min"], self.data[f"{family}_max"]])
            for position in np.flatnonzero(highest - lowest > _FIXED):
                name = f"{family}[{position + 1}]" if lowest.size > 1 else family
                columns[name] = draws[family].reshape(self.draws, -1)[:, position]
        return {"names": np.array([*columns]), "draws": np.column_stack([*columns.values()])[None]}


def on_cmdstan(literal: Literal) -> Arrays:
    engine, state = choose_engine("cmdstan"), cold_state(literal.start, dense=False)
    job = ChainJob(
        literal.source, literal.data, state, literal.draws, 1, 1, _TARGET_ACCEPT, _MAX_DEPTH
    )
    state = engine.run(job, lambda _: None)[1]
    started = sum(os.times()[2:4])
    draws = engine.run(replace(job, state=state, warmup=0, draws=literal.draws), lambda _: None)[0]
    return literal.hyperparameters(draws) | {
        "cpu_seconds": np.array(sum(os.times()[2:4]) - started),
    }


def on_nutpie(literal: Literal) -> Arrays:
    """stanli gives the gradients, which spares a third compiler."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    density = LogDensity(literal.source, literal.data)
    start = density.unconstrain(literal.start)
    model = from_pyfunc(
        len(start),
        lambda: density,
        lambda *_: lambda point: {"point": point},
        [np.dtype(float)],
        [start.shape],
        ["point"],
        # Its first metric comes from the gradient, which is zero in most directions at our start.
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).normal(start, 0.1),
    )
    started = time.process_time()
    trace = nutpie.sample(
        model, draws=literal.draws, tune=literal.draws, chains=1, seed=1, progress_bar=False
    )
    seconds = time.process_time() - started
    steps, before = (
        trace.sample_stats["n_steps"].values,
        trace.warmup_sample_stats["n_steps"].values,
    )
    points = [density.constrain(at, literal.start) for at in trace.posterior["point"].values[0]]
    draws = {name: np.array([point[name] for point in points]) for name in literal.start}
    return literal.hyperparameters(draws) | {
        "cpu_seconds": np.array(seconds * steps.sum() / (steps.sum() + before.sum())),
    }


SAMPLERS: dict[str, Callable[[Literal], Arrays]] = {"CmdStan": on_cmdstan, "nutpie": on_nutpie}


def check_samplers(samplers: Sequence[str]) -> None:
    if "CmdStan" in samplers:
        choose_engine("cmdstan")
    if "nutpie" in samplers and not find_spec("nutpie"):
        raise InputError("the part `references` needs nutpie: pip install nutpie")


def measure_literal(plan: Plan, problem: Problem, sampler: str) -> Arrays:
    literal = Literal.of(problem, plan.sizes.literal_draws[sampler])
    inputs = (literal.source, problem.key, literal.draws)
    return plan.remember(
        f"{problem.config.model}-{sampler}", inputs, lambda: SAMPLERS[sampler](literal)
    )


def rows(plan: Plan, model: str, samplers: Sequence[str]) -> Iterator[dict[str, str]]:
    problem = plan.problem(model)
    ours = as_sampled(measure_ours(plan, f"{model}-world", problem))
    for sampler in samplers:
        found = measure_literal(plan, problem, sampler)
        quantities = describe(found["names"].tolist(), found["draws"])
        theirs = Sampled(quantities, float(found["cpu_seconds"]))
        yield lead_row("references", f"{model}, the world", sampler, ours, theirs)
