"""Draw charts and forests with matplotlib, on a sheet with heading, warnings, legend and note.

Everything is placed in inches, because matplotlib's layout engines would double the drawing time.
"""

import io
import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from srbmodel.core.errors import InputError
from srbmodel.report import style, words
from srbmodel.report.chart import (
    SERIES_LOOKS,
    Chart,
    Column,
    Curve,
    Forest,
    Mark,
    Panel,
    Points,
    Row,
    look_up,
    within,
)
from srbmodel.report.results import Columns, Results, Years
from srbmodel.runs.run import Run

if TYPE_CHECKING:
    from srbmodel.classical.comparisons import Trend


# The frame of every figure: heading, warnings, panels, legend and note.


# Each format's options. Without a date, the same run gives the same bytes.
FORMATS: dict[str, dict] = {
    "png": {"pil_kwargs": {"compress_level": 2}},  # Twice as quick, and hardly larger.
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
}
WIDTH = 7.2
MARGIN = 0.15
CELL_ROOM = 0.52
Legend = dict[str, Any]
"""Each label with its artist, or with a tuple of artists that are drawn over each other."""
_TITLE_ROOM, _LABEL_ROOM = 0.22, 0.42
_POINTS_PER_INCH = 72
_LINE_SPACING = 1.35
# The mean width of a character of DejaVu Sans in running text, as a share of the font size.
_CHARACTER_WIDTH = 0.545
_LEGEND_SIZE, _LEGEND_HANDLE, _LEGEND_ROW = 7.5, 0.5, 0.175
DASHED, DOTTED = (0, (3.5, 2)), (0, (1, 1.6))
_EVENT_SIZE = 7.5
_LONGEST_ROW_NAME = 38
_MOST_ROWS = 60
_GAP = 0.25
_TREND_HEIGHT = 2.9
_MOST_TICKS = 12
_LABEL_CHARACTERS = 80
_LONGEST_TICK = 18


def text_width(characters: int, size: float = style.FONT_SIZE) -> float:
    """About how many inches a text takes."""
    return characters * size * _CHARACTER_WIDTH / _POINTS_PER_INCH


class Sheet(Figure):
    """A figure that keeps our style when it is drawn later, and shows itself in a notebook."""

    body_top: float

    def panel(self, left: float, top: float, width: float, height: float) -> Axes:
        """Axes at these inches from the left edge and from the top of the body."""
        full = self.get_figheight()
        bottom = 1 - (self.body_top + top + height) / full
        axes = self.add_axes((left / WIDTH, bottom, width / WIDTH, height / full))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_locator(NullLocator())
        # Fixed places for the labels spare matplotlib from measuring every tick again.
        axes.xaxis.set_label_coords(0.5, -0.26 / height)
        axes.yaxis.set_label_coords(-0.45 / width, 0.5)
        return axes

    def cell(self, column: int, columns: int, top: float, height: float) -> Axes:
        """One of a row of panels. With its title and ticks it takes `CELL_ROOM` more height."""
        pitch = (WIDTH - 2 * MARGIN - 0.04) / columns
        left = MARGIN + column * pitch + _LABEL_ROOM
        return self.panel(left, top + _TITLE_ROOM, pitch - _LABEL_ROOM - 0.08, height)

    def write(self, left: float, top: float, text: str, **look: Any) -> None:
        """Text at these inches from the left edge and from the top of the body."""
        height = 1 - (self.body_top + top) / self.get_figheight()
        self.text(left / WIDTH, height, text, **{"va": "top", **look})

    def draw(self, renderer: Any) -> None:
        with style.styled():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with style.styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return encode(self, "png")


def encode(figure: Figure, format: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=format, **FORMATS[format])
    return content.getvalue()


