"""The parts of the findings that both models share."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from srbmodel.report import rows, words
from srbmodel.report.results import Results
from srbmodel.report.subject import Finding
from srbmodel.runs import data_check

_FEW_PLACES = 3


def in_a_sentence(results: Results, cells: Mapping[str, Any]) -> str:
    """A run's "World" is only the places that it lists."""
    if cells["place"] != rows.WORLD:
        return words.region(cells["name"])
    return "the world" if results.config["data"]["all_countries"] else "all places together"


def some_places(names: Sequence[str]) -> str:
    """Few by name, and more by their number."""
    return words.listed(names) if len(names) <= _FEW_PLACES else f"{len(names)} places"


def describe_support(cells: Mapping[str, Any]) -> str:
    share = cells.get("data_share", 1)
    return words.sentences(
        f"Places with data had {share:.0%} of the births; the rest are taken to be typical."
        if share < 0.995
        else "",
        "That year lies beyond the data." if cells["evidence"] == "extrapolated" else "",
    )


def outlier_finding(
    results: Results, directions: Mapping[str, str], meaning: str, **labels: Any
) -> Iterator[Finding]:
    """Any places that a rule flags in the recent year, under a name for each direction."""
    year = results.recent_year
    flagged = {
        name: sorted(results.names[p] for p in rows.flagged(results, [year], direction=d, **labels))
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
            words.OUTLIER_CAUTION,
        ),
    )


def against_data(results: Results) -> list[Finding]:
    """The places whose estimate disagrees with their own observations, if there are any."""
    runs = {
        place: [row for row in found if row["kind"] != "outlier"]
        for place, found in results.disagreements.items()
    }
    with_outliers = [p for p, found in results.disagreements.items() if len(found) > len(runs[p])]
    runs = {place: found for place, found in runs.items() if found}
    findings = []
    if runs:
        each = (
            f"{results.names[p]}: {_described(found, ratios=True)}." for p, found in runs.items()
        )
        findings.append(
            Finding(
                "The estimate runs against the observations in "
                f"{some_places([results.names[place] for place in runs])}.",
                words.sentences(*each, "Either the model or those observations are off there."),
            )
        )
    if with_outliers:
        names = [results.names[place] for place in with_outliers]
        findings.append(
            Finding(
                f"Single observations lie far from the estimate in {some_places(names)}.",
                words.sentences(
                    f"They are in {words.listed(names)}." if len(names) > _FEW_PLACES else "",
                    "Each is marked on its place's page.",
                ),
            )
        )
    return findings


def data_warning(results: Results, place: str) -> str:
    """What a place's figure and page say if its estimate disagrees with its observations."""
    found = results.disagreements.get(place, [])
    runs = [row for row in found if row["kind"] != "outlier"]
    years = sorted({str(row["year_from"]) for row in found if row["kind"] == "outlier"})
    return words.sentences(
        f"Against the data: {_described(runs)}." if runs else "",
        f"The model cannot explain an observation of {words.listed(years, 8)}." if years else "",
    )


def _described(runs: Sequence[Mapping[str, Any]], *, ratios: bool = False) -> str:
    return "; ".join(
        data_check.describe(row)
        # The shipped fit has no observed values.
        + f" ({words.ratio(row['observed'])} against {words.ratio(row['estimate'])})"
        * (ratios and not math.isnan(row["observed"]))
        for row in runs
    )
