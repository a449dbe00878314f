"""The chart of one place's sex ratio at birth."""

from dataclasses import replace
from typing import Any

import numpy as np

from srbmodel.inference.draws import pooled
from srbmodel.models.births.robust.notes import WHAT_COUNTS
from srbmodel.report import style, words
from srbmodel.report.chart import (
    Chart,
    Curve,
    Panel,
    describe_bars,
    describe_data,
    estimate,
    observed_points,
    per_hundred,
)
from srbmodel.report.results import Columns, Results, Years, take

UNIT = "Male births per female birth"
PAGE_UNIT = "Boys born per 100 girls"
LEVELS_MEANING = (
    "In this model, an inflation means a ratio above the national baseline in at least one year."
)
_NORMS = {
    "groups": "Shared natural level",
    **dict.fromkeys(("transition", "levels"), "National baseline"),
}


def place_chart(results: Results, place: str) -> Chart:
    inflation = results.row("inflation", place=place)
    events = {}
    if inflation and inflation["reported"] and np.isfinite(inflation["start"]):
        events = {
            f"{end.title()} {words.with_interval(inflation, words.year, end)}": inflation[end]
            for end in ("start", "end")
        }
    curves = [
        estimate(results, results.select("estimates", place=place)),
        *norm_curves(results, place),
    ]
    points = observed_points(results, place, "srb")
    rows = [[Panel(UNIT, curves, points, events, least_range=0.08)]]
    if inflation:
        below = (_missing(results, place), _fertility(results, place))
        rows += [[panel] for panel in below if panel]

    subtitle = words.sentences(
        describe_data(results, place), describe_inflation(results, inflation)
    )
    note = words.sentences(
        describe_bars(results, place),
        f"The inflation's start and end are medians and {results.interval}s." if events else "",
        scenario_note(results) if inflation else "",
    )
    years = _years_shown(results, list(events.values()))
    return Chart(results.names[place], subtitle, rows, years, note)


def page_chart(results: Results, place: str) -> Chart:
    """In boys per 100 girls, and over the years of the place's own data."""
    chart = place_chart(results, place)
    (ratio,), *others = chart.rows
    first, last = results.observed_years.get(place, chart.years)
    first = int(min([first - 3, last - 25, *(year - 8 for year in ratio.events.values())]))
    years = max(first, results.years[0]), min(last + 10, results.years[1])
    inflation = results.row("inflation", place=place)
    if inflation and inflation["reported"] and place in results.observed_years:
        own, draws = ratio_draws(results, place, results.years, natural=True)
        line = {"year": own, "median": np.median(draws, axis=1)}
        natural = Curve("Natural level: without the rise", style.INK, line, dashed=True)
        ratio = replace(ratio, curves=[*(c for c in ratio.curves if not c.dashed), natural])
    rows = [[per_hundred(ratio, PAGE_UNIT)], [panel for (panel,) in others]]
    return replace(
        chart, rows=list(filter(None, rows)), years=years, note=describe_bars(results, place)
    )