def new_sheet(
    run: Run | None,
    title: str,
    subtitle: str,
    body_height: float,
    legend: Legend | None = None,
    note: str = "",
    warning: str = "",
) -> Sheet:
    """A sheet with `body_height` inches free for panels. It carries the warnings of `run`."""
    heading = [
        _Paragraph(title, 11.5, style.INK, "bold"),
        _Paragraph(subtitle, 8.5, style.MUTED),
        _Paragraph("  ".join(words.run_warnings(run.info) if run else []), 8, style.ALERT, "bold"),
        _Paragraph(warning, 8, style.ALERT),
    ]
    footing = _Paragraph(note, 7, style.MUTED)
    legend = legend or {}
    columns = _legend_columns(list(legend))
    legend_height = _LEGEND_ROW * -(-len(legend) // columns) + (0.1 if legend else 0)
    top = MARGIN + sum(paragraph.height for paragraph in heading) + 0.06
    height = top + body_height + legend_height + footing.height + 0.08

    sheet = Sheet(figsize=(WIDTH, height))
    sheet.set_layout_engine("none")
    sheet.body_top = top
    sheet.set_label(title)
    position = MARGIN - top
    for paragraph in heading:
        paragraph.write(sheet, position)
        position += paragraph.height
    if legend:
        sheet.legend(
            list(legend.values()),
            list(legend),
            loc="upper left",
            bbox_to_anchor=(MARGIN / WIDTH, 1 - (top + body_height) / height),
            ncols=columns,
            fontsize=_LEGEND_SIZE,
            borderaxespad=0,
            borderpad=0.1,
            columnspacing=1.6,
            handlelength=2.2,
        )
    footing.write(sheet, body_height + legend_height)
    return sheet


class _Paragraph:
    def __init__(self, text: str, size: float, colour: str, weight: str = "normal") -> None:
        room = (WIDTH - 2 * MARGIN) / text_width(1, size) / (1.15 if weight == "bold" else 1)
        self.lines = textwrap.wrap(text, int(room))
        self.look = {"size": size, "color": colour, "weight": weight}
        self.line_height = size * _LINE_SPACING / _POINTS_PER_INCH
        self.height = len(self.lines) * self.line_height + (0.05 if self.lines else 0)

    def write(self, sheet: Sheet, top: float) -> None:
        for number, line in enumerate(self.lines):
            baseline = top + (number + 0.72) * self.line_height
            sheet.write(MARGIN, baseline, line, va="baseline", **self.look)


def _legend_columns(labels: Sequence[str]) -> int:
    """As many as fit. Matplotlib fills them downwards, and makes the first ones the longer."""
    for columns in range(min(len(labels), 6), 1, -1):
        rows, longer = divmod(len(labels), columns)
        ends = [column * rows + min(column, longer) for column in range(columns + 1)]
        widest = [max(map(len, labels[ends[i] : ends[i + 1]])) for i in range(columns)]
        if text_width(sum(widest), _LEGEND_SIZE) + columns * _LEGEND_HANDLE < WIDTH - 2 * MARGIN:
            return columns
    return 1


# Curves and their bands, which look different with data, beyond the data and without any.


def draw_curve(axes: Axes, curve: Curve, along: str = "year") -> None:
    for evidence, first, last in curve.stretches():
        piece = _piece(curve.drawn, along, first, last)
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
        legend[label] = (Patch(**band), handle) if "lower" in curve.drawn else handle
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


# Draw a chart as a figure.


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
    legend = _chart_legend(chart, years)
    sheet = new_sheet(
        results.run, chart.title, chart.subtitle, tops[-1] + 0.05, legend, chart.note, warning
    )
    for row, top, height in zip(chart.rows, tops[:-1], heights, strict=True):
        for column, panel in enumerate(row):
            axes = sheet.cell(column, 1 if panel.has_key else columns, top + caption, height)
            draw_panel(axes, panel, years)
            few_ticks(axes.xaxis, 10 if columns == 1 else 4, whole=True)
    return sheet


def draw_panel(axes: Axes, panel: Panel, years: Years) -> None:
    axes.set(xlim=(years[0] - 0.5, years[1] + 0.5), ylim=panel.limits(years))
    title, _, caption = panel.title.partition("\n")
    axes.set_title(title, pad=15 if caption else None)
    if caption:
        look: style.Look = {"textcoords": "offset points", "size": 7.5, "color": style.MUTED}
        axes.annotate(caption, (0, 1), (0, 5), xycoords="axes fraction", **look)
    axes.grid(axis="y")
    few_ticks(axes.yaxis, 4 if panel.is_minor else 7)
    if panel.guide is not None:
        axes.axhline(panel.guide, color=style.GREY, linewidth=0.7)
    for curve in panel.curves:
        draw_curve(axes, curve)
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
        axes.axvline(year, color=style.MUTED, linewidth=0.7, linestyle=DOTTED)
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


def _chart_legend(chart: Chart, years: Years) -> Legend:
    panels = [panel for row in chart.rows for panel in row]
    panels = [panel for panel in panels if panel.has_key or not panel.is_minor] or panels
    legend: Legend = {}
    for curve in (curve for panel in panels for curve in panel.curves):
        legend |= curve_legend(curve.during(years))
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


# The figures of convergence and of the predictive check.


@style.styled()
def forest_figure(results: Results, forest: Forest, room_above: float = 0.0) -> Sheet:
    lines = _lines(forest)
    rows = {number: line for number, line in enumerate(lines) if isinstance(line, Row)}
    found = [look_up(results, forest, column, rows) for column in forest.columns]
    pitch = 0.1 + 0.075 * len(forest.series)
    top = room_above + 0.1 + 0.14 * max(c.title.count("\n") + 1 for c in forest.columns)
    height = pitch * len(lines)
    legend = _forest_legend(forest, {mark.evidence for column in found for mark in column})
    body = top + height + 0.38
    sheet = new_sheet(results.run, forest.title, forest.subtitle, body, legend, forest.note)

    longest = max((min(len(row.name), _LONGEST_ROW_NAME) for row in rows.values()), default=0)
    left = MARGIN + max(text_width(longest + 3), 0.9)
    right = WIDTH - MARGIN - (0.85 if forest.has_remarks else 0.12)
    width = (right - left + _GAP) / len(forest.columns) - _GAP
    for number, (column, own) in enumerate(zip(forest.columns, found, strict=True)):
        axes = sheet.panel(left + number * (width + _GAP), top, width, height)
        _draw_marks(axes, own, len(forest.series), column.scale)
        _frame(axes, column, len(lines), list(rows), ticks=int(width / 0.5) + 2)
    _write_labels(sheet, forest, lines, top, pitch)
    return sheet


def _lines(forest: Forest) -> list[Row | str]:
    lines: list[Row | str] = []
    for heading, rows in forest.sections.items():
        if len(rows) > _MOST_ROWS:
            heading = f"{heading} (the first {_MOST_ROWS} of {len(rows)})".strip()
        lines += [heading] if heading else []
        lines += rows[:_MOST_ROWS]
    return lines


def _draw_marks(axes: Axes, found: list[Mark], series_count: int, scale: int) -> None:
    for series, evidence in sorted({(mark.series, mark.evidence) for mark in found}):
        own = [mark for mark in found if (mark.series, mark.evidence) == (series, evidence)]
        offset = (series - (series_count - 1) / 2) * 0.72 / series_count
        heights = np.array([mark.line for mark in own]) + offset
        median, lower, upper = scale * np.array([mark.values for mark in own], dtype=float).T
        look = _mark_look(*SERIES_LOOKS[series], evidence)
        line = {key: look[key] for key in ("color", "linewidth", "linestyle")}
        axes.hlines(heights, lower, upper, **line)
        look.update(linestyle="none", zorder=4)
        axes.plot(median, heights, **look)


def _mark_look(colour: str, marker: str, evidence: str) -> style.Look:
    look: style.Look = {
        "color": colour,
        "marker": marker,
        "markersize": 3.6,
        "markeredgewidth": 0.8,
    }
    if evidence == "data":
        return look | {"linewidth": 1.3, "linestyle": "-"}
    if evidence == "extrapolated":
        return look | {"linewidth": 0.7, "linestyle": "-", "markerfacecolor": "white"}
    return look | {"linewidth": 0.9, "linestyle": DOTTED, "marker": "x"}


def _frame(axes: Axes, column: Column, lines: int, rows: list[int], ticks: int) -> None:
    axes.set_title(column.title)
    axes.set(ylim=(lines - 0.5, -0.5), yticks=[])
    axes.spines["left"].set_visible(False)
    across = axes.get_yaxis_transform()
    axes.hlines(np.add(rows, 0.5), 0, 1, transform=across, color=style.FAINT, linewidth=0.5)
    # Guides skip the headings, which run across the panels.
    for guide in column.guides:
        look: style.Look = {"color": style.GREY, "linewidth": 0.7, "zorder": 1}
        axes.vlines(
            [column.scale * guide] * len(rows), np.add(rows, -0.5), np.add(rows, 0.5), **look
        )
    if column.is_count:
        axes.set_xscale("symlog", linthresh=100, linscale=0.6)
        axes.set_xlim(-12, 1.5 * max(axes.dataLim.x1, 100))
        axes.minorticks_off()
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: words.short_count(value)))
    else:
        few_ticks(axes.xaxis, ticks, whole=column.value in ("start", "end"))


