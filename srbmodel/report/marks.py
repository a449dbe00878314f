"""Curves and their bands, which look different with data, beyond the data and without any."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from srbmodel.report import style, words
from srbmodel.report.chart import Curve
from srbmodel.report.results import Columns
from srbmodel.report.sheet import Legend

DASHED, DOTTED = (0, (3.5, 2)), (0, (1, 1.6))


def draw_curve(axes: Axes, curve: Curve, along: str = "year") -> None:
    for evidence, first, last in curve.stretches():
        piece = _piece(curve.columns, along, first, last)
        line, band = _look(curve, evidence)
        if "lower" in piece:
            axes.fill_between(piece[along], piece["lower"], piece["upper"], **band)
        axes.plot(piece[along], piece["median"], **line)


def curve_legend(curve: Curve) -> Legend:
    legend: Legend = {}
    for evidence in sorted({kind for kind, _, _ in curve.stretches()}):
        line, band = _look(curve, evidence)
        handle = Line2D([], [], **line)
        label = words.BEYOND_DATA.get(evidence, curve.label)
        legend[label] = (Patch(**band), handle) if "lower" in curve.columns else handle
    return legend


def few_ticks(axis: Any, most: int, *, whole: bool = False) -> None:
    """Round ticks; counts in thousands and millions unless they are `whole` years."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
    if not whole and np.abs(axis.get_view_interval()).max() >= 2000:
        axis.set_major_formatter(FuncFormatter(lambda value, _: words.short_count(value)))


def _look(curve: Curve, evidence: str) -> tuple[style.Look, style.Look]:
    """The settings of the line, and those of the band."""
    line: style.Look = {
        "color": curve.colour,
        "linewidth": 1.0,
        "linestyle": DASHED if curve.dashed else "-",
    }
    band: style.Look = {"facecolor": to_rgba(curve.colour, 0.13), "linewidth": 0}
    if evidence == "data":
        line |= {"linewidth": 1.7, "zorder": 5, "solid_capstyle": "butt"}
        band |= {"facecolor": to_rgba(curve.colour, 0.27)}
    elif evidence == "extrapolated":
        line |= {"linewidth": 1.2, "zorder": 5, "linestyle": DASHED}
        band |= {"facecolor": to_rgba(curve.colour, 0.10)}
    elif evidence == "prior":
        line |= {"linewidth": 1.3, "zorder": 5, "linestyle": DOTTED, "color": style.MUTED}
        band |= {"facecolor": "none", "edgecolor": "#c3c8cf", "hatch": "////"}
    return line, band


def _piece(columns: Columns, along: str, first: int, last: int) -> Columns:
    """These rows, and half a step beyond either end: pieces meet, and a single year shows."""

    def beyond(row: int, step: int, key: str) -> float:
        own, other = columns[key][row], row + step
        is_inside = 0 <= other < len(columns[key])
        if is_inside and (along != "year" or columns[along][other] == columns[along][row] + step):
            return (own + columns[key][other]) / 2
        return own + step / 2 if key == "year" else own

    return {
        key: np.r_[beyond(first, -1, key), columns[key][first : last + 1], beyond(last, 1, key)]
        for key in (along, "median", "lower", "upper")
        if key in columns
    }
