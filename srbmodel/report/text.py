"""A run in words. `show`, the report, the figures and the brief all take their sentences here."""

import math
import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from srbmodel.inference.summaries import MAX_PARAMETER_RHAT, MIN_BULK_ESS
from srbmodel.places.regions import has_groups
from srbmodel.report import words
from srbmodel.report.results import WORLD, Results
from srbmodel.report.sources import CONFLICTS, clearest_conflict, kind_of
from srbmodel.report.subject import Answer, Fact, Finding, subject_of
from srbmodel.runs import checks

MISSING, DIRECT = "Girls missing at birth", "Direct count"
TREND_YEARS = 10
SIDE_BY_SIDE = 6
_FEW_PLACES = 3
_DETAIL_WIDTH = 60
_AGES = {"infant": " of infants", "child": " at ages 1\N{EN DASH}4", "under5": " under five"}


def answer_of(results: Results, place: str | None = None) -> Answer:
    """For a place, a sum or by default the whole run, with every caveat."""
    answer, place = subject_of(results).answer(results, place), place or results.whole
    if place in results.names:
        more = [describe_conflict(results, str(place)), data_warning(results, str(place))]
    else:
        more = [_against_data_within(results, place)]
    cautions = [text for text in (*answer.cautions, *more) if text and text not in answer.headline]
    return replace(answer, cautions=cautions)