def _write_labels(
    sheet: Sheet, forest: Forest, lines: list[Row | str], top: float, pitch: float
) -> None:
    remark = {"ha": "right", "color": style.MUTED, "size": 7.5}
    if forest.has_remarks:
        sheet.write(WIDTH - MARGIN, top - 0.06, forest.remark_heading, va="bottom", **remark)
    for number, line in enumerate(lines):
        middle = top + (number + 0.5) * pitch
        if isinstance(line, str):
            sheet.write(MARGIN, middle, line, va="center", weight="bold")
            continue
        sheet.write(MARGIN, middle, words.shortened(line.name, _LONGEST_ROW_NAME), va="center")
        if line.remark:
            sheet.write(WIDTH - MARGIN, middle, line.remark, va="center", **remark)


def _forest_legend(forest: Forest, kinds: set[str]) -> Legend:
    legend: Legend = {
        label: Line2D([], [], **_mark_look(*SERIES_LOOKS[number], "data"))
        for number, label in enumerate(forest.series)
        if label
    }
    for evidence, label in words.BEYOND_DATA.items():
        if evidence in kinds:
            legend[label] = Line2D([], [], **_mark_look(style.MUTED, "o", evidence))
    return legend


@style.styled()
def trend_figure(trend: "Trend", axis_label: str = "") -> Figure:
    """Each group's ratio, the pointwise band, and the ratio of all groups together."""
    points = trend.points
    ticked = points[:: math.ceil(len(points) / _MOST_TICKS)]
    labels = [words.shortened(p.sample.label or f"{p.position:g}", _LONGEST_TICK) for p in ticked]
    crowded = len(labels) * max(map(len, labels)) > _LABEL_CHARACTERS

    observed: style.Look = {"color": style.BLUE, "marker": "o", "markersize": 4}
    pooled: style.Look = {"color": style.GREEN, "linestyle": DASHED, "linewidth": 1.2}
    around = observed if trend.band == "observed" else pooled
    band: style.Look = {"color": around["color"], "alpha": 0.18, "linewidth": 0}
    legend: Legend = {
        "Observed": Line2D([], [], **observed),
        f"{100 * trend.level:g}% band around the {trend.band} ratio": Patch(**band),
        "All groups": Line2D([], [], **pooled),
    }
    title = f"Sex ratio at birth, by {axis_label}" if axis_label else "Sex ratio at birth"
    sheet = new_sheet(None, title, "", _TREND_HEIGHT + CELL_ROOM + 0.6 * crowded, legend)

    axes = sheet.cell(0, 1, 0, _TREND_HEIGHT)
    positions = [point.position for point in points]
    axes.plot(positions, [100 * point.srb for point in points], **observed)
    lower, upper = ([100 * getattr(point, end) for point in points] for end in ("lower", "upper"))
    axes.fill_between(positions, lower, upper, **band)
    axes.axhline(100 * trend.pooled_srb, **pooled)
    turned: style.Look = {"rotation": 35, "ha": "right"} if crowded else {}
    axes.set_xticks([point.position for point in ticked], labels, **turned)
    axes.set_title("Boys per 100 girls")
    axes.grid(axis="y")
    return sheet
