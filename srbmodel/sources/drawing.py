"""The shapes and labels of a vector figure in a PDF file, in the order in which they are drawn."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pypdf import PdfReader
from pypdf.generic import ContentStream

Colour = tuple[float, ...]

_STROKE, _STROKE_AND_FILL, _OTHER_ENDS = (b"S", b"s"), (b"B", b"b"), (b"f", b"n")


@dataclass(frozen=True)
class Label:
    text: str
    bold: bool


@dataclass(frozen=True)
class Shape:
    """`points` is (corner, 2). `colour` and `width` are those of the outline."""

    points: np.ndarray
    form: str
    filled: bool
    colour: Colour
    width: float

    @property
    def is_segment(self) -> bool:
        return self.form == "polygon" and len(self.points) == 2


def longest_figure(path: Path) -> Iterator[tuple[int, list[Label | Shape]]]:
    """Each page's number and drawing, for the included figure that fills the most pages."""
    reader = PdfReader(path)
    figures: dict[str, list[tuple[int, Any]]] = defaultdict(list)
    for number, page in enumerate(reader.pages, 1):
        resources: Any = page["/Resources"]
        for reference in resources.get("/XObject", {}).values():
            included = reference.get_object()
            if included["/Subtype"] == "/Form":
                figures[str(included.get("/PTEX.FileName"))].append((number, included))
    no_pages: list[tuple[int, Any]] = []
    for number, included in max(figures.values(), key=len, default=no_pages):
        operations = ContentStream(included, reader).operations
        yield number, list(_drawn(operations, included["/Resources"]["/Font"]))


def _drawn(operations: list[tuple[Any, bytes]], fonts: Any) -> Iterator[Label | Shape]:
    colour: Colour = ()
    width, bold, form = 0.0, False, "polygon"
    points: list[Any] = []
    for operands, operator in operations:
        if operator in (b"m", b"l", b"c"):
            points.append(operands[-2:])
            form = "curve" if operator == b"c" else form
        elif operator == b"re":
            left, bottom, across, up = operands
            points, form = [[left, bottom], [left + across, bottom + up]], "rectangle"
        elif operator in (*_STROKE, *_STROKE_AND_FILL, *_OTHER_ENDS):
            if points and operator != b"n":
                filled = operator not in _STROKE
                yield Shape(np.array(points, dtype=float), form, filled, colour, width)
            points, form = [], "polygon"
        elif operator == b"SCN":
            colour = tuple(map(float, operands))
        elif operator == b"w":
            width = float(operands[0])
        elif operator == b"Tf":
            bold = "Bold" in fonts[operands[0]]["/BaseFont"]
        elif operator in (b"Tj", b"TJ"):
            pieces = operands if operator == b"Tj" else operands[0]
            yield Label("".join(piece for piece in pieces if isinstance(piece, str)), bold)
