"""What a mortality run found besides its answer, in plain words."""

from collections.abc import Iterator

from srbmodel.models.mortality.report.ratios import (
    DISADVANTAGED,
    EXCESS_RULE,
    MULTIPLIER_RULE,
    describe_rule,
)
from srbmodel.report import rows, words
from srbmodel.report.findings import outlier_finding, some_places
from srbmodel.report.results import Results
from srbmodel.report.subject import Finding

_UNDER5 = {"age": "under5"}
_MOST_NAMED = 6


def findings(results: Results) -> list[Finding]:
    meaning = describe_rule(results, MULTIPLIER_RULE)
    outliers = outlier_finding(results, DISADVANTAGED, meaning, rule=MULTIPLIER_RULE)
    return [*_excess(results), *outliers] if len(results.names) > 1 else []


def _describe_excess(results: Results, place: str, year: int) -> str:
    """A place's excess female under-five mortality, and the deaths that it amounts to."""
    labels = {"place": place, "year": year, **_UNDER5}
    rate = results.row("excess", **labels, quantity="excess_female_mortality")
    deaths = results.row("excess", **labels, quantity="excess_female_deaths")
    text = f"{words.with_interval(rate, '{:.1f}'.format)} per 1,000"
    text += f", or {words.count_with_interval(deaths)} deaths" if deaths else ""
    return text + (", extrapolated from other years" if rate and rate["evidence"] != "data" else "")


def _excess(results: Results) -> Iterator[Finding]:
    year = results.recent_year
    places = rows.flagged(results, [year], rule=EXCESS_RULE, direction="low", **_UNDER5)
    order = {"year": year, "quantity": "excess_female_mortality", **_UNDER5}
    places = rows.by_median(results, "excess", places, **order)
    if not places:
        return
    named, others = places[:_MOST_NAMED], results.listed(places[_MOST_NAMED:])
    yield Finding(
        f"In {year}, more girls died before age five than expected in "
        f"{some_places([results.names[place] for place in places])}.",
        words.sentences(
            *(
                f"{results.names[p]}: an excess of {_describe_excess(results, p, year)}."
                for p in named
            ),
            f"Also {others}." if others else "",
            f"A place is named if {describe_rule(results, EXCESS_RULE)}.",
        ),
    )
