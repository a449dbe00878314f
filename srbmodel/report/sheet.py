"""The frame of every figure: heading, warnings, panels, legend and note.

Everything is placed in inches, because matplotlib's layout engines would double the drawing time.
"""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from srbmodel.report import style, words
from srbmodel.runs.run import Run

# Each format's metadata. Without a date, the same run gives the same bytes.
FORMATS: dict[str, dict] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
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
    figure.savefig(content, format=format, metadata=FORMATS[format])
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
