"""The mortality model's part of the figures and the report."""

from dataclasses import replace

from srbmodel.models.mortality.report import place, ratios
from srbmodel.models.mortality.report.answer import DEATHS, GIRLS_WORSE, RATE, answer
from srbmodel.models.mortality.report.findings import findings
from srbmodel.models.mortality.report.place import AGES
from srbmodel.report import checks, rows, words
from srbmodel.report.chart import Chart
from srbmodel.report.forest import Column, Forest
from srbmodel.report.results import Results
from srbmodel.report.subject import BLUES, NEUTRAL, ORANGES, Measure, Subject, drawn_by

_METHOD = (
    "Alkema, Chao and Sawyer (2013), and Alkema, Chao, You, Pedersen and Sawyer "
    "(Lancet Global Health 2014)"
)
_GUIDE = (
    "By nature boys die more often than girls. The expected ratio is that of all places at the "
    "same level of mortality, and it is the yardstick here.",
    "Excess deaths are girls' deaths beyond those expected from boys' mortality. Below zero, it is "
    "boys who fare worse than expected.",
    "An excess may reflect biology, reporting or discrimination, and the model cannot tell which.",
)
_MOST_CONTRIBUTIONS = 7
_FLAG_NAMES = {"low": "girls fare worse", "high": "boys fare worse"}


def _notable_places(results: Results) -> list[str]:
    """The flagged places: first those where girls fare worst."""
    years = results.two_years(None)
    order = {"year": years[-1], "age": "under5", "quantity": "multiplier"}
    low, high = (
        rows.by_median(results, "estimates", rows.flagged(results, years, direction=side), **order)
        for side in ("low", "high")
    )
    return [*low[::-1], *high]


def _measures(results: Results) -> list[Measure]:
    columns = {age: column for column, age in enumerate(place.PAGE_AGES)}
    multiplier = Measure(
        label="Estimated over expected ratio, under five",
        explanation="The sex ratio of mortality over the one expected at that level of mortality. "
        f"A place is flagged if {ratios.describe_rule(results, ratios.MULTIPLIER_RULE)}.",
        panel=(place.MULTIPLIER_ROW, columns["under5"]),
        breaks=[0.9, 0.95, 0.98, 1.02, 1.05, 1.1],
        colours=[*ORANGES[::-1], NEUTRAL, *BLUES[::-1]],
        flags={"rule": ratios.MULTIPLIER_RULE},
        flag_names=_FLAG_NAMES,
    )
    sex_ratios = [
        Measure(
            label=f"Sex ratio of mortality, {AGES[age].lower()}",
            explanation="Male over female mortality. It changes with the level of mortality, so "
            "only the expected ratio can say whether it is unusual.",
            panel=place.RATIO_PANELS[age],
            breaks=[1.0, 1.1, 1.2, 1.3],
            colours=[ORANGES[0], NEUTRAL, *BLUES[::-1]],
            decimals=2,
        )
        for age in columns
    ]
    excesses = [
        Measure(
            label=f"Excess deaths per 1,000 girls, {AGES[age].lower()}",
            explanation="Female mortality less that expected from male mortality, per 1,000. "
            f"A place is flagged if {ratios.describe_rule(results, ratios.EXCESS_RULE)}.",
            panel=(place.EXCESS_ROW, column),
            breaks=[-5, -1, 1, 5, 10],
            colours=[*BLUES[1:], NEUTRAL, *ORANGES],
            decimals=1,
            flags={"rule": ratios.EXCESS_RULE, "age": age},
            upward_flag="low",
            flag_names=_FLAG_NAMES,
        )
        for age, column in columns.items()
    ]
    return [*excesses, *sex_ratios, multiplier]


def _contributions(results: Results) -> Forest | None:
    """The flagged places with the most excess deaths, or without births the highest rates."""
    year = results.recent_year
    places = rows.flagged(results, [year], **GIRLS_WORSE)
    if not places:
        return None
    labels = {"year": year, "age": "under5"}
    has_deaths = all(results.row("excess", place=p, quantity=DEATHS, **labels) for p in places)
    labels["quantity"] = DEATHS if has_deaths else RATE
    places = rows.by_median(results, "excess", places, **labels)[:_MOST_CONTRIBUTIONS]
    title = "The most excess deaths of girls" if has_deaths else "Excess deaths per 1,000 girls"
    own = rows.place_rows(results, "excess", places, **labels)
    return Forest(
        f"{title}, {year}",
        "",
        {"": own},
        [Column("", is_count=has_deaths, show=words.tenths)],
        {"": {}},
    )


def _displays(results: Results) -> list[Chart | Forest]:
    if results.places["region"].nunique() < 2 or results.table("aggregates").empty:
        return []
    forest = ratios.regions(results)
    return [replace(forest, columns=forest.columns[-1:])]


SUBJECT = Subject(
    method=lambda results: _METHOD,
    place_chart=place.place_chart,
    page_chart=place.page_chart,
    overviews={
        **drawn_by("srbmodel.models.mortality.report.curves", "curves"),
        "regions": ratios.regions,
        "outliers": ratios.outliers,
        "excess": ratios.excess,
        **checks.FIGURES,
    },
    for_one_place=("curves", "predictive"),
    notable_places=_notable_places,
    findings=findings,
    measures=_measures,
    facts=lambda results, code: {},
    answer=answer,
    contributions=_contributions,
    displays=_displays,
    guide=_GUIDE,
)
