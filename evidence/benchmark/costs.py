"""Where the whole command's time goes, and how time and memory grow with the data."""

from collections.abc import Iterator

from evidence.benchmark.commands import Command, measure_command
from evidence.benchmark.gradients import measure_gradients
from evidence.benchmark.plan import Plan


def time_row(title: str, command: Command) -> dict[str, str]:
    shares = [command.share_not_sampling(clock) for clock in ("cpu_seconds", "seconds")]
    cpu, elapsed = (f"{share:.0%}" for share in shares)
    return {
        "Command": title,
        **{part.capitalize(): f"{seconds:.1f}" for part, seconds in command.parts().items()},
        "CPU seconds": f"{command.found['cpu_seconds']:.0f}",
        "Not sampling": cpu,
        "Elapsed seconds": f"{command.found['seconds']:.0f}",
        "Not sampling, elapsed": elapsed,
        "Converged": "yes" if command.info["converged"] else "no",
    }


def _growth_figures(command: Command) -> dict[str, float]:
    return {
        "places": command.info["places"],
        "observations": command.info["observations"],
        "whole command, CPU s": float(command.found["cpu_seconds"]),
        "post-processing, CPU s": command.post_processing_seconds,
        "peak memory, GB": float(command.found["peak_bytes"]) / 1e9,
    }


def gradient_rows(plan: Plan, model: str) -> Iterator[dict[str, str]]:
    """The third size shows the growth once neither world fits in the processor's cache."""
    sizes = (1, plan.sizes.growth, 2 * plan.sizes.growth)
    small, large, double = (measure_gradients(plan, plan.simulated_config(model, n)) for n in sizes)
    for stage in [stage for stage in small if stage in large and stage in double]:
        yield {
            "Gradient": stage,
            "Papers' size, ms": _number(1000 * small[stage]),
            "Large, ms": _number(1000 * large[stage]),
            "Growth": f"{large[stage] / small[stage]:.1f}x",
            "Twice as large again, ms": _number(1000 * double[stage]),
            "Further growth": f"{double[stage] / large[stage]:.1f}x",
        }


def growth_rows(plan: Plan, model: str) -> Iterator[dict[str, str]]:
    configs = (plan.simulated_config(model, times, "robust") for times in (1, plan.sizes.growth))
    commands = [measure_command(plan, config) for config in configs]
    small, large = (_growth_figures(command) for command in commands)
    for name in small:
        yield {
            "Model": model,
            "Measure": name,
            "Papers' size": _number(small[name]),
            "Large": _number(large[name]),
            "Growth": f"{large[name] / small[name]:.1f}x",
        }
    verdicts = ["yes" if command.info["converged"] else "no" for command in commands]
    sizes = dict(zip(("Papers' size", "Large"), verdicts, strict=True))
    yield {"Model": model, "Measure": "converged", **sizes, "Growth": ""}


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
