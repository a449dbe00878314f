"""Missing female births: in the past, and projected under each scenario."""

from typing import Any

import numpy as np

from srbmodel.models.births.report.place import UNIT, annual, norm_curves, scenario_note, short_name
from srbmodel.report import words
from srbmodel.report.chart import Chart, Panel, describe_data, estimate, on_one_scale
from srbmodel.report.forest import Column, Forest, Row
from srbmodel.report.results import NothingToDraw, Results

SCENARIOS = {
    "strong_evidence_only": "S1: strong evidence only",
    "inflation_by_probability": "S2: by probability",
    "inflation_certain": "S3: certain inflation",
}
SCENARIO_NOTE = (
    "S1 counts only the inflations with strong evidence. S2 gives every other place at risk an "
    "inflation with its own probability, and S3 gives each of them one for certain."
)
_COLUMNS, _MOST_PANELS = 3, 12
_MOST_CONTRIBUTIONS = 7
_TOTALS = ("world", "country", "provinces", "groups")


def cumulative(results: Results, table: str, place: str, **labels: Any) -> dict[str, Any] | None:
    """The sum over the longest period that the table has for a place or group, if assessed."""
    rows = results.select(table, place=place, **labels)
    if np.isnan(rows["median"].astype(float)).all():
        return None
    longest = (rows["year_to"] - rows["year_from"]).argmax()
    return {name: column[longest] for name, column in rows.items()}


def ranked(results: Results, table: str, kinds: tuple[str, ...], **labels: Any) -> list[dict]:
    """The `cumulative` row of each place or group of these kinds, the largest first."""
    frame = results.table(table)
    named = frame.loc[frame["kind"].isin(kinds), ["place", "kind"]].drop_duplicates().to_numpy()
    sums = (cumulative(results, table, place, kind=kind, **labels) for place, kind in named)
    return sorted(filter(None, sums), key=lambda row: (-row["median"], -row["upper"]))


def period_of(row: dict[str, Any]) -> str:
    return words.period(row["year_from"], row["year_to"])


def lacking_note(results: Results, total: dict[str, Any]) -> str:
    """Names the places that a total has no data for, and those that it leaves out."""
    codes = total["lacks_data_for"]
    unobserved = results.listed(codes.split("; ")) if isinstance(codes, str) and codes else ""
    counted = set(results.table("missing_births")["place"].unique())
    left_out = results.listed(p for p in results.names if p not in counted)
    return words.sentences(
        f"The total lacks data for these places at risk: {unobserved}." if unobserved else "",
        f"For want of total births, it leaves out {left_out}."
        if left_out and total["kind"] != "place"
        else "",
    )


def unnamed_note(total: dict[str, Any]) -> str:
    """How much of a robust sum rests on evidence that is not strong."""
    share = total.get("share_not_named", np.nan)
    if total["kind"] == "place":
        return "The evidence is too weak to name it as inflated." if share > 0 else ""
    if np.isnan(share):
        return ""
    part = f"{100 * share:.0f}%" if share >= 0.005 else "less than 1%"
    return f"Places without strong evidence give {part} of the missing girls."


def totals(results: Results, table: str, **labels: Any) -> list[dict]:
    """The rows of the world, or else of the countries that provinces make up."""
    if len(results.names) < 2:
        return []
    return ranked(results, table, ("world",), **labels) or ranked(results, table, _TOTALS, **labels)


def missing_births(results: Results) -> Chart:
    places = [row for row in ranked(results, "missing_births", ("place",)) if row["upper"] > 0]
    if not places:
        raise NothingToDraw("has no missing births to draw", file=results.run.path)
    whole = totals(results, "missing_births")
    shown = [*whole, *places][:_MOST_PANELS]
    panels = []
    for total in shown:
        rows = annual(results.select("missing_births", place=total["place"], kind=total["kind"]))
        name = words.shortened(short_name(results, total["name"]), 24)
        if period_of(total) != period_of(shown[0]):
            name = f"{words.shortened(total['name'], 13)}, {period_of(total)}"
        caption = "no data" if total["evidence"] == "prior" else words.count_with_interval(total)
        title = f"{name}\n{caption}"
        curves = [estimate(results, rows)]
        panels.append(Panel(title, curves, guide=0, is_minor=True, place=total["place"]))
    left_out = results.listed(row["place"] for row in places[_MOST_PANELS - len(whole) :])
    return Chart(
        title="Missing female births a year",
        subtitle=f"Girls not born because of an inflated sex ratio. Under each name is the sum for "
        f"{period_of(shown[0])}, with its {results.interval}. Each panel has its own scale.",
        rows=[panels[first : first + _COLUMNS] for first in range(0, len(panels), _COLUMNS)],
        years=(min(row["year_from"] for row in shown) - 1, max(row["year_to"] for row in shown)),
        note=words.sentences(
            scenario_note(results),
            *map(unnamed_note, whole),
            *(lacking_note(results, total) for total in whole),
            f"Not drawn, with fewer: {left_out}." if left_out else "",
        ),
    )


def contributions(results: Results) -> Forest | None:
    """The places with the most missing births, each over the period of the largest."""
    places = [row for row in ranked(results, "missing_births", ("place",)) if row["median"] > 0]
    places = [row for row in places if row["evidence"] != "prior"][:_MOST_CONTRIBUTIONS]
    if not places:
        return None
    period, rows = period_of(places[0]), []
    for row in places:
        labels = {key: row[key] for key in ("place", "kind", "year_from", "year_to")}
        remarks = [period_of(row)] if period_of(row) != period else []
        inflation = results.row("inflation", place=row["place"])
        remarks += [] if inflation and inflation["reported"] else ["evidence not strong"]
        remark = ", ".join(remarks)
        rows.append(Row(short_name(results, row["name"]), "missing_births", labels, remark))
    title = f"Where the most girls are missing, {period}"
    return Forest(title, "", {"": rows}, [Column("", is_count=True)], {"": {}})


def scenarios(results: Results, place: str) -> Chart:
    panels = []
    for scenario, label in SCENARIOS.items():
        rows = results.select("scenario_estimates", place=place, scenario=scenario)
        if not len(rows["year"]):
            cause = f"has no scenarios for {results.names[place]}, which was not assessed"
            raise NothingToDraw(cause, file=results.run.path)
        panels.append(Panel(label, [estimate(results, rows), *norm_curves(results, place)]))
    return Chart(
        title=f"{results.names[place]}: three scenarios",
        subtitle=f"{UNIT}. {describe_data(results, place)}",
        rows=[on_one_scale(panels)],
        years=results.years,
        note=SCENARIO_NOTE,
    )
