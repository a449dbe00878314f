"""What the report's scripts draw from: a chart, facts and observations for every place."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from srbmodel.core.registry import schema_of
from srbmodel.demography.ages_apart import SPLIT
from srbmodel.report import words
from srbmodel.report.chart import Chart, Curve, Panel
from srbmodel.report.findings import data_warning
from srbmodel.report.page.sources import Source
from srbmodel.report.results import Columns, Results, Years
from srbmodel.report.subject import Answer, Fact, Measure, Subject

if TYPE_CHECKING:
    from srbmodel.report.account import AccountView

# As many as the tables have, so that the page rounds as their reader would.
_DECIMALS = 6
_ON_REFIT = " What all places have in common comes from an earlier, wider fit and its sources."
_HEADINGS = ["Years", "Age", "Ratio", "Status", "Standard error (log)", "Series", "Type", "From"]


def page_data(
    results: Results,
    subject: Subject,
    sources: list[Source],
    account: "AccountView | None",
    only_answer: Answer | None,
) -> dict[str, Any]:
    """`only_answer` is that of a run's only place, which need not be worked out again."""
    has_ages = "age" in results.table("observations")
    places = []
    for place in results.names:
        own = _place(results, subject, place, only_answer or subject.answer(results, place))
        own["sources"] = [n for n, source in enumerate(sources) if source.serves(place)]
        if account and account.shows_any(place):
            chart = account.page_chart(place)
            own["account"] = chart_data(chart, [chart.years])
        places.append(own)
    return {
        "years": results.years,
        "recentYear": results.recent_year,
        "interval": results.interval,
        "evidenceNames": words.BEYOND_DATA,
        "observationHeadings": [name for name in _HEADINGS if has_ages or name != "Age"],
        "measures": [_measure(results, measure) for measure in subject.measures(results)],
        "places": places,
        "credits": [source.credit for source in sources],
        "guide": [
            f"Each number is the median estimate, with its {results.interval} in brackets.",
            *subject.guide,
        ],
        "method": f"The model follows {subject.method(results)}. These estimates are not theirs, "
        "nor those of the data's producers." + _ON_REFIT * ("refit_of" in results.run.info),
    }


def chart_data(chart: Chart, spans: list[Years]) -> dict[str, Any]:
    """`spans` are the stretches of years that a reader can choose among."""
    rows = [[_panel(panel, spans) for panel in row] for row in chart.rows]
    texts = {"title": chart.title, "subtitle": chart.subtitle, "note": chart.note}
    return texts | {"spans": np.array(spans).tolist(), "rows": rows}


def _measure(results: Results, measure: Measure) -> dict[str, Any]:
    flags: list[Any] = []
    if measure.flags:
        rows = results.select("outliers", **measure.flags)
        judged = rows["evidence"] != "prior"
        flags = [rows[key][judged].tolist() for key in ("place", "year", "direction")]
    return asdict(measure) | {"flags": list(zip(*flags, strict=True))}


def _place(results: Results, subject: Subject, place: str, answer: Answer) -> dict[str, Any]:
    chart = subject.page_chart(results, place)
    return chart_data(chart, list(dict.fromkeys([chart.years, results.years]))) | {
        "code": place,
        "name": results.names[place],
        "region": words.region(results.places.at[place, "region"]),
        "fitted": int(results.select("observed", place=place)["rows"].sum()),
        "warning": data_warning(results, place),
        "answer": vars(answer) | {"facts": _facts(answer.facts)},
        "facts": _facts(subject.facts(results, place)),
        "observations": _observations(results, place, schema_of(results.run.model).value),
    }


def _facts(facts: dict[str, Fact]) -> dict[str, Any]:
    return {
        name: vars(fact) | {"order": None if fact.order is None else float(fact.order)}
        for name, fact in facts.items()
    }


def _panel(panel: Panel, spans: list[Years]) -> dict[str, Any]:
    return {
        "title": panel.title,
        "place": panel.place,
        "isMinor": panel.is_minor,
        "guide": panel.guide,
        "events": [[label, float(year)] for label, year in panel.events.items()],
        "limits": [panel.limits(years) for years in spans],
        "barOpacity": round(panel.bar_opacity, 2),
        "curves": [_curve(curve) for curve in panel.curves],
        "points": [vars(points) | {"columns": _numbers(points.columns)} for points in panel.points],
    }


def _curve(curve: Curve) -> dict[str, Any]:
    return vars(curve) | {"columns": _numbers(curve.columns), "stretches": curve.stretches()}


def _numbers(columns: Columns) -> dict[str, list[float | None]]:
    lists: dict[str, list[float | None]] = {}
    for name in ("year", "median", "value", "lower", "upper"):
        if name in columns:
            values = columns[name].astype(int if name == "year" else float).round(_DECIMALS)
            lists[name] = values.tolist()
            for row in np.flatnonzero(~np.isfinite(values)):
                lists[name][row] = None
    return lists


def _observations(results: Results, place: str, value: str) -> list[dict[str, Any]]:
    """Fitted and excluded rows together, in order of time."""
    residuals = results.select("residuals", place=place)
    odd = residuals["unexplained"].astype(bool)
    unexplained = set(
        zip(*(residuals[k][odd] for k in ("year", "series", "observed")), strict=True)
    )
    listed = []
    for table in ("observations", "excluded"):
        for row in _records(results.select(table, place=place)):
            if table == "excluded":
                kind, status = "excluded", f"Excluded: {row['reason']}"
                if row["reason"] == SPLIT:
                    kind, status = "fitted", "Fitted as its two ages"
            elif (row["year"], row["series"], np.round(row[value], _DECIMALS)) in unexplained:
                kind, status = "unexplained", "Fitted, but the model cannot explain it"
            else:
                kind, status = "fitted", "Fitted (derived)" if row["derived"] is True else "Fitted"
            listed.append({"kind": kind, "cells": _cells(row, value, status)})
    return sorted(listed, key=lambda row: row["cells"][0])


def _records(columns: Columns) -> Iterator[dict[str, Any]]:
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        yield dict(zip(columns, values, strict=True))


def _cells(row: dict[str, Any], value: str, status: str) -> list[str]:
    file = words.file_name(_text(row["file"]))
    return [
        words.period(row["year_from"], row["year_to"]),
        *([_text(row["age"])] if "age" in row else []),
        _text(row[value], ".3f"),
        status,
        _text(row["se_log"], ".4f"),
        words.source(_text(row["series"])),
        words.source(_text(row["source_type"])),
        ", ".join(filter(None, [file, _text(row["row"], ".0f", "row ")])),
    ]


def _text(value: Any, format: str = "", prefix: str = "") -> str:
    """Empty for a missing value."""
    is_missing = value is None or value == "" or value != value
    return "" if is_missing else f"{prefix}{value:{format}}"
