"""Refits of invented groups whose truth is known, from clean ones to a ratio of 2.

The groups are not drawn from the model. Their inflation is added to the ratio, and not linearised;
the shared part of their natural ratio moves; their heights and timing follow no prior of ours; and
their births are binomial counts, which go through reading and screening.
"""

import tempfile
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from srbmodel.core.config import ReadOptions
from srbmodel.core.model import Update
from srbmodel.core.registry import with_changes
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.stanli_engine import StanliEngine
from srbmodel.inference.summaries import pooled
from srbmodel.models.births.model import MODEL
from srbmodel.models.births.quantities import girls_missing
from srbmodel.runs.earlier import shipped_world

YEARS = np.arange(1990, 2025)
PARENT = "IND"  # Large enough for all the groups, or their counts are refused.
HEIGHTS = {"none": (0, 0), "0.02-0.1": (0.02, 0.1), "0.1-0.4": (0.1, 0.4), "0.4-1": (0.4, 1)}
_KINDS = ("none", "none", "0.02-0.1", "0.02-0.1", "0.1-0.4", "0.4-1")
_SIZES = (2_000, 12_000, 80_000, 500_000)
_PARTICLES = 1000
_WHOLE = "the whole"


@dataclass(frozen=True)
class Job:
    number: int
    draws: int


def draw_groups(rng: np.random.Generator) -> pd.DataFrame:
    """A row for each group and year: its counts, and the truth behind them."""
    world = shipped_world("births")
    known = world.inputs.covariates.sel(place=PARENT)
    rho, step = (float(world.parameters[name].median()) for name in ("rho", "sigma_eps"))
    half = step / np.sqrt(2 * (1 - rho**2))
    level = rng.normal(known["log_baseline_mean"], known["log_baseline_sd"]) + _path(rho, half, rng)
    start, phases = rng.uniform(1985, 2005), rng.uniform([5, 2, 10], [15, 12, 30])
    groups = []
    for number, kind in enumerate(_KINDS):
        corners = np.cumsum([rng.normal(start, 3), *phases * rng.lognormal(0, 0.25, 3)])
        trapezoid = rng.uniform(*HEIGHTS[kind]) * np.interp(YEARS, corners, [0, 1, 1, 0])
        natural = np.exp(level + _path(rho, half, rng))
        srb = natural + trapezoid * (1 + _path(0.8, 0.2, rng))
        births = int(np.exp(rng.uniform(*np.log([_SIZES[0], _SIZES[-1]]))))
        boys = rng.binomial(births, srb / (1 + srb), len(YEARS))
        counts = {"part": f"g{number}", "year": YEARS, "boys": boys, "girls": births - boys}
        missing = births / (1 + srb) * (srb / natural - 1)
        groups.append(pd.DataFrame(counts).assign(srb=srb, missing=missing, kind=kind, size=births))
    return pd.concat(groups).assign(country=PARENT)


def _path(rho: float, sd: float, rng: np.random.Generator) -> np.ndarray:
    covariance = sd**2 * rho ** np.abs(YEARS[:, None] - YEARS)
    return np.linalg.cholesky(covariance) @ rng.standard_normal(len(YEARS))


def fit_groups(job: Job) -> pd.DataFrame:
    """For each group and the whole: where the truth lies among the draws."""
    truth, world = draw_groups(np.random.default_rng([13, job.number])), shipped_world("births")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.csv"
        truth[["country", "part", "year", "boys", "girls"]].to_csv(path, index=False)
        plan = MODEL.plan_refit(world, Update({"observations": path}, ReadOptions(by=("part",))))
    config = with_changes(plan.config, inflation={"particles": _PARTICLES})
    inputs = MODEL.prepare(plan.tables, config)
    sampler = Sampler(StanliEngine(), job.number, 2, draws=job.draws, extensions=0, cores=1)
    posterior = MODEL.fit(inputs, config, sampler, world.parameters)

    draws, births, rows = posterior.draws, inputs.covariates["births"], []
    counted = births.notnull().all("place").sel(year=YEARS).values
    missing = {
        code: pooled(girls_missing(draws, births, [code]).sel(year=YEARS[counted])).sum(axis=0)
        for code in inputs.places.index
    }
    total, true_total = (
        sum(missing.values()),
        truth["missing"][truth["year"].isin(YEARS[counted])].sum(),
    )
    for code, part in inputs.places["group"].items():
        own, srb = truth[truth["part"] == part], pooled(draws["srb"].sel(place=code, year=YEARS))
        lower, upper = np.quantile(srb, [0.025, 0.975], axis=1)
        rows.append(
            own.iloc[0][["kind", "size"]].to_dict()
            | _judged(missing[code], own["missing"][counted].sum())
            | {
                "ratio_covered": own["srb"].between(lower, upper).mean(),
                "named": bool(draws["reported"].sel(risk_place=code)),
                "screened": (inputs.excluded["place"] == code).sum(),
            }
        )
    rows.append({"kind": _WHOLE} | _judged(np.asarray(total), true_total))
    return pd.DataFrame(rows).assign(parent=job.number, few_particles=bool(posterior.problems))


def _judged(draws: np.ndarray, truth: float) -> dict[str, float]:
    lower, low, median, high, upper = np.quantile(draws, [0.025, 0.1, 0.5, 0.9, 0.975])
    return {
        "covered": float(lower <= truth <= upper),
        "covered_80": float(low <= truth <= high),
        "estimate": median,
        "truth": truth,
    }


def summary(groups: pd.DataFrame) -> pd.DataFrame:
    inflated = groups[~groups["kind"].isin(["none", _WHOLE])]
    sections = {f"Height {kind}": groups[groups["kind"] == kind] for kind in HEIGHTS}
    for (low, high), (_, own) in zip(
        pairwise(_SIZES),
        inflated.groupby(pd.cut(inflated["size"], _SIZES, include_lowest=True), observed=False),
        strict=True,
    ):
        sections[f"Inflated, {low:,}-{high:,} births"] = own
    sections["The whole"] = groups[groups["kind"] == _WHOLE]

    def share(values: pd.Series) -> str:
        return f"{values.astype(float).mean():.1%}" if values.notna().any() else ""

    return pd.DataFrame(
        {
            "Groups": name,
            "Number": len(own),
            "Named": share(own["named"]),
            "Ratios in 95%": share(own["ratio_covered"]),
            "Missing births in 95%": share(own["covered"]),
            "In 80%": share(own["covered_80"]),
            "Medians over truth": f"{own['estimate'].sum() / own['truth'].sum():.2f}"
            if own["truth"].sum() > 0
            else "",
        }
        for name, own in sections.items()
    )
