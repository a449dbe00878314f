"""What a births run found besides its answer, in plain words."""

from collections.abc import Iterator

import pandas as pd

from srbmodel.models.births.report import groups, missing
from srbmodel.models.births.report.place import (
    LEVELS_MEANING,
    is_robust,
    probability_text,
)
from srbmodel.models.births.report.ratios import outlier_rules
from srbmodel.report import words
from srbmodel.report.findings import (
    in_a_sentence,
    outlier_finding,
    some_places,
)
from srbmodel.report.results import Results
from srbmodel.report.subject import Finding

_ASSUMPTIONS = (
    "if only the rises with strong evidence count",
    "if every other possible rise counts by its probability",
    "if all of those come about",
)


def findings(results: Results) -> list[Finding]:
    parts = (_inflation, groups.findings, _projected, _outliers)
    # The answer already says whether a single place has an inflation.
    return [finding for part in parts[len(results.names) == 1 :] for finding in part(results)]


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
        f"The probability of an inflation, past or future, falls short of that in {chances}."
        if chances
        else "",
    )
    if not strong:
        which = "that was assessed" if is_robust(results) else "at risk"
        return f"No place {which} shows strong evidence of an inflated sex ratio.", detail
    for total in missing.totals(results, "missing_births"):
        detail = words.sentences(detail, missing.unnamed_note(total))
    return f"There is strong evidence of an inflated sex ratio in {some_places(strong)}.", detail


def _on_unlisted(judged: pd.DataFrame) -> str:
    names = words.listed(sorted(judged["name"][judged["reported"] & ~judged["at_risk"]]))
    if not names:
        return ""
    return (
        f"For {names}, not listed as at risk, look for other evidence: a lasting fault in the "
        "registration of births would look the same."
    )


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
        each = dict(zip(_ASSUMPTIONS, map(words.count_with_interval, sums), strict=True))
        # Scenarios that give the same number are told once.
        told = [f"{text} {assumption}" for text, assumption in _first_of_each(each).items()]
        detail = f"That is {'; '.join(told) if least != most else each[_ASSUMPTIONS[0]]}."
        yield Finding(
            f"{least if least == most else f'From {least} to {most}'} more girls may go missing at "
            f"birth in {in_a_sentence(results, total)} in {missing.period_of(total)}.",
            words.sentences(
                detail,
                "This projection assumes that a rise ends as it has elsewhere.",
                missing.lacking_note(results, total),
            ),
        )


def _first_of_each(texts: dict[str, str]) -> dict[str, str]:
    firsts: dict[str, str] = {}
    for assumption, text in texts.items():
        firsts.setdefault(text, assumption)
    return firsts


def _outliers(results: Results) -> Iterator[Finding]:
    meanings = outlier_rules(results, per=100)["fixed_range"]
    names = {direction: meaning.capitalize() for direction, meaning in meanings.items()}
    meaning = (
        f"its whole {results.interval} of boys per 100 girls lies {' or '.join(meanings.values())}"
    )
    yield from outlier_finding(results, names, meaning, rule="fixed_range")
