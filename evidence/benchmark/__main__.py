"""Measure our speed, beside JAGS and as the data grow, and print the tables of docs/speed.md."""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from evidence import driver
from evidence.benchmark import commands, comparison, references
from evidence.benchmark.jags import find_jags
from evidence.benchmark.plan import Plan
from evidence.markdown import markdown_table
from srbmodel.core.registry import MODELS

PARTS = ("refit", "demo", "real", "simulated", "growth", "no-risk", "references")
# The demo has no smaller size, and the references need CmdStan and nutpie.
_SMOKE_PARTS = ("refit", "real", "growth", "no-risk")


def print_rows(rows: Sequence[Mapping[str, str]]) -> None:
    if rows:
        print(markdown_table(pd.DataFrame(rows)), flush=True)


def command_rows(
    plan: Plan, parts: Sequence[str], models: Sequence[str]
) -> Iterator[dict[str, str]]:
    if "refit" in parts:
        yield commands.measure_refit(plan).row("A refit of one country")
    if "demo" in parts:
        yield commands.measure_demo(plan).row("The demo")
    for model in models if "real" in parts else ():
        yield commands.measure_fit(plan, plan.real_config(model)).row(f"World {model}")
    for model in models if "simulated" in parts else ():
        yield commands.measure_fit(plan, plan.simulated_config(model)).row(f"Simulated {model}")


def main(arguments: argparse.Namespace) -> None:
    plan = Plan(arguments.out, arguments.data_dir, arguments.smoke)
    parts = arguments.part or (_SMOKE_PARTS if plan.smoke else PARTS)
    models, samplers = arguments.model or list(MODELS), arguments.sampler or [*references.SAMPLERS]
    if "no-risk" in parts:
        find_jags()
    if "references" in parts:
        references.check_samplers(samplers)

    print_rows(list(command_rows(plan, parts, models)))
    print_rows([commands.growth_row(plan, model) for model in models if "growth" in parts])
    leads, verdict = [], ""
    if "no-risk" in parts:
        row, verdict = comparison.compare(plan)
        leads.append(row)
    for model in models if "references" in parts else ():
        leads += references.rows(plan, model, samplers)
    print_rows(leads)
    print(verdict)


if __name__ == "__main__":
    parser = driver.make_parser("benchmark", __doc__)
    parser.add_argument("--data-dir", type=Path, help="a local copy of the open sources")
    for name, choices in {"part": PARTS, "model": MODELS, "sampler": references.SAMPLERS}.items():
        parser.add_argument(
            f"--{name}", choices=list(choices), action="append", help="only this; repeatable"
        )
    driver.run(parser, main, logger="evidence")
