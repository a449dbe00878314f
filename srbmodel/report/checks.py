"""The figures of convergence and of the predictive check."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from srbmodel.inference.priors import flatten
from srbmodel.inference.summaries import MAX_PARAMETER_RHAT, MIN_BULK_ESS
from srbmodel.report import style, words
from srbmodel.report.drawing import CELL_ROOM, DASHED, Legend, few_ticks, new_sheet
from srbmodel.report.results import NothingToDraw, Results
from srbmodel.report.text import describe_prediction, is_troubled
from srbmodel.runs.run import convergence_statement

_CHAIN_COLOURS = (style.VERMILION, style.SKY, style.PURPLE, style.AMBER, style.CHARCOAL)
_TRACES, _TRACE_POINTS = 3, 250
_FURTHEST_Z = 5
_LEAST_OBSERVATIONS = 5
_DOT: style.Look = {"linestyle": "none", "marker": "o", "markeredgewidth": 0, "color": style.BLUE}
_CROSS: style.Look = {"linestyle": "none", "marker": "x", "markersize": 4, "color": style.VERMILION}


@style.styled()
def convergence(results: Results) -> Figure:
    table = results.table("parameters").replace(np.inf, np.nan).dropna(subset=["rhat", "ess_bulk"])
    if table.empty:
        raise NothingToDraw("has no sampled hyperparameter", file=results.run.path)
    worst = table.nlargest(_TRACES, "rhat")
    legend: Legend = {
        "Hyperparameter": Line2D([], [], markersize=4, **_DOT),
        "Beyond a limit": Line2D([], [], **_CROSS),
        "Limit": Line2D([], [], color=style.GREY, linewidth=0.8, linestyle=DASHED),
    }
    sheet = new_sheet(
        results.run,
        "Convergence",
        "; ".join(results.run.info["problems"]) or convergence_statement(results.run),
        body_height=2.9 + 2 * CELL_ROOM + 0.35,
        legend=legend,
        note="Below, the chains of the hyperparameters with the highest R-hat, a colour each and "
        "thinned for drawing. Chains that have converged overlap and do not drift.",
    )
    _draw_limits(sheet.cell(0, 1, 0, 1.8), table)
    draws = flatten(results.run.parameters)
    for number, name in enumerate(worst["parameter"]):
        axes = sheet.cell(number, _TRACES, 1.8 + CELL_ROOM + 0.2, 1.1)
        chains = draws.sel(parameter=name).values
        kept = np.arange(0, chains.shape[1], -(-chains.shape[1] // _TRACE_POINTS))
        for chain, values in enumerate(chains):
            colour = _CHAIN_COLOURS[chain % len(_CHAIN_COLOURS)]
            axes.plot(kept, values[kept], color=colour, lw=0.45, alpha=0.8)
        axes.set(title=words.shortened(name, 22), xlabel="Draw", xlim=(0, chains.shape[1]))
        few_ticks(axes.xaxis, 3, whole=True)
        few_ticks(axes.yaxis, 4)
    return sheet


def _draw_limits(axes: Axes, table: pd.DataFrame) -> None:
    troubled = is_troubled(table)
    axes.plot(table["ess_bulk"][~troubled], table["rhat"][~troubled], ms=4, alpha=0.75, **_DOT)
    axes.plot(table["ess_bulk"][troubled], table["rhat"][troubled], **_CROSS)
    limit: style.Look = {"color": style.GREY, "linewidth": 0.8, "linestyle": DASHED}
    axes.axhline(MAX_PARAMETER_RHAT, **limit)
    axes.axvline(MIN_BULK_ESS, **limit)
    axes.update_datalim([(0, 1), (1.1 * MIN_BULK_ESS, MAX_PARAMETER_RHAT + 0.002)])
    axes.autoscale_view()
    axes.set(title="R-hat of each hyperparameter", xlabel="Effective draws (bulk)")
    axes.set_xlim(left=0)
    few_ticks(axes.xaxis, 8, whole=True)
    few_ticks(axes.yaxis, 5)


@style.styled()
def predictive(results: Results) -> Figure:
    table = results.table("residuals")
    if len(table) < _LEAST_OBSERVATIONS:
        cause = f"has under {_LEAST_OBSERVATIONS} observations, too few to check in a figure"
        raise NothingToDraw(cause, file=results.run.path)
    legend: Legend = {
        "Observation": Line2D([], [], markersize=4, **_DOT),
        "Unexplained by the model": Line2D([], [], **_CROSS),
        "Density": Patch(color=style.BLUE, alpha=0.4, linewidth=0),
        "Standard normal": Line2D([], [], color=style.INK, linewidth=1),
    }
    sheet = new_sheet(
        results.run,
        "Posterior predictive check",
        describe_prediction(results),
        body_height=2.1 + CELL_ROOM + 0.2,
        legend=legend,
        note="A residual is the distance from an observation to its prediction, on the log scale, "
        f"in standard deviations. Those beyond {_FURTHEST_Z} are drawn at {_FURTHEST_Z}. "
        "residuals.csv lists them all.",
    )
    residuals, odd = table["z"].clip(-_FURTHEST_Z, _FURTHEST_Z), table["unexplained"]
    reach = (-_FURTHEST_Z - 0.4, _FURTHEST_Z + 0.4)

    axes = sheet.cell(0, 2, 0, 2.1)
    size, opacity = (2, 0.25) if len(table) > 500 else (3.5, 0.7)
    axes.plot(table["year"][~odd], residuals[~odd], markersize=size, alpha=opacity, **_DOT)
    axes.plot(table["year"][odd], residuals[odd], **_CROSS)
    axes.axhline(0, color=style.INK, linewidth=0.6)
    years = (table["year"].min() - 1, table["year"].max() + 1)
    axes.set(title="Residuals over time", xlabel="Year", xlim=years, ylim=reach)
    few_ticks(axes.xaxis, 5, whole=True)

    axes = sheet.cell(1, 2, 0, 2.1)
    bins = 40 if len(table) > 500 else 20
    density, edges = np.histogram(
        residuals.dropna(), bins, (-_FURTHEST_Z, _FURTHEST_Z), density=True
    )
    axes.stairs(density, edges, fill=True, color=style.BLUE, alpha=0.4, linewidth=0)
    grid = np.linspace(*reach, 121)
    axes.plot(grid, [NormalDist().pdf(value) for value in grid], color=style.INK, linewidth=1)
    axes.set(title="Their distribution", xlabel="Residual", xlim=reach)
    few_ticks(axes.yaxis, 5)
    return sheet
