"""Whole commands, each in a process of its own: where their time goes, and how it grows."""

import json
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evidence.benchmark.our_side import compared_draws
from evidence.benchmark.plan import Plan
from evidence.benchmark.problems import Problem
from evidence.benchmark.process import run_measured
from srbmodel.cli.flags import NOT_CONVERGED
from srbmodel.core.registry import load_config
from srbmodel.inference.engine import Arrays
from srbmodel.inference.jobs import source_digest
from srbmodel.inference.sampler import fingerprint
from srbmodel.runs.run import read_run

SRBMODEL = (sys.executable, "-m", "srbmodel")
EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "one-country.csv"
# Every other stage that a run times is sampling: the mode search, the chains and the particles.
AFTER_SAMPLING = {
    "paths": ("places", "paths"),
    "tables": ("tables",),
    "files and figures": ("writing", "figures"),
}


@dataclass(frozen=True)
class Command:
    """One run of a command. `found` has what the operating system and its runs recorded."""

    found: Arrays

    @property
    def runs(self) -> list[dict[str, Any]]:
        return json.loads(str(self.found["runs"]))

    def parts(self) -> dict[str, float]:
        """The CPU seconds of sampling, of each later step, and of the rest."""
        stages = pd.DataFrame([run["stage_cpu_seconds"] for run in self.runs]).sum()
        later = {part: stages.filter(own).sum() for part, own in AFTER_SAMPLING.items()}
        rest = float(self.found["cpu_seconds"]) - stages.sum()
        return {"start and reading": rest, "sampling": stages.sum() - sum(later.values()), **later}

    def row(self, title: str) -> dict[str, str]:
        return {
            "Run": title + self.warning,
            "Rows": f"{sum(run['observations'] for run in self.runs):,}",
            "In all": _number(self.found["cpu_seconds"]),
            "Of that": ", ".join(f"{part} {_number(own)}" for part, own in self.parts().items()),
        }

    @property
    def warning(self) -> str:
        return "" if all(run["converged"] for run in self.runs) else " (NOT CONVERGED)"


def _measure(
    plan: Plan,
    name: str,
    arguments: Sequence[str | Path],
    inputs: object = None,
    problem: Problem | None = None,
) -> Command:
    """In an empty folder. A `problem` has its draws kept as well."""

    def measure() -> Arrays:
        with tempfile.TemporaryDirectory(dir=plan.out) as folder:
            out = Path(folder)
            finished = run_measured([*SRBMODEL, *arguments, "--engine", plan.engine], out)
            if finished.status not in (0, NOT_CONVERGED):
                raise RuntimeError(f"srbmodel {arguments[0]} failed:\n{finished.output}")
            runs = [read_run(path.parent) for path in sorted(out.rglob("run.json"))]
            compared = compared_draws(problem, runs[0].parameters, runs[0].draws) if problem else {}
        costs = {key: np.array(getattr(finished, key)) for key in ("cpu_seconds", "peak_bytes")}
        return compared | costs | {"runs": np.array(json.dumps([run.info for run in runs]))}

    return Command(plan.remember(f"{name}-command", (inputs, source_digest()), measure))


def measure_fit(plan: Plan, config: Path, problem: Problem | None = None) -> Command:
    name = config.parent.name if config.is_relative_to(plan.out) else config.stem
    settings = plan.sizes.settings.get(load_config(config).model)
    config = _with_tables(config, settings) if settings else config
    data_dir: list[Any] = ["--data-dir", plan.data_dir.resolve()] if plan.data_dir else []
    text = config.read_text(encoding="utf-8")
    return _measure(plan, name, ["fit", config.resolve(), *data_dir, "--out", "run"], text, problem)


def measure_refit(plan: Plan) -> Command:
    """The first refit after installing also compiles, so the second counts."""
    arguments = ["refit", "--data", str(EXAMPLE), "--out", "run"]
    if not plan.smoke:
        _measure(plan, "first-refit", arguments)
    return _measure(plan, "refit", arguments)


def measure_demo(plan: Plan) -> Command:
    return _measure(plan, "demo", ["demo"])


def growth_row(plan: Plan, model: str) -> dict[str, str]:
    sizes = [measure_fit(plan, plan.simulated_config(model, n)) for n in (1, plan.sizes.growth)]
    return {
        "Model": model,
        "Places": "; ".join(f"{own.runs[0]['places']:,}{own.warning}" for own in sizes),
        "CPU seconds": "; ".join(_number(own.found["cpu_seconds"]) for own in sizes),
        "Peak memory, GB": "; ".join(f"{own.found['peak_bytes'] / 1e9:.1f}" for own in sizes),
    }


def _number(seconds: Any) -> str:
    return f"{seconds:,.0f}" if seconds >= 10 else f"{seconds:.1f}"


def _with_tables(config: Path, settings: Mapping[str, Mapping[str, Any]]) -> Path:
    """A copy beside a simulated world's config, with further tables."""
    lines = [config.read_text(encoding="utf-8")]
    for table, values in settings.items():
        lines += [f"[{table}]", *(f"{key} = {json.dumps(value)}" for key, value in values.items())]
    changed = config.with_name(f"{fingerprint(lines)[:8]}.toml")
    changed.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return changed
