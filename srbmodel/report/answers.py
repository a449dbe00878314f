"""The parts of an answer that both models share."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from srbmodel.places.groups import has_groups
from srbmodel.report import rows, words
from srbmodel.report.chart import Chart
from srbmodel.report.findings import data_warning
from srbmodel.report.results import Results
from srbmodel.report.subject import Answer, Fact, Subject

TREND_YEARS = 10
_SIDE_BY_SIDE = 6


def whole_of(results: Results) -> str | None:
    """The code of the run's only place, or of the sum of the most places, if it has one."""
    if len(results.names) == 1:
        return next(iter(results.names))
    if "aggregates" not in results.run.tables or (sums := results.table("aggregates")).empty:
        return None
    if (sums["place"] == rows.WORLD).any():
        return rows.WORLD
    widest = sums.loc[sums["places"] == sums["places"].max(), "place"].unique()
    return str(widest[0]) if len(widest) == 1 else None


def latest_year(results: Results, place: str) -> int:
    """The last with both data and an estimate. A sum takes the run's recent year."""
    is_place = place in results.names
    years = results.select("estimates" if is_place else "aggregates", place=place)["year"]
    last = results.observed_years[place][1] if is_place else results.recent_year
    return int(years[years <= last].max(initial=years.min()))


def fact(cells: Mapping[str, Any], show: Callable[[float], str], detail: str = "") -> Fact:
    return Fact(words.with_interval(cells, show), cells["median"], detail)


def count_fact(cells: Mapping[str, Any], detail: str = "") -> Fact:
    return Fact(words.count_with_interval(cells), cells["median"], detail)


def summary(results: Results, draws: np.ndarray) -> dict[str, float]:
    tail = (1 - results.run.level) / 2
    quantiles = np.quantile(draws, [0.5, tail, 1 - tail], method="inverted_cdf")
    return dict(zip(words.interval_keys(), quantiles.tolist(), strict=True))


def peak(
    results: Results, years: np.ndarray, draws: np.ndarray, show: Callable[[float], str]
) -> Fact:
    """The highest value of each of the draws (year, draw), and the year in which it came."""
    when = words.with_interval(summary(results, years[draws.argmax(axis=0)]), words.year)
    return fact(summary(results, draws.max(axis=0)), show, f"in {when}")


def trend(
    results: Results, years: np.ndarray, draws: np.ndarray, show: Callable[[float], str]
) -> Fact:
    """The change over the last years of the draws (year, draw)."""
    first = max(len(years) - 1 - TREND_YEARS, 0)
    change = summary(results, draws[-1] - draws[first])
    verdict = "Falling" if change["upper"] < 0 else "Rising" if change["lower"] > 0 else None
    detail = f"a change of {words.with_interval(change, show)} from {years[first]} to {years[-1]}"
    return Fact(verdict or "No clear change", change["median"], detail)


def basis(results: Results, place: str | None) -> str:
    """The observations of a place by type, or those of the whole run. A region has none."""
    if place not in results.names:
        return coverage(results) if place in (None, whole_of(results)) else ""
    if place not in results.observed_years:
        return ""
    own = results.select("observed", place=place)
    counts = {
        words.source(kind): int(own["rows"][own["source_type"] == kind].sum())
        for kind in own["source_type"]
    }
    kinds = [f"{kind} {n:,}" for kind, n in sorted(counts.items(), key=lambda pair: -pair[1])]
    return (
        f"Based on {words.counted(sum(counts.values()), 'observation')} of "
        f"{words.period(*results.observed_years[place])} "
        f"({', '.join(kinds if len(kinds) > 1 else counts)})."
    )


def coverage(results: Results) -> str:
    observed, places = len(results.observed_years), len(results.names)
    if not observed:
        return "There are no data: every number is the model's assumption."
    first, last = zip(*results.observed_years.values(), strict=True)
    noun = "groups" if has_groups(results.places) else "places"
    return words.sentences(
        f"The fit rests on {words.counted(results.table('observed')['rows'].sum(), 'observation')} "
        f"of {words.period(min(first), max(last))}, for "
        + (f"{observed:,} of " if observed < places else "")
        + f"{places:,} {noun}.",
        "No data does not mean a normal ratio." if observed < places else "",
    )


def disagreement(results: Results, place: str | None) -> list[str]:
    """Where an estimate runs against its data: a place's own, or for a sum any in the run."""
    if place in results.names:
        return list(filter(None, [data_warning(results, str(place))]))
    places = [
        code
        for code, found in results.disagreements.items()
        if any(row["kind"] != "outlier" for row in found)
    ]
    text = f"The estimate runs against the observations in {results.listed(places, 6)}."
    return [text] if places else []


def no_data(results: Results, place: str) -> Answer:
    name = results.names[place]
    caution = "No data does not mean a normal ratio."
    return Answer(name, f"There are no data for {name}, so its ratio is not known.", {}, caution)


def places_chart(results: Results, subject: Subject) -> Chart | None:
    """The first panel of each of the most notable places, side by side."""
    places = dict.fromkeys([*subject.notable_places(results), *results.observed_years])
    charts = {place: subject.page_chart(results, place) for place in list(places)[:_SIDE_BY_SIDE]}
    if not charts:
        return None
    panels = [
        replace(
            chart.rows[0][0], title=chart.title, points=[], events={}, is_minor=True, place=code
        )
        for code, chart in charts.items()
    ]
    first, last = zip(*(chart.years for chart in charts.values()), strict=True)
    title = next(iter(charts.values())).rows[0][0].title
    return Chart(title, "", [panels], (min(first), max(last)))


def side_by_side(
    results: Results, headline: str, answer: Callable[[Results, str], Answer]
) -> Answer:
    """For places that add up to nothing: the first fact of each, if they are few."""
    facts = {}
    for place in results.observed_years if len(results.names) <= _SIDE_BY_SIDE else ():
        label, first = next(iter(answer(results, place).facts.items()))
        facts[results.names[place]] = Fact(first.text, first.order, label)
    name = results.listed(results.names, 4)
    return Answer(name, headline, facts, coverage(results))
