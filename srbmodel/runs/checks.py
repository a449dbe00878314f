"""Tabulate a fit and judge it: its convergence, and each estimate against its place's rows."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from srbmodel.core.config import RunConfig
from srbmodel.core.inputs import Inputs
from srbmodel.core.model import Posterior
from srbmodel.core.registry import model_of
from srbmodel.inference import summaries
from srbmodel.inference.engine import Arrays
from srbmodel.inference.priors import Prior, Priors, flatten
from srbmodel.inference.summaries import SAMPLE, summarise

_ARVIZ_NAMES = {
    "lp__": "lp",
    "divergent__": "diverging",
    "n_leapfrog__": "n_steps",
    "treedepth__": "tree_depth",
    "energy__": "energy",
}
TABLE = "disagreements"
COLUMN = "against_data"
_CHANCE = 0.002
# On the log scale, so about half a boy per 100 girls. Huge registers could show less.
_LEAST_GAP = 0.005
_SHORTEST_RUN = 3
_COLUMNS = ["place", "name", "age", "kind", "year_from", "year_to", "rows", "observed", "estimate"]


def tabulated(
    posterior: Posterior, inputs: Inputs, config: RunConfig, *, is_refit: bool
) -> dict[str, pd.DataFrame]:
    """The model's own tables, and those that every run has."""
    tables = model_of(config).tabulate(posterior, inputs, config)
    if is_refit and "whole" not in inputs.places:
        # A few refitted places add up neither to their region nor to the world.
        tables = {name: _of_places(table, inputs) for name, table in tables.items()}
    return checked(tables, config.output.level) | {
        "parameters": parameter_table(
            posterior.parameters, config.output.level, posterior.inherited
        ),
        "excluded": inputs.excluded,
    }


def _of_places(table: pd.DataFrame, inputs: Inputs) -> pd.DataFrame:
    return table[table["place"].isin(inputs.places.index)] if "place" in table else table


def stored_priors(table: pd.DataFrame) -> Priors:
    """From inputs/priors.csv, which has each element's prior but not their families."""
    rows: Mapping[str, Any] = table.set_index("parameter").to_dict("index")
    given = {name: {k: v for k, v in row.items() if pd.notna(v)} for name, row in rows.items()}
    return Priors({}, {name: Prior(**fields) for name, fields in given.items()})


def parameter_table(
    parameters: xr.Dataset, level: float, inherited: Sequence[str] = ()
) -> pd.DataFrame:
    """A row per hyperparameter. A fixed one has no diagnostics, and nor has an inherited one."""
    flat = flatten(parameters)
    table = summarise(flat, level, rhat=False)
    is_inherited = table["parameter"].str.partition("[")[0].isin(inherited).to_numpy()
    table = table.assign(**summaries.diagnose(np.where(is_inherited, 0, flat.values)))
    return table.assign(inherited=is_inherited) if inherited else table


def sample_stats(fits: Mapping[str, Arrays], like: xr.Dataset) -> xr.Dataset:
    """The statistics of each sampled stage, under ArviZ's names."""
    coords = {name: like[name].values for name in SAMPLE}
    statistics = xr.Dataset(coords={**coords, "stage": np.array(list(fits), dtype=str)})
    for stan_name, name in _ARVIZ_NAMES.items():
        values = np.empty([*(like.sizes[dimension] for dimension in SAMPLE), len(fits)])
        for stage, fit in enumerate(fits.values()):
            values[..., stage] = fit[stan_name]
        statistics[name] = ((*SAMPLE, "stage"), values)
    return statistics.assign(diverging=statistics["diverging"] > 0)


def judge(
    tables: Mapping[str, pd.DataFrame], divergences: int, other_problems: list[str]
) -> dict[str, Any]:
    """The convergence keys of run.json. Every `rhat` of this fit's own draws is judged."""
    parameters = tables["parameters"].dropna(subset="rhat").set_index("parameter")
    if "inherited" in parameters:
        parameters = parameters[~parameters["inherited"]]
    reported = pd.Series(
        {name: t["rhat"].max() for name, t in tables.items() if "rhat" in t},
        dtype=float,
    ).drop("parameters")
    rhat, ess = parameters["rhat"], parameters["ess_bulk"]

    problems = list(other_problems)
    if rhat.max() > summaries.MAX_PARAMETER_RHAT:
        limit = summaries.MAX_PARAMETER_RHAT
        problems.append(f"R-hat of {rhat.idxmax()} is {rhat.max():.3f} (limit {limit})")
    if ess.min() < summaries.MIN_BULK_ESS:
        needed = summaries.MIN_BULK_ESS
        problems.append(f"{ess.idxmin()} has {ess.min():.0f} effective draws (needs {needed})")
    if reported.max() > summaries.MAX_REPORTED_RHAT:
        limit = summaries.MAX_REPORTED_RHAT
        problems.append(
            f"R-hat in {reported.idxmax()}.csv reaches {reported.max():.3f} (limit {limit})"
        )
    if divergences:
        problems.append(f"divergent transitions: {divergences}")
    return {
        "converged": not problems,
        "problems": problems,
        "max_rhat": _plain(rhat.max()),
        "min_ess": _plain(ess.min()),
        "max_reported_rhat": _plain(reported.max()),
        "divergences": divergences,
    }


