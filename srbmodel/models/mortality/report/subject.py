"""The mortality model's part of the figures and the report."""

from srbmodel.models.mortality.report import place, ratios
from srbmodel.models.mortality.report.curves import curves
from srbmodel.models.mortality.report.findings import findings
from srbmodel.models.mortality.report.place import AGES
from srbmodel.report import checks, rows
from srbmodel.report.results import Results
from srbmodel.report.subject import BLUES, NEUTRAL, ORANGES, Measure, Subject

_METHOD = (
    "Alkema, Chao and Sawyer (2013), and Alkema, Chao, You, Pedersen and Sawyer "
    "(Lancet Global Health 2014)"
)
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
    columns = {age: list(AGES).index(age) for age in ("under5", "infant", "child")}
    multiplier = Measure(
        label="Multiplier, under five",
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
            "only the multiplier can say whether it is unusual.",
            panel=(place.RATIO_ROW, column),
            breaks=[1.0, 1.1, 1.2, 1.3],
            colours=[ORANGES[0], NEUTRAL, *BLUES[::-1]],
        )
        for age, column in columns.items()
    ]
    excesses = [
        Measure(
            label=f"Excess female mortality, {AGES[age].lower()}",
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
    return [multiplier, *sex_ratios, *excesses]


SUBJECT = Subject(
    method=lambda results: _METHOD,
    place_chart=place.place_chart,
    page_chart=place.page_chart,
    overviews={
        "curves": curves,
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
)
