"""Whether girls die more often than expected, by how much, and how that has changed."""

from typing import Any

import numpy as np

from srbmodel.inference.draws import pooled
from srbmodel.models.mortality.report.place import AGES
from srbmodel.models.mortality.report.ratios import EXCESS_RULE
from srbmodel.models.mortality.results.quantities import place_quantities
from srbmodel.report import answers, rows, words
from srbmodel.report.findings import describe_support, in_a_sentence, some_places
from srbmodel.report.results import Results
from srbmodel.report.subject import Answer, Fact

RATE, DEATHS = "excess_female_mortality", "excess_female_deaths"
GIRLS_WORSE = {"rule": EXCESS_RULE, "direction": "low", "age": "under5"}
_DRAWS_A_CHAIN = 125  # Enough for a figure with one decimal.
_Cells = dict[str, Any]


def answer(results: Results, place: str | None = None) -> Answer:
    place = place or answers.whole_of(results)
    if place is None:
        headline = f"{_who_is_named(results).removesuffix('.')} in {results.recent_year}."
        return answers.side_by_side(results, headline, answer)
    is_place = place in results.names
    if is_place and place not in results.observed_years:
        return answers.no_data(results, place)
    year = answers.latest_year(results, place)
    ratios, excess = ("estimates", "excess") if is_place else ("aggregates", "aggregate_excess")

    def cells(table: str, quantity: str, age: str = "under5") -> Any:
        return results.row(table, place=place, year=year, age=age, quantity=quantity)

    ratio, rate = cells(ratios, "ratio"), cells(excess, RATE)
    beside = f"expected {words.with_interval(cells(ratios, 'expected'), words.hundredths)}"
    facts = {
        f"Boys' risk of dying before five over girls', {year}": answers.fact(
            ratio, words.hundredths, beside
        )
    }
    net = "" if is_place else "net of places where boys fare worse"
    facts["Excess deaths per 1,000 girls"] = answers.fact(rate, words.tenths, net)
    if (deaths := cells(excess, DEATHS)) and (rate["lower"] > 0 or not is_place):
        facts[f"Excess deaths of girls, {year}"] = answers.count_fact(deaths, net)
    name = words.region(ratio["name"])
    if not is_place:
        is_whole = place == answers.whole_of(results)
        where = in_a_sentence(results, ratio)
        headline = _verdict(where, year, rate, None)
        if is_whole:
            headline = words.sentences(_gap(where, ratio), _who_is_named(results))
        cautions = list(filter(None, [describe_support(ratio)]))
        return Answer(name, headline, facts, answers.basis(results, place), cautions)

    ages = results.select("outliers", place=place, year=year, rule=EXCESS_RULE, direction="low")
    cautions = [
        f"Girls died more often than expected at one age ({AGES[age].lower()}): an excess of "
        f"{words.with_interval(cells(excess, RATE, age), words.tenths)} per 1,000."
        for age in ages["age"]
        if rate["lower"] <= 0
    ]
    if cells(ratios, "ratio", "infant").get("age_split") == "curve":
        cautions = [
            "No observation tells infants from ages 1\N{EN DASH}4, so their split is assumed."
        ]
    facts |= _course(results, place, year)
    headline = _verdict(name, year, rate, deaths)
    return Answer(name, headline, facts, answers.basis(results, place), cautions)


def _gap(where: str, ratio: _Cells) -> str:
    gap = ratio["median"] - 1
    return (
        f"In {ratio['year']}, boys were {abs(gap):.0%} {'more' if gap >= 0 else 'less'} likely "
        f"than girls to die before age five in {where}."
    )


def _verdict(name: str, year: int, rate: _Cells, deaths: _Cells | None) -> str:
    if rate["lower"] <= 0 <= rate["upper"]:
        return (
            f"In {year}, there is no clear sign that girls in {name} died before age five more or "
            "less often than expected."
        )
    how = "more" if rate["lower"] > 0 else "less"
    how = how if abs(rate["median"]) > 1 else f"slightly {how}"
    text = f"In {year}, girls in {name} died before age five {how} often than expected"
    if deaths and rate["lower"] > 0:
        return f"{text}: an estimated {words.count(deaths['median'])} excess deaths."
    return f"{text}."


def _course(results: Results, place: str, year: int) -> dict[str, Fact]:
    """The peak and trend of the excess, where it was ever flagged in a year with data."""
    flagged = results.select("outliers", place=place, **GIRLS_WORSE)
    if not (flagged["evidence"] == "data").any():
        return {}
    run, first = results.run, min(results.observed_years[place][0], year - answers.TREND_YEARS)
    some = run.draws.isel(draw=slice(None, None, -(-run.draws.sizes["draw"] // _DRAWS_A_CHAIN)))
    own = place_quantities(run.parameters, some, run.inputs, place)[RATE]
    own = own.sel(age="under5", year=slice(first, year))
    draws = pooled(own)
    known = np.isfinite(draws[:, 0])
    years, draws = own["year"].values[known], draws[known]
    return {
        f"Highest excess since {years[0]}": answers.peak(results, years, draws, words.tenths),
        "Trend of the excess": answers.trend(results, years, draws, words.tenths),
    }


def _who_is_named(results: Results) -> str:
    year = results.recent_year
    names = sorted(results.names[p] for p in rows.flagged(results, [year], **GIRLS_WORSE))
    if not names:
        return "No place had clearly more deaths of girls than expected."
    return f"More girls died than expected in {some_places(names)}."
