"""The births model's part of the figures and the report."""

from srbmodel.models.births.report import groups, inflation, missing, ratios
from srbmodel.models.births.report.findings import findings
from srbmodel.models.births.report.place import (
    UNIT,
    is_robust,
    place_chart,
    probability_text,
    scenario_note,
)
from srbmodel.report import checks, rows, words
from srbmodel.report.results import Results
from srbmodel.report.subject import BLUES, NEUTRAL, ORANGES, Fact, Measure, Subject

_NO_DATA = Fact("no data")
_METHODS = {
    "robust": "Chao, Gerland, Cook and Alkema (2019, 2021), in srbmodel's robust variant",
    "2021": "Chao, Gerland, Cook and Alkema (PNAS 2019; Annals of Applied Statistics 2021)",
    "2016": "Chao, Alkema and Gerland (Population Association of America 2016)",
    "groups": "our model for groups, after Chao, Gerland, Cook and Alkema (2019, 2021)",
    "levels": "Chao and Yadav (Foundations of Data Science 2019)",
    "transition": "Chao, Wazir and Ombao (International Journal of Population Studies 2022)",
}


def _notable_places(results: Results) -> list[str]:
    """Those with the most missing births, then any other inflation, then the outliers."""
    sums = missing.ranked(results, "missing_births", ("place",))
    table = results.table("inflation").sort_values("probability", ascending=False)
    return [
        *(row["place"] for row in sums if row["median"] > 0),
        *table["place"][table["reported"].astype(bool)],
        *rows.flagged(results, results.two_years(None)[::-1], rule="fixed_range"),
    ]


def _measures(results: Results) -> list[Measure]:
    low, high = results.config["output"]["normal_range"]
    qualifiers = {
        "fixed_range": f", flagged outside {low:g} to {high:g}",
        "regional_norm": ", flagged against the regional norm",
    }
    return [
        Measure(
            label="Sex ratio at birth",
            qualifier=qualifiers[rule],
            explanation=f"{UNIT}. A place is flagged if its whole {results.interval} lies "
            f"{' or '.join(meanings.values())}. {scenario_note(results)}",
            panel=(0, 0),
            breaks=[low - 0.02, low, high, high + 0.02, high + 0.05],
            colours=[*BLUES[1:], NEUTRAL, *ORANGES],
            flags={"rule": rule},
            flag_names={"high": "high", "low": "low"},
        )
        for rule, meanings in ratios.outlier_rules(results).items()
    ]


def _facts(results: Results, place: str) -> dict[str, Fact]:
    """Only places that are at risk or were assessed have any."""
    row = results.row("inflation", place=place)
    if row is None:
        return {}
    has_data, facts = row["evidence"] != "prior", {}
    if results.config["variant"] != "2016":
        chance = Fact(probability_text(results, row["probability"]), row["probability"])
        facts["Probability of inflation"] = chance if has_data else _NO_DATA
    if total := missing.cumulative(results, "missing_births", place, kind="place"):
        median, lower, upper = (words.count(total[key]) for key in words.interval_keys())
        counted = Fact(median, total["median"], f"{lower} to {upper}, {missing.period_of(total)}")
        counted = counted if row["reported"] or is_robust(results) else Fact("none counted", 0)
        facts["Missing female births"] = counted if has_data else _NO_DATA
    elif is_robust(results) and not has_data:
        facts["Missing female births"] = _NO_DATA
    return facts


SUBJECT = Subject(
    method=lambda results: _METHODS[results.config["variant"]],
    place_chart=place_chart,
    page_chart=place_chart,
    overviews={
        "groups": groups.groups,
        "ranking": groups.ranking,
        "regions": ratios.regions,
        "outliers": ratios.outliers,
        "missing_births": missing.missing_births,
        "inflation": inflation.inflation,
        "trapezoid": inflation.trapezoid,
        "projections": missing.projections,
        **checks.FIGURES,
    },
    for_one_place=("predictive",),
    notable_places=_notable_places,
    findings=findings,
    measures=_measures,
    facts=_facts,
    place_figures={"scenarios": missing.scenarios},
)