def as_text(answer: Answer) -> str:
    rows = []
    for label, fact in answer.facts.items():
        details = textwrap.wrap(fact.detail, _DETAIL_WIDTH)
        rows += [(label, fact.text), *(("", line) for line in details)]
    notes = [words.wrapped(text) for text in (answer.basis, *answer.cautions) if text]
    parts = [
        *([words.wrapped(p)] for p in answer.headline.splitlines()),
        words.aligned(rows),
        notes,
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def method_of(results: Results) -> str:
    return words.sentences(
        f"The model follows {subject_of(results).method(results)}.",
        "These estimates are not theirs, nor those of the data's producers.",
        "What all places have in common comes from an earlier, wider fit and its sources."
        if "refit_of" in results.run.info
        else "",
    )


def describe_refit(results: Results) -> str:
    """What a refit left out or was told to assume, without its advice on flags."""
    of_refit = results.run.info.get("refit_of", {})
    told = words.sentences(of_refit.get("priors", ""), of_refit.get("leaves_out", ""))
    return " ".join(text for text in re.split(r"(?<=\.) +", told) if "--" not in text)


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


def no_data(results: Results, place: str) -> Answer:
    name = results.names[place]
    caution = "No data does not mean a normal ratio."
    return Answer(name, f"There are no data for {name}, so its ratio is not known.", {}, caution)


def side_by_side(
    results: Results, headline: str, answer: Callable[[Results, str], Answer]
) -> Answer:
    """For places that add up to nothing: the first fact of each, if they are few."""
    facts = {}
    for place in results.observed_years if len(results.names) <= SIDE_BY_SIDE else ():
        label, first = next(iter(answer(results, place).facts.items()))
        facts[results.names[place]] = Fact(first.text, first.order, label)
    name = results.listed(results.names, 4)
    return Answer(name, headline, facts, coverage(results))


def basis(results: Results, place: str | None) -> str:
    """The observations of a place by kind, or those of the whole run. A region has none."""
    if place not in results.names:
        return coverage(results) if place in (None, results.whole) else ""
    if place not in results.observed_years:
        return ""
    own = results.select("observed", place=place)
    kinds = [kind_of(source_type).plural for source_type in own["source_type"]]
    counts = pd.Series(own["rows"]).groupby(kinds).sum().sort_values(ascending=False, kind="stable")
    each = [f"{kind} {n:,}" for kind, n in counts.items()] if len(counts) > 1 else kinds[:1]
    return (
        f"Based on {words.counted(counts.sum(), 'observation')} of "
        f"{words.period(*results.observed_years[place])} ({', '.join(each)})."
    )


def coverage(results: Results) -> str:
    observed, places = len(results.observed_years), len(results.names)
    if not observed:
        return "There are no data: every number is the model's assumption."
    first, last = zip(*results.observed_years.values(), strict=True)
    return words.sentences(
        f"The fit rests on {words.counted(results.table('observed')['rows'].sum(), 'observation')} "
        f"of {words.period(min(first), max(last))}, for "
        + (f"{observed:,} of " if observed < places else "")
        + f"{places:,} {parts_noun(results)}.",
        "No data does not mean a normal ratio." if observed < places else "",
    )


def parts_noun(results: Results) -> str:
    if has_groups(results.places):
        return "groups"
    if "probability_above" in results.table("estimates"):
        return "districts"
    return "provinces" if "parent" in results.places and all(results.places["parent"]) else "places"


def support(results: Results, cells: Mapping[str, Any]) -> tuple[str, str]:
    """How much of a sum's row rests on data of its own year: as small print, and as a caution."""
    year, members = cells["year"], results.members(cells["place"])
    if not members:
        return ("beyond the data" if cells["evidence"] == "extrapolated" else ""), ""
    spans = [results.observed_years.get(place, (0, 0)) for place in members]
    is_observed = np.array([first <= year <= last for first, last in spans])
    if is_observed.all():
        return "", ""
    covariates = (results.covariate("births", place) for place in members)
    births = np.array([own["median"][own["year"] == year].sum() for own in covariates])
    places = f"{is_observed.sum():,} of {len(members):,} {parts_noun(results)}"
    share = (
        f"{words.share(births[is_observed].sum() / births.sum())} of the births"
        if births.any()
        else ""
    )
    return f"data of that year cover {share or places}", (
        f"Data reach {year} in {places}{share and f', with {share}'}. The others are projected "
        "from their earlier years"
        + (", or taken to be typical if they have no data." if (0, 0) in spans else ".")
    )


def in_a_sentence(results: Results, cells: Mapping[str, Any]) -> str:
    """A run's "World" is only the places that it lists."""
    if cells["place"] != WORLD:
        return words.region(cells["name"])
    return "the world" if results.config["data"]["all_countries"] else "all places together"


def some_places(names: Sequence[str]) -> str:
    """Few by name, and more by their number."""
    return words.listed(names) if len(names) <= _FEW_PLACES else f"{len(names)} places"


def outlier_finding(
    results: Results, directions: Mapping[str, str], meaning: str, **labels: Any
) -> Iterator[Finding]:
    """Any places that a rule flags in the well-observed year, under a name for each direction."""
    year = results.well_observed_year
    flagged = {
        name: sorted(results.names[p] for p in results.flagged([year], direction=d, **labels))
        for d, name in directions.items()
    }
    names = [name for own in flagged.values() for name in own]
    if not names or len(results.names) == 1:
        return
    verdict = f"{some_places(names)} {'is an outlier' if len(names) == 1 else 'are outliers'}"
    yield Finding(
        f"In {year}, {verdict}.",
        words.sentences(
            *(f"{name}: {words.listed(own)}." for name, own in flagged.items() if own),
            f"A place is an outlier if {meaning}.",
            results.why_compared(year),
            words.OUTLIER_CAUTION,
        ),
    )


def conflict_table(results: Results) -> dict[str, pd.DataFrame]:
    """By its name, for a run that is passed on without its observations."""
    least = subject_of(results).least_conflict
    found = filter(None, (clearest_conflict(results, place, least) for place in results.names))
    columns = ["place", "age", "year_from", "year_to", "higher", "lower", "high", "low"]
    return {CONFLICTS: pd.DataFrame(list(found), columns=columns)}


def describe_conflict(results: Results, place: str) -> str:
    subject = subject_of(results)
    if not (found := clearest_conflict(results, place, subject.least_conflict)):
        return ""
    high, low = subject.show_ratio(found["high"]), subject.show_ratio(found["low"])
    decimals = len(high.partition(".")[2])
    return (
        f"The sources conflict: for {words.period(found['year_from'], found['year_to'])}, the "
        f"ratio{_AGES.get(found['age'], '')} is {high} {subject.unit} by {found['higher']} and "
        f"{low} by {found['lower']}, a gap of {float(high) - float(low):.{decimals}f}."
    )


def data_warning(results: Results, place: str) -> str:
    """What a place's answer and figure say if its estimate disagrees with its observations."""
    found = results.disagreements.get(place, [])
    years = sorted({str(row["year_from"]) for row in found if row["kind"] == "outlier"})
    return words.sentences(
        f"Against the data: {runs}." if (runs := _describe_runs(results, place)) else "",
        f"The model cannot explain an observation of {words.listed(years, 8)}." if years else "",
    )


def _describe_runs(results: Results, place: str) -> str:
    """Each stretch of observations that lie on one side of the estimate."""
    show = subject_of(results).show_ratio
    return "; ".join(
        checks.describe(row)
        # The shipped fit has no observed values.
        + f" ({show(row['observed'])} against {show(row['estimate'])})"
        * (not math.isnan(row["observed"]))
        for row in results.disagreements.get(place, [])
        if row["kind"] != "outlier"
    )


def _against_data_within(results: Results, code: str | None) -> str:
    members = set(results.members(code) if code else results.names)
    places = [p for p in results.disagreements if p in members and _describe_runs(results, p)]
    if not places:
        return ""
    return (
        f"In {results.listed(places, 6)}, observations lie on one side of the estimate for years "
        "on end, so either they or the estimate are off. Look at the place before you quote it."
    )


def against_data(results: Results) -> Iterator[Finding]:
    """The places whose estimate disagrees with their own observations, if there are any."""
    runs = {results.names[p]: _describe_runs(results, p) for p in results.disagreements}
    if runs := {name: text for name, text in runs.items() if text}:
        yield Finding(
            f"The estimate runs against the observations in {some_places(list(runs))}.",
            words.sentences(
                *(f"{name}: {text}." for name, text in runs.items()),
                "Either the model or those observations are off there.",
            ),
        )
    names = [
        results.names[place]
        for place, found in results.disagreements.items()
        if any(row["kind"] == "outlier" for row in found)
    ]
    if names:
        yield Finding(
            f"Single observations lie far from the estimate in {some_places(names)}.",
            words.sentences(
                f"They are in {words.listed(names)}." if len(names) > _FEW_PLACES else "",
                "Each is marked on its place's page.",
            ),
        )


def is_troubled(parameters: pd.DataFrame) -> pd.Series:
    return (parameters["rhat"] > MAX_PARAMETER_RHAT) | (parameters["ess_bulk"] < MIN_BULK_ESS)


def describe_prediction(results: Results) -> str:
    table = results.table("residuals")
    inside = table["observed"].between(table["lower"], table["upper"])
    return (
        f"Within their predictive {results.interval}: {inside.sum():,} of "
        f"{words.counted(len(table), 'observation')} ({inside.mean():.0%})."
    )
