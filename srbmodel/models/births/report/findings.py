"""The results of a births run in plain words."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from srbmodel.models.births.report import groups, missing
from srbmodel.models.births.report.place import (
    LEVELS_MEANING,
    is_robust,
    probability_text,
    scenario_note,
)
from srbmodel.models.births.report.ratios import outlier_rules
from srbmodel.report import words
from srbmodel.report.findings import (
    describe_support,
    headline_rows,
    in_a_sentence,
    outlier_finding,
    some_places,
)
from srbmodel.report.results import Results
from srbmodel.report.subject import Finding

_NAMED = 3


def findings(results: Results) -> list[Finding]:
    parts = (_level, _inflation, _missing, groups.findings, _projected, _outliers)
    return [finding for part in parts for finding in part(results)]


def _level(results: Results) -> Iterator[Finding]:
    for name, cells in headline_rows(results):
        yield Finding(
            f"In {cells['year']}, about {100 * cells['median']:.1f} boys were born for every "
            f"100 girls in {name}.",
            words.sentences(
                f"That is a sex ratio at birth of {words.with_interval(cells)}.",
                describe_support(cells),
            ),
        )


def _inflation(results: Results) -> Iterator[Finding]:
    table = results.table("inflation").sort_values("probability", ascending=False, kind="stable")
    judged = table[table["evidence"] != "prior"]
    unjudged = results.listed(table["place"].drop(judged.index))
    if table.empty and is_robust(results):
        headline = "Inflation was not assessed."
        detail = "No place is listed as at risk, or has data well above its region's norm."
    elif table.empty:
        headline = "Inflation was not assessed."
        detail = "Only places listed as at risk of sex selection can show one, and none is listed."
    elif results.config["variant"] == "2016":
        headline = f"The 2016 model assumes an inflation in {words.counted(len(table), 'place')}."
        detail = f"At risk: {results.listed(table['place'])}."
    elif judged.empty:
        headline, detail = "No place at risk has data to judge it by.", ""
    else:
        headline, detail = _weigh_evidence(results, judged)
    lacking = f"No data can show or rule out an inflation in {unjudged}." if unjudged else ""
    yield Finding(headline, words.sentences(detail, lacking))


def _weigh_evidence(results: Results, judged: pd.DataFrame) -> tuple[str, str]:
    strong, weak = sorted(judged["name"][judged["reported"]]), judged[~judged["reported"]]
    chances = words.listed(
        f"{name} ({probability_text(results, chance)})"
        for name, chance in zip(weak["name"], weak["probability"], strict=True)
    )
    threshold = results.config["inflation"]["strong_evidence"]
    usual = "An inflation is a rise above the natural ratio, which points to sex selection."
    detail = words.sentences(
        f"They are {words.listed(strong)}." if some_places(strong) != words.listed(strong) else "",
        LEVELS_MEANING if results.config["variant"] == "levels" else usual,
        _on_unlisted(judged) if is_robust(results) else "",
        f"Strong evidence means a probability of at least {threshold:g}.",
        f"The probability of an inflation falls short of that in {chances}." if chances else "",
    )
    if not strong:
        which = "that was assessed" if is_robust(results) else "at risk"
        return f"No place {which} shows strong evidence of an inflated sex ratio.", detail
    return f"There is strong evidence of an inflated sex ratio in {some_places(strong)}.", detail


def _on_unlisted(judged: pd.DataFrame) -> str:
    names = words.listed(sorted(judged["name"][judged["reported"] & ~judged["at_risk"]]))
    if not names:
        return ""
    return (
        f"For {names}, not listed as at risk, look for other evidence: a lasting fault in the "
        "registration of births would look the same."
    )


def _missing(results: Results) -> Iterator[Finding]:
    places = missing.ranked(results, "missing_births", ("place",))
    places = [row for row in places if row["evidence"] != "prior"]
    for total in missing.totals(results, "missing_births") or places[:_NAMED]:
        if total["upper"] <= 0:
            continue
        others = [row for row in places if row["median"] > 0][:_NAMED]
        largest = "; ".join(_named_sum(row, total) for row in others)
        yield Finding(
            f"An estimated {words.count(total['median'])} female births were missing in "
            f"{in_a_sentence(results, total)} in {missing.period_of(total)}.",
            words.sentences(
                f"The {results.interval} is {words.count(total['lower'])} to "
                f"{words.count(total['upper'])}.",
                f"Largest by place: {largest}."
                if len(others) > 1 and total["kind"] != "place"
                else "",
                scenario_note(results),
                missing.unnamed_note(total),
                "The number is only as complete as the total births behind it."
                if "refit_of" in results.run.info
                else "",
                missing.lacking_note(results, total),
            ),
        )


def _named_sum(row: dict[str, Any], total: dict[str, Any]) -> str:
    period = missing.period_of(row)
    when = f" in {period}" if period != missing.period_of(total) else ""
    return f"{row['name']}, {words.count_with_interval(row)}{when}"


def _projected(results: Results) -> Iterator[Finding]:
    if "projections" not in results.run.tables:
        return
    wholes = missing.totals(results, "projections")
    if len(results.names) == 1:
        wholes = missing.ranked(results, "projections", ("place",))
    for total in wholes:
        labels = {key: total[key] for key in ("place", "kind", "year_from", "year_to")}
        sums = [results.row("projections", **labels, scenario=name) for name in missing.SCENARIOS]
        medians = [cells["median"] for cells in sums if cells]
        if total["evidence"] == "prior" or not any(medians):
            continue
        least, most = words.count(min(medians)), words.count(max(medians))
        each = (f"{words.count_with_interval(s)} under S{n}" for n, s in enumerate(sums, start=1))
        yield Finding(
            f"Projections for {in_a_sentence(results, total)} over {missing.period_of(total)} give "
            + (f"{least} to {most}" if least != most else least)
            + " missing female births"
            + (", depending on the scenario." if least != most else "."),
            words.sentences(
                f"They are {words.listed(each)}.",
                missing.SCENARIO_NOTE,
                missing.lacking_note(results, total),
            ),
        )


def _outliers(results: Results) -> Iterator[Finding]:
    meanings = outlier_rules(results)["fixed_range"]
    names = {direction: meaning.capitalize() for direction, meaning in meanings.items()}
    meaning = f"the whole {results.interval} lies {' or '.join(meanings.values())}"
    yield outlier_finding(results, names, meaning, rule="fixed_range")
