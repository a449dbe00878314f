"""How high the ratio is, since when, its peak and trend, and how many girls are missing."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from srbmodel.models.births.report import groups, missing
from srbmodel.models.births.report.place import is_robust, probability_text, ratio_draws
from srbmodel.report import answers, words
from srbmodel.report.findings import describe_support, in_a_sentence, some_places
from srbmodel.report.results import Results
from srbmodel.report.subject import Answer, Fact

_Cells = dict[str, Any]
_UNLIKELY = 0.05


def answer(results: Results, place: str | None = None) -> Answer:
    place = place or answers.whole_of(results)
    if place is None:
        return answers.side_by_side(results, _who_is_named(results), answer)
    if place not in results.names:
        return _of_sum(results, place)
    if place not in results.observed_years:
        return answers.no_data(results, place)
    return _of_place(results, place)


def chance_so_far(inflation: _Cells) -> float:
    """Only the variants that count an inflation once it has begun tell the two apart."""
    return inflation["probability_begun" if "probability_begun" in inflation else "probability"]


def _of_place(results: Results, place: str) -> Answer:
    name, year = results.names[place], answers.latest_year(results, place)
    latest: Any = results.row("estimates", place=place, year=year)
    natural: Any = results.row("baselines", place=place)
    inflation = results.row("inflation", place=place)
    inflation = inflation if inflation and inflation["evidence"] != "prior" else None
    total = missing.cumulative(results, "missing_births", place, kind="place")
    is_counted = inflation and (inflation["reported"] or is_robust(results))
    total = total if is_counted and total and total["upper"] > 0 else None

    kind = "long-run"
    if inflation and inflation["reported"]:
        kind = "natural"
        # Missing girls are counted from this, which may lie far from the place's long-run level.
        natural = answers.summary(
            results, ratio_draws(results, place, (year, year), natural=True)[1]
        )
    beside = f"{kind} level {words.with_interval(natural, words.per_hundred)}"
    facts = {f"Boys per 100 girls, {year}": answers.fact(latest, words.per_hundred, beside)}
    if inflation:
        facts |= _course(results, place, year, inflation)
    if total:
        ahead = f"projected after {year}" if total["year_to"] > year else ""
        facts[f"Girls missing at birth, {missing.period_of(total)}"] = answers.count_fact(
            total, ahead
        )
    headline = words.sentences(
        f"In {year}, {words.per_hundred(latest['median'])} boys were born for every 100 girls in "
        f"{name}.",
        _verdict(results, inflation, total),
    )
    cautions = list(_cautions(results, place, inflation, total))
    return Answer(name, headline, facts, answers.basis(results, place), cautions)


def _verdict(results: Results, inflation: _Cells | None, total: _Cells | None) -> str:
    if inflation is None:
        return ""
    if not inflation["reported"]:
        if chance_so_far(inflation) < _UNLIKELY:
            return "There is no sign of a rise above the natural level."
        return "The evidence of a rise above the natural level is not strong."
    if total is None:
        return "The ratio has been above its natural level."
    return (
        f"An estimated {words.count(total['median'])} girls were missing at birth in "
        f"{missing.period_of(total)}."
    )


def _course(results: Results, place: str, year: int, inflation: _Cells) -> dict[str, Fact]:
    """Since when and how high, if the place is named, and otherwise how likely a rise is."""
    first = min(results.config["inflation"]["first_year"], year - answers.TREND_YEARS)
    years, draws = ratio_draws(results, place, (first, year))
    facts = {}
    if not inflation["reported"]:
        chance = chance_so_far(inflation)
        when = "so far" if is_robust(results) else "past or future"
        facts["Probability of a rise"] = Fact(probability_text(results, chance), chance, when)
    else:
        if np.isfinite(inflation["start"]):
            is_unseen = inflation["start"] < results.observed_years[place][0]
            facts["Start of the rise"] = Fact(
                words.with_interval(inflation, words.year, "start"),
                inflation["start"],
                "before the first data, so mostly assumed" if is_unseen else "",
            )
        facts["Peak so far"] = answers.peak(results, years, draws, words.per_hundred)
        if inflation["end_upper"] <= year:
            ended = Fact(words.with_interval(inflation, words.year, "end"), inflation["end"])
            return facts | {"End of the rise": ended}
    return facts | {"Trend now": answers.trend(results, years, 100 * draws, words.tenths)}


def _cautions(
    results: Results, place: str, inflation: _Cells | None, total: _Cells | None
) -> Iterator[str]:
    if inflation is None:
        yield "Missing girls were not assessed here, which is not the same as none."
        return
    if results.config["variant"] == "2016":
        yield "This model assumes a rise in every place at risk, whatever its data show."
    if inflation["reported"] and not inflation.get("at_risk", True):
        yield (
            "It is not on the list of places at risk of sex selection. Look for other evidence: a "
            "lasting fault in the registration of births would look the same."
        )
    if total is None:
        if inflation["reported"]:
            yield "Missing girls cannot be counted without the total number of births."
        return
    if inflation["reported"] and _natural_is_high(results, place):
        yield (
            "The model takes an unusually high ratio as natural here. If part of that comes from "
            "sex selection, more girls are missing."
        )
    yield from _on_total_births(results, [place])


def _natural_is_high(results: Results, place: str) -> bool:
    draws = ratio_draws(results, place, results.observed_years[place], natural=True)[1]
    return bool(np.median(draws) > results.config["output"]["normal_range"][1])


def _on_total_births(results: Results, places: list[str]) -> Iterator[str]:
    for place in places:
        rows = results.select("observations", place=place)
        counted = (rows["males"] + rows["females"]).astype(float)
        births = results.covariate("births", place)["median"]
        # More than a chance match of two numbers.
        if np.isin(counted, births).sum() >= max(min(len(counted), 3), 1):
            yield (
                "The registered births were taken as all births. If some go unregistered, more "
                "girls are missing."
            )
            return


def _of_sum(results: Results, place: str) -> Answer:
    year = answers.latest_year(results, place)
    latest: Any = results.row("aggregates", place=place, year=year)
    where = in_a_sentence(results, latest)
    total = missing.cumulative(results, "missing_births", place, kind=latest["kind"])
    headline = (
        f"In {year}, {words.per_hundred(latest['median'])} boys were born for every 100 girls in "
        f"{where}."
    )
    facts, cautions = {}, [describe_support(latest)]
    if total and total["upper"] > 0:
        period = missing.period_of(total)
        facts[f"Girls missing at birth, {period}"] = answers.count_fact(total)
        if total["lower"] > 0:
            headline = (
                f"An estimated {words.count(total['median'])} girls were missing at birth in "
                f"{where} in {period}."
            )
        annual = {"place": place, "kind": latest["kind"], "year_from": year, "year_to": year}
        if now := results.row("missing_births", **annual):
            facts[f"In {year} alone"] = answers.count_fact(now)
        cautions.append(missing.lacking_note(results, total))
        if not results.config["data"]["all_countries"]:
            cautions += _on_total_births(results, list(results.observed_years))
    facts[f"Boys per 100 girls, {year}"] = answers.fact(latest, words.per_hundred)
    if place == answers.whole_of(results):
        facts |= groups.largest_share(results) or _named(results)
    name = words.region(latest["name"])
    return Answer(
        name, headline, facts, answers.basis(results, place), list(filter(None, cautions))
    )


def _named_places(results: Results) -> list[str]:
    table = results.table("inflation")
    return sorted(table["name"][table["reported"].astype(bool) & (table["evidence"] != "prior")])


def _named(results: Results) -> dict[str, Fact]:
    number = len(_named_places(results))
    if not number or results.config["variant"] == "2016":
        return {}
    return {"Strong evidence of a rise in": Fact(words.counted(number, "place"), number)}


def _who_is_named(results: Results) -> str:
    if results.config["variant"] == "2016" or not (names := _named_places(results)):
        return f"The sex ratio at birth in {results.listed(results.names, 4)}."
    return f"The sex ratio at birth has been above its natural level in {some_places(names)}."
