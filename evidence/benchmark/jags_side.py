"""JAGS on a problem, with the samplers that did better in a pilot."""

from dataclasses import dataclass

import numpy as np

from evidence.benchmark import jags
from evidence.benchmark.efficiency import Sampled, describe
from evidence.benchmark.jags_models import jags_model
from evidence.benchmark.plan import Plan
from evidence.benchmark.problems import Problem
from srbmodel.inference.engine import Arrays

_PILOT_SHARE = 0.04
_SHORTEST_PILOT = 20


@dataclass(frozen=True)
class JagsResult:
    """`scores` has the pilot's score for each set of samplers. The pilot is not charged for."""

    sampled: Sampled
    samplers: str
    iterations: int
    scores: dict[str, float]


def measure_jags(plan: Plan, name: str, problem: Problem, iterations: int) -> JagsResult:
    model = jags_model(problem)

    def run(title: str, samplers: str, length: int) -> Sampled:
        chains = jags.chain_files(model, samplers, length)

        def measure() -> Arrays:
            draws, seconds = jags.run_chains(chains, list(model.names))
            return {"draws": draws, "cpu_seconds": np.array(seconds)}

        found = plan.remember(f"{name}-jags-{title}", chains, measure)
        quantities = describe(list(model.names.values()), found["draws"])
        return Sampled(quantities, float(found["cpu_seconds"]))

    pilot = max(_SHORTEST_PILOT, round(_PILOT_SHARE * iterations))
    scores = {samplers: _score(run(samplers, samplers, pilot)) for samplers in jags.SAMPLERS}
    better = max(scores, key=scores.__getitem__)
    return JagsResult(run("long", better, iterations), better, iterations, scores)


def _score(pilot: Sampled) -> float:
    """The harmonic mean of ESS per CPU second: in so short a run the least is mostly noise."""
    return float(1 / np.mean(1 / pilot.quantities["ess_bulk"].dropna())) / pilot.cpu_seconds
