"""The chart of one place's sex ratios of mortality."""

from dataclasses import replace

from srbmodel.report import style, words
from srbmodel.report.chart import (
    Chart,
    Curve,
    Panel,
    describe_bars,
    describe_data,
    estimate,
    observed_points,
)
from srbmodel.report.results import Results

AGES = {"infant": "Infant", "child": "Ages 1\N{EN DASH}4", "under5": "Under five"}
# Where `page_chart` puts each panel.
PAGE_AGES = ("under5", "infant", "child")
RATIO_PANELS = {"under5": (0, 0), "infant": (1, 0), "child": (1, 1)}
EXCESS_ROW, MULTIPLIER_ROW = 2, 3


def place_chart(results: Results, place: str) -> Chart:
    """A column per age: the ratio and the expected ratio, and below them the multiplier."""
    ratios, multipliers = [], []
    for age, label in AGES.items():
        ratio, expected, multiplier = (
            results.select("estimates", place=place, age=age, quantity=quantity)
            for quantity in ("ratio", "expected", "multiplier")
        )
        band = {key: expected[key] for key in ("year", "median", "lower", "upper")}
        curves = [estimate(results, ratio), Curve("Expected ratio", style.GREEN, band)]
        points = observed_points(results, place, "ratio", age=age)
        ratios.append(Panel(f"{label}: male ÷ female", curves, points, least_range=0.3))
        curves = [estimate(results, multiplier)]
        multipliers.append(Panel("Multiplier", curves, guide=1, least_range=0.2, is_minor=True))
    note = words.sentences(
        "The expected ratio is that of all places at the same total mortality. The multiplier is "
        "the estimate over the expected ratio: below 1, girls fare worse than expected.",
        describe_bars(results, place),
    )
    subtitle = f"Sex ratio of mortality. {describe_data(results, place)}"
    return Chart(results.names[place], subtitle, [ratios, multipliers], results.years, note)


def page_chart(results: Results, place: str) -> Chart:
    """Under five on its own, then its two ages, and for each age the excess and the multiplier."""
    chart = place_chart(results, place)
    ratios, multipliers = (dict(zip(AGES, row, strict=True)) for row in chart.rows)
    rows: list[list[Panel]] = [[], [], [], []]
    for age in PAGE_AGES:
        label = AGES[age]
        rows[age != "under5"].append(replace(ratios[age], title=f"{label}: boys' risk ÷ girls'"))
        own = results.select("excess", place=place, age=age, quantity="excess_female_mortality")
        title = f"{label}\nExcess deaths per 1,000 girls"
        rows[EXCESS_ROW].append(Panel(title, [estimate(results, own)], guide=0, is_minor=True))
        title = f"{label}\nEstimated ÷ expected ratio"
        rows[MULTIPLIER_ROW].append(replace(multipliers[age], title=title))
    years = results.select("estimates", place=place)["year"]
    span = (int(years.min()), int(years.max())) if len(years) else chart.years
    return replace(chart, rows=rows, years=span, note=describe_bars(results, place))
