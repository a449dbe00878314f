"""What a chart or a forest of intervals shows. The figures and the report's page both draw it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np

from srbmodel.demography.registers import SPLIT
from srbmodel.report import style, words
from srbmodel.report.results import WORLD, Columns, NothingToDraw, Results, Years, take
from srbmodel.report.sources import Series, kind_of_source, series_looks, series_of

Labels = Mapping[str, Any]
SERIES_LOOKS = ((style.BLUE, "o"), (style.VERMILION, "s"), (style.GREEN, "D"))
SHARE_HEADING = "Births in places\nwith any data"
OUTLIER_NOTE = f"{words.OUTLIER_CAUTION} Places without data cannot be judged, and are not shown."
_FEW_PLACES = 40
_FEW_POINTS = 20
# Observations further than this from the estimates, in heights of their range, are off the scale.
_REACH = 1.5


@dataclass(frozen=True)
class Curve:
    """`year` and `median`, with `lower` and `upper` for a band and `evidence` for an estimate.

    Unless it `has_band`, its interval is only in the numbers that a reader downloads.
    """

    label: str
    colour: str
    columns: Columns
    dashed: bool = False
    is_constant: bool = False
    has_band: bool = True

    @property
    def drawn(self) -> Columns:
        hidden = () if self.has_band else ("lower", "upper")
        return {key: column for key, column in self.columns.items() if key not in hidden}

    def during(self, years: Years) -> "Curve":
        """A constant is given only at its two ends, and holds in any years."""
        return self if self.is_constant else replace(self, columns=within(self.columns, years))

    def stretches(self) -> list[tuple[str, int, int]]:
        """The evidence, first row and last row of each part that is drawn in one piece."""
        rows = len(self.columns["median"])
        if "evidence" not in self.columns or not rows:
            return [("", 0, rows - 1)] if rows else []
        evidence = self.columns["evidence"]
        is_break = evidence[1:] != evidence[:-1]
        if "year" in self.columns:
            is_break |= np.diff(self.columns["year"]) > 1
        firsts = [0, *(np.flatnonzero(is_break) + 1).tolist(), rows]
        return [(evidence[first], first, end - 1) for first, end in pairwise(firsts)]


@dataclass(frozen=True)
class Points:
    """Observations: `year`, `value`, `lower` and `upper`. Excluded ones have no interval."""

    label: str
    colour: str
    marker: str
    columns: Columns

    @property
    def are_excluded(self) -> bool:
        return "lower" not in self.columns


@dataclass(frozen=True)
class Panel:
    """Curves and points over the years.

    `events` label years, `guide` is a level line, and panels `scaled_to` the same curves share
    their scale. A second line of `title` is a caption. In the report, it links to `place`, and
    downloads as `quantity`, divided by `scale`. A minor panel is in the legend if it `has_key`.
    """

    title: str
    curves: list[Curve]
    points: list[Points] = field(default_factory=list)
    events: dict[str, float] = field(default_factory=dict)
    guide: float | None = None
    least_range: float = 0.0
    is_minor: bool = False
    scaled_to: list[Curve] | None = None
    place: str = ""
    quantity: str = "ratio"
    scale: int = 1
    has_key: bool = False

    @property
    def observations(self) -> int:
        return sum(len(points.columns["year"]) for points in self.points if not points.are_excluded)

    @property
    def bar_opacity(self) -> float:
        """Many bars are fainter, or they would hide the estimate."""
        return float(np.clip(22 / (1 + self.observations), 0.14, 0.6))

    def limits(self, years: Years) -> tuple[float, float]:
        """A range that holds the curves, and the observations unless they would flatten those."""
        curves = [np.array([] if self.guide is None else [self.guide])]
        for curve in self.scaled_to or self.curves:
            shown = curve.during(years).drawn
            curves += [shown[key] for key in ("median", "lower", "upper") if key in shown]
        values = np.concatenate(curves).astype(float)
        values = values[np.isfinite(values)]
        if not len(values):
            return 0.0, 1.0
        middle, half = (values.min() + values.max()) / 2, max(np.ptp(values), self.least_range) / 2
        low, high = middle - half, middle + half
        are_few = self.observations <= _FEW_POINTS
        keys = ("value", "lower", "upper") if are_few else ("value",)
        for points in () if self.scaled_to else self.points:
            shown = within(points.columns, years)
            seen = np.concatenate([shown[key] for key in keys if key in shown])
            reach = half * (2 if points.are_excluded else 1 + 2 * _REACH)
            seen = seen[np.abs(seen - middle) <= reach]
            low, high = seen.min(initial=low), seen.max(initial=high)
        padding = 0.06 * (high - low) or 1.0
        return float(low - padding), float(high + padding * (2.5 if self.events else 1))


@dataclass(frozen=True)
class Chart:
    """Rows of panels on one time axis. `years` is the part shown unless a reader asks."""

    title: str
    subtitle: str
    rows: list[list[Panel]]
    years: Years
    note: str = ""


def within(columns: Columns, years: Years) -> Columns:
    return take(columns, (columns["year"] >= years[0]) & (columns["year"] <= years[1]))


def estimate(results: Results, rows: Columns, label: str = "Estimate") -> Curve:
    keys = ("year", "median", "lower", "upper", "evidence")
    return Curve(f"{label}, {results.interval}", style.BLUE, {key: rows[key] for key in keys})


def per_hundred(panel: Panel) -> Panel:
    """Ratios as boys per 100 girls."""

    def scaled(marks: Any) -> Any:
        own = marks.columns
        keys = own.keys() & {"median", "value", "lower", "upper"}
        return replace(marks, columns=own | {key: 100 * own[key] for key in keys})

    return replace(
        panel,
        quantity="srb",
        scale=100,
        curves=list(map(scaled, panel.curves)),
        points=list(map(scaled, panel.points)),
        least_range=100 * panel.least_range,
        scaled_to=panel.scaled_to and list(map(scaled, panel.scaled_to)),
    )


def on_one_scale(panels: list[Panel]) -> list[Panel]:
    curves = [curve for panel in panels for curve in panel.curves]
    return [replace(panel, scaled_to=curves) for panel in panels]


def describe_data(results: Results, place: str) -> str:
    if place not in results.observed_years:
        return "No data: the curves show what is typical elsewhere, and are no evidence about here."
    number = int(results.select("observed", place=place)["rows"].sum())
    span = words.period(*results.observed_years[place])
    return f"{words.counted(number, 'observation')}, {span}."


def describe_bars(results: Results, place: str) -> str:
    is_observed = len(results.select("observations", place=place)["year"])
    return f"Bars are {results.interval}s from sampling error alone." if is_observed else ""


def observed_points(results: Results, place: str, value: str, **labels: str) -> list[Points]:
    """The excluded rows, then each series, which has one look in all of a place's panels."""
    excluded = results.select("excluded", place=place, **labels)
    is_split = excluded["reason"] == SPLIT
    excluded = {"year": excluded["year"].astype(float), "value": excluded[value].astype(float)}
    is_known = np.isfinite(excluded["year"] + excluded["value"])
    points = [
        Points("Excluded", style.GREY, "x", take(excluded, is_known & ~is_split)),
        Points("Fitted as its two ages", style.GREY, "o", take(excluded, is_known & is_split)),
    ]

    rows = results.select("observations", place=place, **labels)
    spread = np.exp(NormalDist().inv_cdf((1 + results.run.level) / 2) * rows["se_log"])
    columns = {"year": rows["year"], "value": rows[value]}
    columns |= {"lower": rows[value] / spread, "upper": rows[value] * spread}
    looks = series_looks(results, place)
    own = np.array([looks[key].label for key in series_of(rows)], dtype=object)
    for look in dict.fromkeys(looks.values()):
        points.append(
            Points(look.label, look.colour, look.marker, take(columns, own == look.label))
        )
    return [series for series in points if len(series.columns["year"])]


