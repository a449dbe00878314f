"""The births model's part of the figures and the report."""

from contextlib import suppress
from dataclasses import replace

from srbmodel.models.births.report import groups, inflation, missing, ratios
from srbmodel.models.births.report.answer import answer, chance_so_far
from srbmodel.models.births.report.findings import findings
from srbmodel.models.births.report.place import (
    PAGE_UNIT,
    UNIT,
    is_robust,
    page_chart,
    place_chart,
    probability_text,
)
from srbmodel.report import checks, rows, words
from srbmodel.report.answers import whole_of
from srbmodel.report.chart import Chart, Panel, estimate, per_hundred
from srbmodel.report.forest import Forest
from srbmodel.report.results import NothingToDraw, Results
from srbmodel.report.subject import BLUES, NEUTRAL, ORANGES, Fact, Measure, Subject, drawn_by

_NO_DATA = Fact("no data")
_METHODS = {
    "robust": "Chao, Gerland, Cook and Alkema (2019, 2021), in srbmodel's robust variant",
    "2021": "Chao, Gerland, Cook and Alkema (PNAS 2019; Annals of Applied Statistics 2021)",
    "2016": "Chao, Alkema and Gerland (Population Association of America 2016)",
    "groups": "Chao, Gerland, Cook and Alkema (2019, 2021), in srbmodel's extension to groups",
    "levels": "Chao and Yadav (Foundations of Data Science 2019)",
    "transition": "Chao, Wazir and Ombao (International Journal of Population Studies 2022)",
}
_GUIDE = (
    "By nature about 103 to 107 boys are born for every 100 girls, depending on the population.",
    "A lasting rise above the natural level, or inflation, points to sex selection. Missing girls "
    "are those who would have been born without it.",
    "A high ratio may reflect biology, reporting or discrimination. The model cannot tell which.",
)
_FEW_PLACES = 6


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
        "fixed_range": "",
        "regional_norm": ", flagged against the regional norm",
    }
    return [
        Measure(
            label=PAGE_UNIT,
            qualifier=qualifiers[rule],
            explanation=f"A place is flagged if its whole {results.interval} lies "
            f"{' or '.join(meanings.values())}.",
            panel=(0, 0),
            breaks=[100 * at for at in (low - 0.02, low, high, high + 0.02, high + 0.05)],
            decimals=1,
            colours=[*BLUES[1:], NEUTRAL, *ORANGES],
            flags={"rule": rule},
            flag_names={"high": "high", "low": "low"},
        )
        for rule, meanings in ratios.outlier_rules(results, per=100).items()
    ]


def _facts(results: Results, place: str) -> dict[str, Fact]:
    """Only places that are at risk or were assessed have any."""
    row = results.row("inflation", place=place)
    if row is None:
        return {}
    has_data, facts = row["evidence"] != "prior", {}
    if results.config["variant"] != "2016":
        chance = Fact(probability_text(results, chance_so_far(row)), chance_so_far(row))
        facts["Probability of a rise"] = chance if has_data else _NO_DATA
    if total := missing.cumulative(results, "missing_births", place, kind="place"):
        median, lower, upper = (words.count(total[key]) for key in words.interval_keys())
        counted = Fact(median, total["median"], f"{lower} to {upper}, {missing.period_of(total)}")
        counted = counted if row["reported"] or is_robust(results) else Fact("none counted", 0)
        facts["Girls missing at birth"] = counted if has_data else _NO_DATA
    elif is_robust(results) and not has_data:
        facts["Girls missing at birth"] = _NO_DATA
    return facts


def _lead_chart(results: Results) -> Chart | None:
    """A few groups side by side, or else the ratio of all together."""
    if results.config["variant"] == "groups" and len(results.names) <= _FEW_PLACES:
        return _groups(results)
    whole = whole_of(results)
    if whole is None or not results.observed_years:
        return None
    first, last = zip(*results.observed_years.values(), strict=True)
    panel = Panel(
        "", [estimate(results, results.select("aggregates", place=whole))], least_range=0.06
    )
    years = max(min(first) - 1, results.years[0]), min(max(last) + 1, results.years[1])
    return Chart("", "", [[per_hundred(panel, f"{PAGE_UNIT}, all together")]], years)


def _groups(results: Results) -> Chart:
    chart = groups.groups(results)
    panels = [[per_hundred(panel, panel.title) for panel in row] for row in chart.rows]
    return replace(chart, subtitle=chart.subtitle.replace(UNIT, PAGE_UNIT), rows=panels, note="")


def _displays(results: Results) -> list[Chart | Forest]:
    shown: list[Chart | Forest] = []
    if results.config["variant"] == "groups" and len(results.names) > _FEW_PLACES:
        shown.append(_groups(results))
    with suppress(NothingToDraw):
        shown.append(replace(missing.missing_births(results), note=""))
    if results.places["region"].nunique() > 1:
        with suppress(NothingToDraw):
            forest = ratios.regions(results)
            column = replace(forest.columns[0], title=PAGE_UNIT, show=words.per_hundred)
            shown.append(replace(forest, columns=[column], note=rows.region_note(results)))
    return shown


SUBJECT = Subject(
    method=lambda results: _METHODS[results.config["variant"]],
    place_chart=place_chart,
    page_chart=page_chart,
    overviews={
        "groups": groups.groups,
        "ranking": groups.ranking,
        "regions": ratios.regions,
        "outliers": ratios.outliers,
        "missing_births": missing.missing_births,
        "inflation": inflation.inflation,
        **drawn_by("srbmodel.models.births.report.drawings", "trapezoid", "projections"),
        **checks.FIGURES,
    },
    for_one_place=("predictive",),
    notable_places=_notable_places,
    findings=findings,
    measures=_measures,
    facts=_facts,
    answer=answer,
    contributions=missing.contributions,
    lead_chart=_lead_chart,
    displays=_displays,
    guide=_GUIDE,
    place_figures={"scenarios": missing.scenarios},
)
