"""Sex ratios at birth across places: regions, and outliers."""

from srbmodel.core.errors import InputError
from srbmodel.models.births.report.place import UNIT, scenario_note
from srbmodel.report import rows, words
from srbmodel.report.forest import Column, Forest, by_year
from srbmodel.report.results import NothingToDraw, Results, Years


def outlier_rules(results: Results, per: int = 1) -> dict[str, dict[str, str]]:
    """What a high and a low place are, by each rule, in boys `per` so many girls."""
    low, high = (per * limit for limit in results.config["output"]["normal_range"])
    return {
        "fixed_range": {"high": f"above {high:g}", "low": f"below {low:g}"},
        "regional_norm": {"high": "above the regional norm", "low": "below the regional norm"},
    }


def regions(results: Results, years: Years | None = None) -> Forest:
    shown = results.two_years(years)
    sections = rows.region_rows(results, shown[-1])
    usual = results.config["output"]["normal_range"]
    return Forest(
        title=f"Sex ratio at birth in {words.listed(map(str, shown))}",
        subtitle=f"Medians and {results.interval}s."
        + (" Groups of places are weighted by births." if len(results.table("aggregates")) else ""),
        sections=sections,
        columns=[Column(UNIT, guides=usual)],
        series=by_year(shown),
        note=words.sentences(
            f"The lines mark {usual[0]:g} and {usual[1]:g}.",
            rows.region_note(results),
            scenario_note(results),
        ),
        remark_heading=rows.SHARE_HEADING,
    )


def outliers(results: Results, years: Years | None = None, rule: str | None = None) -> Forest:
    rules, rule = outlier_rules(results), rule or "fixed_range"
    if rule not in rules:
        raise InputError(f"'{rule}' is no outlier rule for births; use {' or '.join(rules)}")
    shown, sections = results.two_years(years), {}
    for direction, meaning in rules[rule].items():
        places = rows.flagged(results, shown, rule=rule, direction=direction)
        places = rows.by_median(results, "estimates", places, year=shown[0])
        sections[f"{direction.title()}, {meaning}"] = rows.place_rows(results, "estimates", places)
    when, where = " or ".join(map(str, shown)), " or ".join(rules[rule].values())
    if not any(sections.values()):
        raise NothingToDraw(f"has no outlier in {when}", file=results.run.path)
    usual = results.config["output"]["normal_range"] if rule == "fixed_range" else ()
    return Forest(
        title="Places with an outlying sex ratio at birth",
        subtitle=f"The whole {results.interval} lies {where} in {when}.",
        sections=rows.headed(sections),
        columns=[Column(UNIT, guides=usual)],
        series=by_year(shown),
        note=words.sentences(rows.OUTLIER_NOTE, scenario_note(results)),
    )
