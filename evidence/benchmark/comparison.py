"""The whole command beside JAGS, in a simulated world with no place at risk."""

import numpy as np

from evidence.benchmark import jags
from evidence.benchmark.commands import measure_fit
from evidence.benchmark.efficiency import Sampled, agreement, describe, lead_row
from evidence.benchmark.jags_model import jags_model
from evidence.benchmark.our_side import as_sampled
from evidence.benchmark.plan import Plan
from evidence.benchmark.problems import Problem
from srbmodel.inference.engine import Arrays

_PILOT_SHARE = 0.04
_SHORTEST_PILOT = 20


def compare(plan: Plan) -> tuple[dict[str, str], str]:
    """The table's row, and how far the two posteriors agree."""
    config = plan.no_risk_config()
    problem = plan.problem("births", config)
    theirs = measure_jags(plan, problem)
    ours = as_sampled(measure_fit(plan, config, problem).found, theirs.quantities.index)
    table = agreement(ours, theirs)
    gaps = table.loc[table["mixes"], ["errors", "sds"]].abs().max()
    verdict = (
        f"JAGS mixes in {table['mixes'].sum()} of {len(table)} quantities. Their means differ from "
        f"ours by at most {gaps['errors']:.1f} Monte Carlo errors, and {gaps['sds']:.2f} posterior "
        "standard deviations."
    )
    model = f"births, {len(problem.inputs.places)} simulated places"
    return lead_row("no-risk", model, "JAGS", ours, theirs), verdict


def measure_jags(plan: Plan, problem: Problem) -> Sampled:
    """With the samplers that did better in a pilot, which is not charged for."""
    model, iterations = jags_model(problem), plan.sizes.iterations

    def run(title: str, samplers: str, length: int) -> Sampled:
        chains = jags.chain_files(model, samplers, length)

        def measure() -> Arrays:
            draws, seconds = jags.run_chains(chains, list(model.names))
            return {"draws": draws, "cpu_seconds": np.array(seconds)}

        found = plan.remember(f"jags-{title}", chains, measure)
        quantities = describe(list(model.names.values()), found["draws"])
        return Sampled(quantities, float(found["cpu_seconds"]))

    pilot = max(_SHORTEST_PILOT, round(_PILOT_SHARE * iterations))
    scores = {samplers: _score(run(samplers, samplers, pilot)) for samplers in jags.SAMPLERS}
    return run("long", max(scores, key=scores.__getitem__), iterations)


def _score(pilot: Sampled) -> float:
    """The harmonic mean of ESS per CPU second: in so short a run the least is mostly noise."""
    return float(1 / np.mean(1 / pilot.quantities["ess_bulk"].dropna())) / pilot.cpu_seconds
