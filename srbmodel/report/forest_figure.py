"""Draw a forest as a figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from srbmodel.report import marks, style, words
from srbmodel.report.forest import SERIES_LOOKS, Column, Forest, Mark, Row, look_up
from srbmodel.report.results import Results
from srbmodel.report.sheet import MARGIN, WIDTH, Legend, Sheet, new_sheet, text_width

_LONGEST_LABEL = 38
_MOST_ROWS = 60
_GAP = 0.25


@style.styled()
def forest_figure(results: Results, forest: Forest, room_above: float = 0.0) -> Sheet:
    lines = _lines(forest)
    rows = {number: line for number, line in enumerate(lines) if isinstance(line, Row)}
    found = [look_up(results, forest, column, rows) for column in forest.columns]
    pitch = 0.1 + 0.075 * len(forest.series)
    top = room_above + 0.1 + 0.14 * max(c.title.count("\n") + 1 for c in forest.columns)
    height = pitch * len(lines)
    legend = _legend(forest, {mark.evidence for column in found for mark in column})
    body = top + height + 0.38
    sheet = new_sheet(results.run, forest.title, forest.subtitle, body, legend, forest.note)

    longest = max((min(len(row.name), _LONGEST_LABEL) for row in rows.values()), default=0)
    left = MARGIN + max(text_width(longest + 3), 0.9)
    right = WIDTH - MARGIN - (0.85 if forest.has_remarks else 0.12)
    width = (right - left + _GAP) / len(forest.columns) - _GAP
    for number, (column, own) in enumerate(zip(forest.columns, found, strict=True)):
        axes = sheet.panel(left + number * (width + _GAP), top, width, height)
        _draw_marks(axes, own, len(forest.series))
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


def _draw_marks(axes: Axes, found: list[Mark], series_count: int) -> None:
    for series, evidence in sorted({(mark.series, mark.evidence) for mark in found}):
        own = [mark for mark in found if (mark.series, mark.evidence) == (series, evidence)]
        offset = (series - (series_count - 1) / 2) * 0.72 / series_count
        heights = np.array([mark.line for mark in own]) + offset
        median, lower, upper = np.array([mark.values for mark in own], dtype=float).T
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
    return look | {"linewidth": 0.9, "linestyle": marks.DOTTED, "marker": "x"}


def _frame(axes: Axes, column: Column, lines: int, rows: list[int], ticks: int) -> None:
    axes.set_title(column.title)
    axes.set(ylim=(lines - 0.5, -0.5), yticks=[])
    axes.spines["left"].set_visible(False)
    across = axes.get_yaxis_transform()
    axes.hlines(np.add(rows, 0.5), 0, 1, transform=across, color=style.FAINT, linewidth=0.5)
    # Guides skip the headings, which run across the panels.
    for guide in column.guides:
        look: style.Look = {"color": style.GREY, "linewidth": 0.7, "zorder": 1}
        axes.vlines([guide] * len(rows), np.add(rows, -0.5), np.add(rows, 0.5), **look)
    if column.is_count:
        axes.set_xscale("symlog", linthresh=100, linscale=0.6)
        axes.set_xlim(-12, 1.5 * max(axes.dataLim.x1, 100))
        axes.minorticks_off()
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: words.short_count(value)))
    else:
        marks.few_ticks(axes.xaxis, ticks, whole=column.value in ("start", "end"))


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
        sheet.write(MARGIN, middle, words.shortened(line.name, _LONGEST_LABEL), va="center")
        if line.remark:
            sheet.write(WIDTH - MARGIN, middle, line.remark, va="center", **remark)


def _legend(forest: Forest, kinds: set[str]) -> Legend:
    legend: Legend = {
        label: Line2D([], [], **_mark_look(*SERIES_LOOKS[number], "data"))
        for number, label in enumerate(forest.series)
        if label
    }
    for evidence, label in words.BEYOND_DATA.items():
        if evidence in kinds:
            legend[label] = Line2D([], [], **_mark_look(style.MUTED, "o", evidence))
    return legend
