"""Sex ratios of mortality across places: regions, and the places that each rule flags."""

from srbmodel.core.errors import InputError
from srbmodel.models.mortality.report.place import AGES
from srbmodel.report import rows, words
from srbmodel.report.forest import Column, Forest, by_year
from srbmodel.report.results import NothingToDraw, Results, Years

DISADVANTAGED = {"low": "Girls fare worse than expected", "high": "Boys fare worse than expected"}
MULTIPLIER_RULE, EXCESS_RULE = 2013, 2014


def describe_rule(results: Results, rule: int) -> str:
    if rule == MULTIPLIER_RULE:
        return (
            f"the {results.interval} of its under-five ratio over the expected one excludes 1, and "
            "under-five mortality is above 10 per 1,000"
        )
    return (
        f"the {results.interval} of excess female mortality excludes 0, and its median is beyond "
        "1 per 1,000"
    )


def regions(results: Results, years: Years | None = None) -> Forest:
    shown = results.two_years(years)
    return Forest(
        title=f"Sex ratio of mortality in {words.listed(map(str, shown))}",
        subtitle=f"Male over female mortality: medians and {results.interval}s.",
        sections=rows.region_rows(results, shown[-1], age="under5", quantity="ratio"),
        columns=[
            Column(label, {"age": age, "quantity": "ratio"}, guides=[1])
            for age, label in AGES.items()
        ],
        series=by_year(shown),
        note=rows.region_note(results),
        remark_heading=rows.SHARE_HEADING,
    )


def outliers(results: Results, years: Years | None = None, rule: str | None = None) -> Forest:
    if str(rule or MULTIPLIER_RULE) not in (str(MULTIPLIER_RULE), str(EXCESS_RULE)):
        raise InputError(f"'{rule}' is no outlier rule for mortality; use 2013 or 2014")
    number, shown = int(rule or MULTIPLIER_RULE), results.two_years(years)
    if number == MULTIPLIER_RULE:
        title = "Places with an outlying sex ratio of under-five mortality"
        table, ages = "estimates", ["under5"]
        columns = [
            Column("Multiplier: estimated over expected ratio", {"quantity": "multiplier"}, [1])
        ]
    else:
        title = "Places with outlying female mortality"
        table, ages = "excess", list(AGES)
        columns = [
            Column(
                "Excess female mortality\nper 1,000", {"quantity": "excess_female_mortality"}, [0]
            ),
            Column(
                "Estimated over expected\nfemale mortality", {"quantity": "female_to_expected"}, [1]
            ),
        ]
    sections = {}
    for direction, meaning in DISADVANTAGED.items():
        for age in ages:
            places = rows.flagged(results, shown, rule=number, age=age, direction=direction)
            order = {"age": age, "year": shown[0], **columns[0].labels}
            places = rows.by_median(results, table, places, **order)
            if places:
                worst_first = places[::-1] if number == MULTIPLIER_RULE else places
                own = rows.place_rows(results, table, worst_first, age=age)
                sections[f"{meaning}: {AGES[age].lower()}"] = own
    when = " or ".join(map(str, shown))
    if not sections:
        raise NothingToDraw(f"has no outlier in {when}", file=results.run.path)
    subtitle = f"In {when}, {describe_rule(results, number)}."
    return Forest(title, subtitle, sections, columns, by_year(shown), rows.OUTLIER_NOTE)


def excess(results: Results, years: Years | None = None) -> Forest:
    return outliers(results, years, str(EXCESS_RULE))
