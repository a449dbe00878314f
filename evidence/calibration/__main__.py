"""Calibrate the models, and print the tables of docs/calibration.md."""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from evidence import driver
from evidence.calibration import groups, rough_worlds, short_cuts
from evidence.calibration.births import (
    baseline_world,
    certain_inflation_world,
    inflation_world,
    refit_world,
    register_world,
    robust_baseline_world,
    robust_inflation_world,
)
from evidence.calibration.districts import district_world
from evidence.calibration.figure import save_figure
from evidence.calibration.mortality import mortality_world
from evidence.calibration.study import Study
from evidence.markdown import markdown_table
from srbmodel.inference.jobs import Executor, source_digest

WORLDS = {
    "M1": baseline_world,
    "M2": inflation_world,
    "mortality": mortality_world,
    "registers": register_world,
    "robust-M1": robust_baseline_world,
    "robust-M2": robust_inflation_world,
    "2016": certain_inflation_world,
    "refit": refit_world,
    "districts": district_world,
}
SHORT_CUTS = "short-cuts"
ROUGH = "rough-worlds"
GROUPS = "groups"
PARTS = (*WORLDS, SHORT_CUTS, ROUGH, GROUPS)


@dataclass(frozen=True)
class Effort:
    replicates: int
    controls: int
    staged_worlds: int
    known_worlds: int
    draws: int
    literal_warmup: int
    rough_worlds: int


FULL = Effort(
    200, 30, staged_worlds=12, known_worlds=4, draws=1000, literal_warmup=60, rough_worlds=4
)
SMOKE = Effort(2, 1, staged_worlds=1, known_worlds=1, draws=10, literal_warmup=1, rough_worlds=1)


def calibrate(names: list[str], effort: Effort, executor: Executor, out: Path) -> list[Study]:
    studies = []
    for name in names:
        for count, is_control in ((effort.replicates, False), (effort.controls, True)):
            study = Study.run(name, WORLDS[name], count, is_control, executor)
            stem = f"calibration-{study.name.lower().replace(' ', '-')}"
            study.ranks.to_csv(out / f"{stem}.csv", index=False)
            save_figure(study, out / f"{stem}.png")
            studies.append(study)
    print(markdown_table(pd.DataFrame(study.summary() for study in studies)))
    print(markdown_table(pd.DataFrame(study.convergence() for study in studies)))
    return studies


def measure_short_cuts(effort: Effort, executor: Executor, out: Path) -> None:
    kinds = (("Staged", False, effort.staged_worlds), ("Known", True, effort.known_worlds))
    jobs = {
        f"{kind} {number}": short_cuts.Job(number, is_known, effort.draws, effort.literal_warmup)
        for kind, is_known, count in kinds
        for number in range(1, count + 1)
    }
    worlds = executor.map(short_cuts.compare, jobs, "Short cuts")
    cells = pd.concat({name: world.cells for name, world in worlds.items()}, names=["world"])
    cells.droplevel(1).to_csv(out / "short-cuts.csv")
    print(markdown_table(short_cuts.cost_table(cells)))
    print(
        markdown_table(pd.DataFrame({"World": name, **world.fit} for name, world in worlds.items()))
    )


def measure_rough_worlds(effort: Effort, executor: Executor, out: Path) -> None:
    kinds = rough_worlds.KINDS if effort.rough_worlds > 1 else ("two humps",)
    jobs = {
        f"{kind} {number} {variant}": rough_worlds.Job(kind, number, variant, effort.draws // 2)
        for kind in kinds
        # The model's own worlds judge the intervals of missing births, which takes more places.
        for number in range(1, effort.rough_worlds * (3 if kind == rough_worlds.OWN else 1) + 1)
        for variant in (("robust",) if kind == rough_worlds.OWN else ("robust", "2021"))
    }
    places = pd.concat(executor.map(rough_worlds.fit_world, jobs, "Rough worlds").values())
    places.to_csv(out / "rough-worlds.csv")
    print(markdown_table(rough_worlds.summary(places)))


def measure_groups(effort: Effort, executor: Executor, out: Path) -> None:
    parents = range(1, max(effort.replicates * 2 // 5, 1) + 1)
    jobs = {f"groups {n}": groups.Job(n, max(effort.draws // 4, 10)) for n in parents}
    fitted = pd.concat(executor.map(groups.fit_groups, jobs, "Groups").values())
    fitted.to_csv(out / "groups.csv", index=False)
    print(markdown_table(groups.summary(fitted)))


def main(arguments: argparse.Namespace) -> str | None:
    chosen, effort, out = arguments.part or PARTS, SMOKE if arguments.smoke else FULL, arguments.out
    if arguments.worlds:
        effort = replace(effort, replicates=arguments.worlds)
    executor = Executor(out / "fits" / source_digest(Path(__file__).parent), arguments.scheduler)
    names = [name for name in WORLDS if name in chosen]
    studies = calibrate(names, effort, executor, out) if names else []
    if SHORT_CUTS in chosen:
        measure_short_cuts(effort, executor, out)
    if ROUGH in chosen:
        measure_rough_worlds(effort, executor, out)
    if GROUPS in chosen:
        measure_groups(effort, executor, out)
    surprises = [study.name for study in studies if not study.is_as_expected]
    return f"Calibration failed: see {', '.join(surprises)}." if surprises else None


if __name__ == "__main__":
    parser = driver.make_parser("calibration", __doc__)
    parser.add_argument("--part", choices=PARTS, action="append", help="only this; repeatable")
    parser.add_argument("--worlds", type=int, help="how many to rank in each part; by default 200")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    driver.run(parser, main)
