"""Groups side by side: their ratios as small multiples, their ranking, and what that says."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from srbmodel.models.births.report.place import (
    UNIT,
    norm_curves,
    probability_text,
    scenario_note,
    short_name,
)
from srbmodel.report import style, words
from srbmodel.report.chart import Chart, Curve, Panel, Points, estimate
from srbmodel.report.forest import Column, Forest, Row
from srbmodel.report.results import NothingToDraw, Results
from srbmodel.report.subject import Fact, Finding

_MOST_PANELS = 60
_HEADINGS = {"region": "Regions", "province": "Provinces", "group": "Groups", "place": "One by one"}


def groups(results: Results) -> Chart:
    table = _of_groups(results, "inflation").set_index("place")
    places = [place for place in results.names if place in results.observed_years]
    columns = 3 if len(places) <= 9 else 4
    labels = results.places["group"].nunique()
    if 1 < labels <= 4 and results.places["whole"].nunique() * labels == len(places):
        columns = max(labels, 2)  # A row for each province.
    elif labels == 1:
        expected = (table["height"] * table["probability"]).fillna(0)
        places.sort(key=lambda place: -expected[place])
    panels = [_panel(results, place, table.loc[place], columns) for place in places[:_MOST_PANELS]]
    curves = [curve for panel in panels for curve in panel.curves]
    # The scale leaves room for all but the wildest observations.
    middle = results.table("observations")["srb"].quantile([0.02, 0.98]).to_numpy(float)
    curves.append(Curve("", "", {"median": middle}, is_constant=True))
    panels = [replace(panel, scaled_to=curves) for panel in panels]
    first, last = zip(*results.observed_years.values(), strict=True)
    left_out = results.listed(places[_MOST_PANELS:])
    return Chart(
        title="Sex ratio at birth in each group",
        subtitle=f"{UNIT}, on one scale. Under each name is the probability of an inflation.",
        rows=[panels[at : at + columns] for at in range(0, len(panels), columns)],
        years=(max(min(first) - 1, results.years[0]), min(max(last) + 1, results.years[1])),
        note=words.sentences(scenario_note(results), f"Not drawn: {left_out}." if left_out else ""),
    )


def ranking(results: Results) -> Forest:
    table = _longest(results)
    if table.empty:
        raise NothingToDraw("has no missing births to rank", file=results.run.path)
    chances = results.table("inflation").set_index("place")["probability"]
    sections: dict[str, list[Row]] = {}
    for kind, heading in _HEADINGS.items():
        for cells in table[table["kind"] == kind].to_dict("records"):
            labels = {key: cells[key] for key in ("place", "kind", "year_from", "year_to")}
            chance = probability_text(results, chances[cells["place"]]) if kind == "place" else ""
            row = Row(short_name(results, cells["name"]), "shares", labels, chance)
            sections.setdefault(heading if table["kind"].nunique() > 1 else "", []).append(row)
    columns = [Column("Missing female births\n(logarithmic above 100)", is_count=True)]
    if table["share"].notna().any():
        columns.append(Column("Share of all\nmissing births", value="share", guides=[0]))
    columns.append(Column("Share of all\nbirths", value="share_of_births", guides=[0]))
    periods = {words.period(*span) for span in table[["year_from", "year_to"]].to_numpy()}
    return Forest(
        title=f"Where the girls are missing, {words.listed(sorted(periods))}",
        subtitle=f"Medians and {results.interval}s, the largest first.",
        sections=sections,
        columns=columns,
        series={"": {}},
        note=scenario_note(results),
        remark_heading="Probability of\nan inflation",
    )


def largest_share(results: Results) -> dict[str, Fact]:
    """The group with the most missing births, against its share of all births."""
    if results.config["variant"] != "groups":
        return {}
    table = _longest(results)
    tops = table[(table["rank"] == 1) & (table["kind"] == "place") & table["share"].notna()]
    return {
        f"Share of the missing: {short_name(results, top['name'])}": Fact(
            words.with_interval(top, "{:.0%}".format, "share"),
            top["share"],
            f"with {top['share_of_births']:.0%} of all births",
        )
        for top in tops.head(1).to_dict("records")
    }


def findings(results: Results) -> Iterator[Finding]:
    if results.config["variant"] != "groups":
        return
    contrasts = results.table("contrasts").drop_duplicates(["place", "other_place"])
    if contrasts.empty:
        return
    clearest: dict[Any, Any] = contrasts.loc[contrasts["lower"].idxmax()].to_dict()
    if clearest["lower"] <= 0:
        yield Finding("No group's ratio is clearly above another's.")
        return
    yield Finding(
        f"The clearest gap is between {clearest['name']} and {clearest['other_name']}: "
        f"{100 * clearest['median']:.1f} more boys for every 100 girls in "
        f"{words.period(clearest['year_from'], clearest['year_to'])}.",
        f"With its interval, that is {words.with_interval(clearest, words.per_hundred)}.",
    )


def _of_groups(results: Results, table: str) -> pd.DataFrame:
    if results.config["variant"] != "groups":
        raise NothingToDraw("is not a fit of groups", file=results.run.path)
    return results.table(table)


def _longest(results: Results) -> pd.DataFrame:
    """The assessed rows of the shares, each for its longest period."""
    table = _of_groups(results, "shares").dropna(subset="median")
    length = table["year_to"] - table["year_from"]
    longest = length.groupby([table["place"], table["kind"]]).transform("max")
    return table[length == longest].drop_duplicates(["place", "kind"])


def _panel(results: Results, place: str, inflation: Any, columns: int) -> Panel:
    rows = results.select("observations", place=place)
    seen = {"year": rows["year"], **dict.fromkeys(("value", "lower", "upper"), rows["srb"])}
    has_data = inflation["evidence"] != "prior"
    caption = probability_text(results, inflation["probability"]) if has_data else "not assessed"
    name = words.shortened(short_name(results, results.names[place]), 80 // columns)
    curves = [estimate(results, results.select("estimates", place=place))]
    return Panel(
        f"{name}\n{caption}",
        [*curves, *norm_curves(results, place)],
        [Points("Observation", style.INK, "o", seen)],
        is_minor=True,
        place=place,
    )