def ratio_draws(
    results: Results, place: str, years: Years, *, natural: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The years, and draws (year, draw) of the ratio; the `natural` one lacks the inflation."""
    stored = results.run.draws
    own = stored["srb"].sel(place=place, year=slice(*years))
    if natural:
        own = own - stored["inflation"].sel(risk_place=place, year=slice(*years))
    return own["year"].values, pooled(own)


def describe_inflation(results: Results, inflation: dict[str, Any] | None) -> str:
    if inflation is None:
        return ""
    if inflation["evidence"] == "prior":
        return "At risk of sex selection, but no data can show or rule out an inflation."
    if results.config["variant"] == "2016":
        return "At risk, and so given an inflation by the 2016 model."
    chance = f"Probability of an inflation: {probability_text(results, inflation['probability'])}"
    if not is_robust(results):
        return (
            f"{chance}." if inflation["reported"] else f"{chance}, too low for one to be counted."
        )
    if results.config["variant"] == "groups":
        return f"{chance}." if inflation["reported"] else f"{chance}, too low to name the group."
    begun = probability_text(results, inflation["probability_begun"])
    prior = results.config["inflation"]["unlisted_probability"]
    return words.sentences(
        f"{chance}."
        if inflation["reported"]
        else f"{chance}, too low to name the place; of one that has begun: {begun}.",
        "" if inflation["at_risk"] else f"Not listed as at risk, so its prior was {prior:g}.",
    )


def is_robust(results: Results) -> bool:
    return results.config["variant"] in ("robust", "groups")


def short_name(results: Results, name: str) -> str:
    """Without the place that all of a run's groups belong to."""
    wholes = results.places.get("whole_name", results.places["name"]).unique()
    short = name.removeprefix(f"{wholes[0]}, ") if len(wholes) == 1 else name
    return short[:1].upper() + short[1:] if short != name else name


def probability_text(results: Results, probability: float) -> str:
    return words.probability(probability, below=results.config["inflation"]["strong_evidence"])


def scenario_note(results: Results) -> str:
    if results.config["variant"] == "2016":
        return "As in the published 2016 model, every place at risk is given an inflation."
    if is_robust(results):
        return WHAT_COUNTS
    threshold = results.config["inflation"]["strong_evidence"]
    return words.sentences(
        f"An inflation counts only where its probability is at least {threshold:g}.",
        LEVELS_MEANING if results.config["variant"] == "levels" else "",
    )


def annual(rows: Columns) -> Columns:
    """The single years among rows of missing births."""
    rows = take(rows, rows["year_from"] == rows["year_to"])
    return rows | {"year": rows["year_from"]}


def norm_curves(results: Results, place: str) -> list[Curve]:
    region = results.places.at[place, "region"]
    norm = results.row("parameters", parameter=f"baseline[{region}]")
    own = results.row("baselines", place=place)
    ends = {"year": np.array(results.years)}
    curves = []
    if norm:
        band = {key: np.full(2, norm[key]) for key in ("median", "lower", "upper")}
        label = _NORMS.get(results.config["variant"], "Regional norm")
        curves.append(Curve(label, style.GREEN, ends | band, is_constant=True))
    is_norm = own and norm and abs(own["median"] - norm["median"]) < 5e-4
    if own and own["evidence"] == "data" and not is_norm:
        line = {"median": np.full(2, own["median"])}
        curves.append(
            Curve("Own natural level", style.INK, ends | line, dashed=True, is_constant=True)
        )
    return curves


def _missing(results: Results, place: str) -> Panel | None:
    rows = annual(results.select("missing_births", place=place, kind="place"))
    if not np.nan_to_num(rows["upper"]).any():
        return None
    return Panel("Missing female births a year", [estimate(results, rows)], guide=0, is_minor=True)


def _fertility(results: Results, place: str) -> Panel | None:
    fertility = results.covariate("fertility", place)
    if not len(fertility["year"]):
        return None
    level = results.config["inflation"]["start_fertility"]
    low = fertility["year"][fertility["median"] <= level]
    has_fallen = len(low) and low[0] > fertility["year"][0]
    return Panel(
        "Total fertility (children per woman)",
        [Curve("Total fertility", style.INK, fertility)],
        events={f"Falls to {level:g} in {low[0]}": low[0]} if has_fallen else {},
        guide=level,
        is_minor=True,
    )


def _years_shown(results: Results, events: list[float]) -> Years:
    """The run's data and the place's inflation, with room around them, in whole decades."""
    spans = results.observed_years.values()
    first = min([*(span[0] for span in spans), *events], default=results.years[0]) - 5
    last = max([*(span[1] for span in spans), *events], default=results.years[1]) + 8
    first, last = int(first // 10 * 10), int(-(-last // 10) * 10)
    return max(first, results.years[0]), min(last, results.years[1])