def error_panel(errors: Mapping[Series, Columns], unit: str) -> Panel | None:
    """Each source's lasting error, times 100 and in the colour of its observations."""
    curves: list[Curve] = []
    for (source_type, source), columns in errors.items():
        colour = kind_of_source(source_type, source).colour
        is_second = any(curve.colour == colour for curve in curves)
        band = {key: columns[key] for key in ("year", *words.interval_keys())}
        curves.append(Curve(f"Error of the {source}", colour, band, dashed=is_second))
    title = f"Lasting error of each source, in {unit}"
    panel = Panel(title, curves, guide=0, least_range=0.03, is_minor=True, has_key=True)
    return replace(per_hundred(panel), quantity="source_error") if curves else None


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

    The report writes the numbers beside the marks, by `show` unless they are counts. A figure
    draws the values and `guides` times `scale`.
    """

    title: str
    labels: Labels = field(default_factory=dict)
    guides: Sequence[float] = ()
    value: str = ""
    is_count: bool = False
    show: Callable[[float], str] = words.hundredths
    scale: int = 1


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


def region_rows(results: Results, year: int, **labels: Any) -> dict[str, list[Row]]:
    """The world and its regions, by their median in `year`; in a run of one region, its places."""
    names = {code: words.region(name) for code, name in results.sums.items()}
    rows = []
    for group in results.by_median("aggregates", list(names), year=year, **labels):
        cells = results.row("aggregates", place=group, year=year, **labels)
        remark = f"{cells['data_share']:.0%}" if cells else ""
        rows.append(Row(names[group], "aggregates", {"place": group}, remark))
    sections = {"": sorted(rows, key=lambda row: row.labels["place"] != WORLD)}
    if len(names.keys() - {WORLD}) < 2 and len(results.names) <= _FEW_PLACES:
        places = results.by_median("estimates", list(results.names), year=year, **labels)
        sections["Places" if rows else ""] = place_rows(results, "estimates", places)
    if len(results.names) < 2 or not any(sections.values()):
        raise NothingToDraw("has no regions to compare", file=results.run.path)
    return sections


def region_note(results: Results) -> str:
    """What a reader needs beside `region_rows`."""
    is_incomplete = len(results.observed_years) < len(results.names)
    return "Places without data are taken to be typical." if is_incomplete else ""


def place_rows(results: Results, table: str, places: Sequence[str], **labels: Any) -> list[Row]:
    return [Row(results.names[place], table, {"place": place, **labels}) for place in places]


def headed(sections: dict[str, list[Row]]) -> dict[str, list[Row]]:
    """An empty section says so in its heading."""
    return {heading + ("" if rows else ": none"): rows for heading, rows in sections.items()}