def _plain(value: float) -> float | None:
    """JSON has neither NaN nor infinity."""
    return None if np.isnan(value) else float(min(value, np.finfo(float).max))


def checked(tables: Mapping[str, pd.DataFrame], level: float) -> dict[str, pd.DataFrame]:
    """The tables with their warnings, and the disagreements as one more."""
    found = disagreements(tables, level)
    return {
        name: with_warnings(table, found) if {"place", "evidence"} <= set(table) else table
        for name, table in tables.items()
    } | {TABLE: found}


def disagreements(tables: Mapping[str, pd.DataFrame], level: float) -> pd.DataFrame:
    """A row for each run of observations `above` or `below` the estimate, and each `outlier`."""
    estimates, residuals = tables["estimates"], tables["residuals"]
    if "quantity" in estimates:
        estimates = estimates[estimates["quantity"] == "ratio"]
    series = [key for key in ("place", "age") if key in estimates]
    fitted = estimates[[*series, "year", "name", "median"]].rename(columns={"median": "estimate"})
    rows = residuals.merge(fitted, on=[*series, "year"])
    spread = np.log(rows["upper"] / rows["lower"]) / (2 * special.ndtri((1 + level) / 2))
    # A source's lasting error is part of the fit, so it is no disagreement.
    lasting = np.nan_to_num(rows.get("source_error", 0))
    rows = rows.assign(gap=np.log(rows["observed"] / rows["estimate"]) - lasting, weight=spread**-2)

    found = []
    year, gap, weight = rows[["year", "gap", "weight"]].to_numpy(float).T
    is_unexplained = rows["unexplained"].to_numpy(bool)
    for own in sorted(rows.groupby(series).indices.values(), key=min):
        is_outlier = is_unexplained[own]
        for kind, is_within in _runs(year[own], gap[own], weight[own]):
            found.append(_summary(kind, rows.iloc[own[is_within]]))
            is_outlier &= ~is_within
        found += [_summary("outlier", rows.iloc[[row]]) for row in own[is_outlier]]
    return pd.DataFrame(found, columns=[key for key in _COLUMNS if key != "age" or key in series])


def _runs(
    year: np.ndarray, gap: np.ndarray, weight: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Which rows are in each stretch of years that lie on one side, further than chance would."""
    _, at = np.unique(year, return_inverse=True)
    gaps, weights = (np.bincount(at, np.where(np.isnan(v), 0, v)) for v in (gap * weight, weight))
    with np.errstate(divide="ignore", invalid="ignore"):
        z = gaps / np.sqrt(weights)
    turns = np.flatnonzero(np.diff(z > 0)) + 1
    for start, stop in pairwise([0, *turns, len(z)]):
        total = gaps[start:stop].sum()
        is_wide = abs(total) >= _LEAST_GAP * weights[start:stop].sum()
        if is_wide and _chance(np.abs(z[start:stop]), len(z)) < _CHANCE:
            yield "above" if total > 0 else "below", (start <= at) & (at < stop)


def _chance(distances: np.ndarray, years: int) -> float:
    """That some k of all these years in a row lie as far out as k of these, for the rarest k."""
    chances = [1.0]
    for length in range(_SHORTEST_RUN, len(distances) + 1):
        nearest = np.lib.stride_tricks.sliding_window_view(distances, length).min(axis=1).max()
        chances.append(2 * (years - length + 1) * special.ndtr(-nearest) ** length)
    return min(chances)


def _summary(kind: str, rows: pd.DataFrame) -> dict[str, Any]:
    means = {key: np.average(rows[key], weights=rows["weight"]) for key in ("observed", "estimate")}
    years = {"year_from": rows["year"].min(), "year_to": rows["year"].max()}
    return {**rows.iloc[0], "kind": kind, "rows": len(rows), **years, **means}


def describe(found: Mapping[str, Any]) -> str:
    """One of the `disagreements`, in a few words."""
    what = f"{found['age']} observation" if "age" in found else "observation"
    if found["kind"] == "outlier":
        return f"one {what} of {found['year_from']} lies far from the estimate"
    years = f"{found['year_from']}-{found['year_to']}"
    return f"{found['rows']} {what}s of {years} lie {found['kind']} the estimate"


def with_warnings(table: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """A table of estimates, with a column that says where they are against the data.

    A run casts doubt on all of a place's rows; an outlier only on those of its own year.
    """
    warnings = np.full(len(table), "", dtype=object)
    positions = table.groupby("place").indices
    years = table.get("year", table.get("year_from")), table.get("year", table.get("year_to"))
    for row in found.to_dict("records"):
        at = positions.get(row["place"], np.array([], dtype=int))
        if row["kind"] == "outlier":
            if years[0] is None:
                continue
            first, last = (end.to_numpy()[at] for end in years)
            at = at[(first == row["year_from"]) & (last == row["year_to"])]
        warnings[at] = [f"{text}; " * bool(text) + describe(row) for text in warnings[at]]
    return table.assign(**{COLUMN: warnings})
