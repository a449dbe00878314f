"""Fit the demo's worlds on both engines under many seeds: convergence, times and agreement."""

import argparse
import json
import os
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import srbmodel
from evidence import driver
from evidence.markdown import markdown_table
from srbmodel.core.errors import InputError
from srbmodel.inference.sampler import choose_engine

MODELS, ENGINES = ("births", "mortality"), ("stanli", "cmdstan")
_FALSE_ALARM = 0.01  # The chance that any number of a table is flagged when the engines agree.
_NEGLIGIBLE = 0.05  # Of a 95% interval's width, or a fifth of a standard deviation.
_SMOKE = "[sampling]\nchains = 2\ndraws = 20\nplace_draws = 20\n"


def measure(config: Path, engine: str, seed: int, out: Path) -> dict:
    """One fit's diagnostics, times and medians. They are kept at `out`, and the run is not."""
    kept = out.with_suffix(".json")
    if not kept.exists():
        started = sum(os.times()[:4])  # CmdStan's processes count too.
        run = srbmodel.fit(config, out, engine=engine, seed=seed, force=True)
        found = {**run.info, "cpu_seconds": sum(os.times()[:4]) - started}
        for name in ("parameters", "estimates"):
            table = run.tables[name]
            found[name] = [table["median"].tolist(), (table["upper"] - table["lower"]).tolist()]
        kept.write_text(json.dumps(found), encoding="utf-8")
        shutil.rmtree(out)
    return json.loads(kept.read_text(encoding="utf-8"))


def gaps(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between two sets (seed, median or width, number): in standard errors, and in widths."""
    medians = np.array([first[:, 0], second[:, 0]])
    width = np.mean([first[:, 1], second[:, 1]], axis=(0, 1))
    error = np.sqrt(medians.var(axis=1, ddof=1).sum(axis=0) / len(first))
    varies = (width > 0) & (error > 0)
    gap = np.abs(np.subtract(*medians.mean(axis=1)))[varies]
    return gap / error[varies], gap / width[varies]


def _summary(model: str, engine: str, fits: list[dict]) -> dict[str, object]:
    table = pd.DataFrame(fits)
    cpu = table["cpu_seconds"]
    return {
        "Model": model,
        "Engine": engine,
        "Converged": f"{table['converged'].sum()} of {len(table)}",
        "Worst R-hat": f"{table['max_rhat'].max():.3f}",
        "Least ESS": f"{table['min_ess'].min():,.0f}",
        "CPU seconds, median": f"{cpu.median():.0f}",
        "Their range": f"{cpu.min():.0f} to {cpu.max():.0f}",
    }


def agreement(model: str, table: str, by_engine: list[list[dict]]) -> dict[str, object]:
    first, second = (np.array([fit[table] for fit in fits]) for fits in by_engine)
    errors, widths = gaps(first, second)
    most_errors = stats.t.isf(_FALSE_ALARM / 2 / len(errors), 2 * len(first) - 2)
    varies = second[:, 1].min(axis=0) > 0
    ratio = first[:, 1, varies].mean(axis=0) / second[:, 1, varies].mean(axis=0)
    return {
        "Model": model,
        "Table": table,
        "Numbers": f"{len(errors):,}",
        "Largest gap, in errors": f"{errors.max():.1f}",
        "In interval widths": f"{widths.max():.3f}",
        "Ratio of widths": f"{ratio.min():.2f} to {ratio.max():.2f}",
        "Disagree": int(((errors > most_errors) | (widths > _NEGLIGIBLE)).sum()),
    }


def work(arguments: argparse.Namespace) -> str | None:
    if arguments.seeds < 2:
        raise InputError("--seeds must be at least 2, or a gap has no standard error")
    choose_engine("cmdstan")  # Refuse before any work.
    seeds = range(1, 3 if arguments.smoke else arguments.seeds + 1)
    summaries, agreements, unconverged = [], [], 0
    for model in MODELS:
        config = demo_config(model, arguments.out, arguments.smoke)
        fits: dict[str, list[dict]] = {engine: [] for engine in ENGINES}
        for seed, engine in product(seeds, ENGINES):
            out = arguments.out / f"{model}-{engine}-{seed}"
            fits[engine].append(measure(config, engine, seed, out))
            unconverged += not fits[engine][-1]["converged"]
        summaries += [_summary(model, engine, own) for engine, own in fits.items()]
        agreements += [agreement(model, t, [*fits.values()]) for t in ("parameters", "estimates")]
    print(*(markdown_table(pd.DataFrame(rows)) for rows in (summaries, agreements)), sep="\n")
    if unconverged:
        return f"{unconverged} fits did not converge"
    return "The engines disagree" if any(row["Disagree"] for row in agreements) else None


def demo_config(model: str, folder: Path, smoke: bool = False) -> Path:
    """The demo's config, without figures."""
    config = srbmodel.simulate(model, folder / model, force=True)
    with config.open("a", encoding="utf-8") as file:
        file.write(f'\n[output]\nfigures = "none"\n{_SMOKE if smoke else ""}')
    return config


if __name__ == "__main__":
    parser = driver.make_parser("engines", __doc__)
    parser.add_argument("--seeds", type=int, default=5, help="how many; at least 2")
    driver.run(parser, work)
