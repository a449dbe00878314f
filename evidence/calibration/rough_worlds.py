"""Whole fits of worlds that break the births model's assumptions, and of worlds that keep them.

`python -m evidence.calibration.rough_worlds KIND...` judges one world of each kind.
"""

import argparse
import time
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from evidence.markdown import markdown_table
from srbmodel.api.fit import fit_and_store
from srbmodel.core.inputs import Inputs
from srbmodel.demography.rows import CHILDREN, model_year
from srbmodel.inference.summaries import SAMPLE
from srbmodel.models.births.config import default_config
from srbmodel.models.births.simulate import invent_design, simulate, typical_parameters

OWN = "as the model"
LASTING = "lasting errors"
NOISY = "noisy registers, bad years"
KINDS = (OWN, "rounded", "two humps", "drifting registers", "miscounted censuses", LASTING, NOISY)
_PLACES, _NOISY_PLACES, _AT_RISK_SHARE, _FIRST_YEAR = 32, 60, 0.4, 1970


@dataclass(frozen=True)
class Job:
    """Without `draws`, the fit has the default settings."""

    kind: str
    number: int
    variant: str = "robust"
    draws: int | None = None


def draw_world(kind: str, rng: np.random.Generator) -> tuple[Inputs, xr.Dataset]:
    """Rough worlds start from the 2021 model, so that only their own flaws are added.

    LASTING has all at once: no trapezoids, drifting registers and miscounted censuses.
    """
    config = default_config(variant="robust" if kind == OWN else "2021")
    design = invent_design(_NOISY_PLACES if kind == NOISY else _PLACES, rng, _AT_RISK_SHARE)
    inputs, truth = simulate(typical_parameters(design, config), design, config, rng)
    rows = inputs.observations
    if kind in ("rounded", "two humps", LASTING):
        share = {"rounded": 0, "two humps": 1, LASTING: 0.5}[kind]
        usual, truth = truth, _reshaped(truth, rng.random(truth.sizes["place"]) < share)
        rows = rows.assign(srb=rows["srb"] * true_ratios(rows, truth) / true_ratios(rows, usual))
    if kind in ("drifting registers", LASTING):
        rows = _with_drift(rows, inputs.places, rng)
    if kind in ("miscounted censuses", LASTING):
        rows = _with_censuses(rows, truth, inputs.covariates["births"], rng)
    if kind == NOISY:
        rows = _with_noise(rows, rng)
    return replace(inputs, observations=rows), truth


def true_ratios(rows: pd.DataFrame, truth: xr.Dataset) -> np.ndarray:
    """The mean over each row's years."""
    srb, years = truth["srb"].sel(place=rows["place"].to_numpy()), truth["year"].values
    within = (rows[["year_from"]].to_numpy() <= years) & (years <= rows[["year_to"]].to_numpy())
    return (srb.transpose("place", "year").values * within).sum(axis=1) / within.sum(axis=1)


def _reshaped(truth: xr.Dataset, has_two_humps: np.ndarray) -> xr.Dataset:
    length = truth["rise"] + truth["flat"] + truth["fall"]
    elapsed = ((truth["year"] - truth["start"]) / length).clip(0, 1)
    one = np.sin(np.pi * elapsed) ** 2
    two = 0.5 * one + 0.7 * np.sin(2 * np.pi * elapsed) ** 2
    shape = two.where(xr.DataArray(has_two_humps, dims="place"), one)
    inflation = (truth["height"] * shape).where(truth["inflated"], 0).transpose("place", "year")
    return truth.assign(srb=truth["srb"] - truth["inflation"] + inflation, inflation=inflation)


