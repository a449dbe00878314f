"""What every output must say about the run that it came from."""

from srbmodel.core.registry import model_named
from srbmodel.runs.display import convergence_statement
from srbmodel.runs.run import Run, config_of

_SIMULATED = "SIMULATED: these numbers come from invented data, and describe no real place."


def cautions(run: Run) -> list[str]:
    """The reasons not to use a run's numbers, if there are any."""
    simulated = [_SIMULATED] if run.info["simulated"] else []
    return simulated + ([] if run.converged else [convergence_statement(run)])


def scenario_label(run: Run, scenario: str | None = None) -> dict[str, str]:
    """The column that names a scenario, by default the main tables', if the run has such."""
    estimates = run.tables["estimates"]
    return (
        {"scenario": scenario or estimates["scenario"].iloc[0]} if "scenario" in estimates else {}
    )


def scenario_statements(run: Run) -> list[str]:
    """What the main tables count, if the model has anything to say of that."""
    statement = model_named(run.model).statement(config_of(run))
    return [statement] if statement else []


def origin(run: Run) -> str:
    info = run.info
    name = run.name if run.path is None else run.path.resolve().name
    return (
        f"Run {name}, fitted on {info['created'][:10]} with srbmodel "
        f"{info['versions']['srbmodel']} (seed {info['seed']})."
    )
