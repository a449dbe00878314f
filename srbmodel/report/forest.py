"""Rows of medians and intervals, side by side: the form of most overviews."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from srbmodel.report import style, words
from srbmodel.report.results import Results

Labels = Mapping[str, Any]
SERIES_LOOKS = ((style.BLUE, "o"), (style.VERMILION, "s"), (style.GREEN, "D"))


@dataclass(frozen=True)
class Row:
    """A line of the figure: the rows of `table` that have `labels`."""

    name: str
    table: str
    labels: Labels
    remark: str = ""


@dataclass(frozen=True)
class Column:
    """A panel: the rows with `labels`, or their column `value` with its `_lower` and `_upper`.

    The report writes the numbers beside the marks, by `show` unless they are counts.
    """

    title: str
    labels: Labels = field(default_factory=dict)
    guides: Sequence[float] = ()
    value: str = ""
    is_count: bool = False
    show: Callable[[float], str] = words.ratio


@dataclass(frozen=True)
class Forest:
    """`sections` are lists of rows under headings, and each of `series` is a mark in every row."""

    title: str
    subtitle: str
    sections: Mapping[str, Sequence[Row]]
    columns: Sequence[Column]
    series: Mapping[str, Labels]
    note: str = ""
    remark_heading: str = ""
    is_projection: bool = False

    @property
    def has_remarks(self) -> bool:
        return any(row.remark for rows in self.sections.values() for row in rows)


def by_year(years: Sequence[int]) -> dict[str, Labels]:
    return {str(year): {"year": year} for year in years}


@dataclass(frozen=True)
class Mark:
    line: int
    series: int
    evidence: str
    values: list[float]


def look_up(
    results: Results, forest: Forest, column: Column, rows: Mapping[int, Row]
) -> list[Mark]:
    found = []
    for line, row in rows.items():
        for series, labels in enumerate(forest.series.values()):
            if cells := results.row(row.table, **row.labels, **column.labels, **labels):
                keys = words.interval_keys(column.value)
                values = [cells.get(key, cells[keys[0]]) for key in keys]
                is_beyond = forest.is_projection and cells["evidence"] == "data"
                evidence = "extrapolated" if is_beyond else cells["evidence"]
                found.append(Mark(line, series, evidence, values))
    return found