def _with_drift(rows: pd.DataFrame, places: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Half of the registers not at risk are complete. The others err in slow waves, no AR(1)."""
    count, place = len(places), places.index.get_indexer(rows["place"])
    is_register = (rows["source_type"] == "VR").to_numpy()
    complete = is_register & (~places["at_risk"].to_numpy() & (rng.random(count) < 0.5))[place]
    period, phase = rng.uniform(30, 150, (2, count)), rng.random((2, count))
    waves = np.sin(2 * np.pi * (rows["year"].to_numpy() / period[:, place] + phase[:, place]))
    drift = rng.exponential(0.009, count)[place] * waves.sum(axis=0) * ~complete
    error = np.where(is_register, drift, rng.normal(0, 0.012, count)[place])
    return rows.assign(srb=rows["srb"] * np.exp(error), complete=complete)


def _with_censuses(
    rows: pd.DataFrame, truth: xr.Dataset, births: xr.DataArray, rng: np.random.Generator
) -> pd.DataFrame:
    """Half of the places count their children every ten years. One census in ten is far off.

    The censuses of a place share part of their error, whether they count births or children.
    """
    places = rows["place"].unique()
    children = pd.DataFrame(
        {"place": place, "year_from": year - 14, "year_to": year, "collected": year}
        for place in rng.permutation(places)[: len(places) // 2]
        for year in range(rng.integers(1970, 2011), 2023, 10)
    )
    children = children.assign(
        year=model_year(children["year_from"], children["year_to"]),
        se_log=2 / np.sqrt(15 * births.mean("year").sel(place=children["place"].to_numpy()).values),
        source_type=CHILDREN,
        series="Children in censuses",
        derived=True,
        file="",
        row=len(rows) + 2 + children.index,
        **({"complete": False} if "complete" in rows else {}),
    )
    rows = pd.concat([rows, children], ignore_index=True)
    shared = pd.Series(0.004 * rng.standard_t(3, len(places)), places)[rows["place"]].to_numpy()
    own = np.where(rng.random(len(rows)) < 0.1, 0.06, 0.004)
    counted = true_ratios(rows, truth) * np.exp(rng.normal(shared, np.hypot(rows["se_log"], own)))
    srb = rows["srb"].mask(rows["source_type"].isin(["Census", CHILDREN]), counted)
    return rows.assign(srb=srb).sort_values(["place", "year"], kind="stable", ignore_index=True)


def _with_noise(rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Every register is noisy, and every other one has a year that is far off."""
    error = pd.Series(0.0, rows.index)
    for number, (_, register) in enumerate(rows[rows["source_type"] == "VR"].groupby("place")):
        error[register.index] = rng.normal(0, rng.uniform(0.005, 0.025), len(register))
        if number % 2:
            error[rng.choice(register.index)] += rng.uniform(0.04, 0.15) * rng.choice([-1, 1])
    return rows.assign(srb=rows["srb"] * np.exp(error))


def fit_world(job: Job) -> pd.DataFrame:
    """For each observed place, how the 95% intervals fare from 1970 to its last row."""
    inputs, truth = draw_world(job.kind, np.random.default_rng([job.number, KINDS.index(job.kind)]))
    if job.variant != "robust":
        rows = inputs.observations
        inputs = replace(inputs, observations=rows[rows["source_type"] != CHILDREN])
    sampling = {"cores": 1}
    if job.draws:
        sampling |= {"chains": 2, "draws": max(job.draws, 10), "extensions": 0}
    config = default_config(variant=job.variant, seed=job.number, simulated=True, sampling=sampling)
    run = fit_and_store(inputs, config, None, time.perf_counter())
    draws, named = run.draws, run.tables["inflation"].query("reported")["place"].tolist()

    places = []
    for place, last in inputs.observations.groupby("place")["year_to"].max().items():
        cells = {"place": place, "year": np.arange(_FIRST_YEAR, last + 1)}
        true, srb = truth.sel(cells), draws["srb"].sel(cells)
        births, added = inputs.covariates["births"].sel(cells), 0 * srb
        if place in draws["risk_place"]:
            added = draws["inflation"].sel(risk_place=place, year=cells["year"])
        missing = _missing(srb, added, births), _missing(true["srb"], true["inflation"], births)
        places.append(
            {
                "place": place,
                "years": srb.sizes["year"],
                "years_held": _holds(srb, true["srb"]).sum().item(),
                "inflated": bool(true["inflation"].any()),
                "at_risk": inputs.places.at[place, "at_risk"],
                "missing_held": _holds(*missing).item(),
                "named": place in named,
            }
        )
    return pd.DataFrame(places).assign(
        kind=job.kind, variant=job.variant, world=job.number, converged=run.converged
    )


def _missing(srb: xr.DataArray, inflation: xr.DataArray, births: xr.DataArray) -> xr.DataArray:
    return (births / (1 + srb) * inflation / (srb - inflation)).sum("year")


def _holds(draws: xr.DataArray, truth: xr.DataArray) -> xr.DataArray:
    lower, upper = draws.quantile([0.025, 0.975], SAMPLE).drop_vars("quantile")
    return (lower <= truth) & (truth <= upper)


def _share_held(places: pd.DataFrame) -> float:
    return places["years_held"].sum() / max(places["years"].sum(), 1)


def faults(places: pd.DataFrame) -> list[str]:
    """Where the fits of some worlds, taken together, fall short of honest intervals."""
    ratios, missing = _share_held(places), places.loc[places["at_risk"], "missing_held"].mean()
    wrongly_named = (places["named"] & ~places["inflated"]).sum()
    checks = {
        f"{ratios:.1%} of true ratios are held, not 92-98%": 0.92 <= ratios <= 0.98,
        f"{missing:.0%} of true missing births are held, under 90%": missing >= 0.9,
        f"{wrongly_named} clean places are named": not wrongly_named,
        "a fit has not converged": places["converged"].all(),
    }
    return [fault for fault, is_met in checks.items() if not is_met]


def summary(places: pd.DataFrame) -> pd.DataFrame:
    def count(flags: pd.Series) -> str:
        return f"{flags.sum()} of {len(flags)}"

    return pd.DataFrame(
        {
            "World": kind,
            "Variant": variant,
            "True ratios held": f"{_share_held(own):.1%}",
            "In inflated places": f"{_share_held(own[own['inflated']]):.1%}",
            "Missing births held, places at risk": count(own.loc[own["at_risk"], "missing_held"]),
            "Inflated places named": count(own.loc[own["inflated"], "named"]),
            "Clean places named": count(own.loc[~own["inflated"], "named"]),
            "Converged": count(own.groupby("world")["converged"].all()),
        }
        for (kind, variant), own in places.groupby(["kind", "variant"], sort=False)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="+", choices=KINDS)
    parser.add_argument("--worlds", type=int, default=1, help="how many of each kind")
    parser.add_argument("--draws", type=int, help="a short fit, instead of the default settings")
    asked = parser.parse_args()
    cases = product(asked.kinds, range(1, asked.worlds + 1))
    fitted = pd.concat(fit_world(Job(kind, n, draws=asked.draws)) for kind, n in cases)
    print(markdown_table(summary(fitted)))
    raise SystemExit("; ".join(faults(fitted)) or None)
