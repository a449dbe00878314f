"""Draw a chart as a figure."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from srbmodel.core.errors import InputError
from srbmodel.report import marks, style, words
from srbmodel.report.chart import Chart, Panel, Points, within
from srbmodel.report.results import Results, Years
from srbmodel.report.sheet import CELL_ROOM, WIDTH, Legend, new_sheet, text_width

_EVENT_SIZE = 7.5


@style.styled()
def chart_figure(
    results: Results, chart: Chart, years: Years | None = None, warning: str = ""
) -> Figure:
    years = years or chart.years
    if years[0] >= years[1] or years[1] < results.years[0] or years[0] > results.years[1]:
        cause = f"cannot show the years {years[0]} to {years[1]}"
        raise InputError(f"{cause}; choose a stretch of {words.period(*results.years)}")
    columns = max(map(len, chart.rows))
    major, minor = (2.9, 0.8) if columns == 1 else (2.0, 1.05)
    heights = [minor if row[0].is_minor else major for row in chart.rows]
    caption = 0.15 * any("\n" in panel.title for row in chart.rows for panel in row)
    tops = np.cumsum([0, *(caption + height + CELL_ROOM for height in heights)])
    legend = _legend(chart, years)
    sheet = new_sheet(
        results.run, chart.title, chart.subtitle, tops[-1] + 0.05, legend, chart.note, warning
    )
    for row, top, height in zip(chart.rows, tops[:-1], heights, strict=True):
        for column, panel in enumerate(row):
            axes = sheet.cell(column, columns, top + caption, height)
            draw_panel(axes, panel, years)
            marks.few_ticks(axes.xaxis, 10 if columns == 1 else 4, whole=True)
    return sheet


def draw_panel(axes: Axes, panel: Panel, years: Years) -> None:
    axes.set(xlim=(years[0] - 0.5, years[1] + 0.5), ylim=panel.limits(years))
    title, _, caption = panel.title.partition("\n")
    axes.set_title(title, pad=15 if caption else None)
    if caption:
        look: style.Look = {"textcoords": "offset points", "size": 7.5, "color": style.MUTED}
        axes.annotate(caption, (0, 1), (0, 5), xycoords="axes fraction", **look)
    axes.grid(axis="y")
    marks.few_ticks(axes.yaxis, 4 if panel.is_minor else 7)
    if panel.guide is not None:
        axes.axhline(panel.guide, color=style.GREY, linewidth=0.7)
    for curve in panel.curves:
        marks.draw_curve(axes, curve)
    for points in panel.points:
        shown = replace(points, columns=within(points.columns, years))
        _draw_points(axes, shown, panel.bar_opacity)
    _draw_events(axes, panel.events, years)


def _draw_points(axes: Axes, points: Points, bar_opacity: float) -> None:
    columns, (low, high) = points.columns, axes.get_ylim()
    year, value = columns["year"], columns["value"]
    if not points.are_excluded:
        look: style.Look = {
            "color": points.colour,
            "linewidth": 0.7,
            "alpha": bar_opacity,
            "zorder": 3,
        }
        axes.vlines(year, columns["lower"], columns["upper"], **look)
    axes.plot(year, value, **_point_look(points))
    for beyond, edge, arrow in ((value > high, high, 10), (value < low, low, 11)):
        if beyond.any():
            look = _point_look(points, size=4) | {"marker": arrow, "clip_on": False}
            inset = edge + (0.025 if edge == low else -0.025) * (high - low)
            axes.plot(year[beyond], np.full(beyond.sum(), inset), **look)


def _point_look(points: Points, size: float = 3.2) -> style.Look:
    look: style.Look = {
        "linestyle": "none",
        "marker": points.marker,
        "color": points.colour,
        "ms": size,
    }
    if points.are_excluded:
        return look | {"markeredgewidth": 0.6, "zorder": 2.5}
    return look | {"markeredgecolor": "white", "markeredgewidth": 0.3, "zorder": 4}


def _draw_events(axes: Axes, events: dict[str, float], years: Years) -> None:
    """The first of two labels points left and the other right, unless an edge is in the way."""
    years_per_inch = (years[1] - years[0] + 1) / (axes.get_position().width * WIDTH)
    taken_until = -np.inf
    for number, (label, year) in enumerate(events.items()):
        if not years[0] <= year <= years[1]:
            continue
        room = text_width(len(label) + 2, _EVENT_SIZE) * years_per_inch
        leads = number == 0 and len(events) > 1
        to_left = year + room > years[1] or (leads and year - room > years[0])
        begin = year - room if to_left else year
        drop = 1.4 * _EVENT_SIZE if begin < taken_until else 0
        taken_until = begin + room
        axes.axvline(year, color=style.MUTED, linewidth=0.7, linestyle=marks.DOTTED)
        axes.annotate(
            label,
            (year, 1),
            xycoords=("data", "axes fraction"),
            xytext=(-3 if to_left else 3, -1 - drop),
            textcoords="offset points",
            ha="right" if to_left else "left",
            va="top",
            size=_EVENT_SIZE,
            color=style.MUTED,
            zorder=6,
            bbox={"facecolor": "white", "linewidth": 0, "pad": 1},
        )


def _legend(chart: Chart, years: Years) -> Legend:
    panels = [panel for row in chart.rows for panel in row]
    panels = [panel for panel in panels if not panel.is_minor] or panels
    legend: Legend = {}
    for curve in (curve for panel in panels for curve in panel.curves):
        legend |= marks.curve_legend(curve.during(years))
    off_scale = False
    for panel in panels:
        low, high = panel.limits(years)
        for points in sorted(panel.points, key=lambda points: points.are_excluded):
            values = within(points.columns, years)["value"]
            off_scale |= bool(((values < low) | (values > high)).any())
            if len(values):
                legend[points.label] = Line2D([], [], **_point_look(points, size=4.5))
    if off_scale:
        legend["Off the scale"] = Line2D([], [], linestyle="none", marker=10, color=style.GREY)
    return legend
