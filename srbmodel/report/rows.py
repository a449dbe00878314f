"""Which places and groups the overviews of both models list, and in what order."""

from collections.abc import Sequence
from typing import Any

from srbmodel.report import words
from srbmodel.report.forest import Row
from srbmodel.report.results import NothingToDraw, Results

WORLD = "World"
SHARE_HEADING = "Births in places\nwith data"
OUTLIER_NOTE = f"{words.OUTLIER_CAUTION} Places without data cannot be judged, and are not shown."
_FEW_PLACES = 40


def region_rows(results: Results, year: int, **labels: Any) -> dict[str, list[Row]]:
    """The world and its regions, by their median in `year`; in a run of one region, its places."""
    groups = results.table("aggregates").drop_duplicates("place")
    names = dict(zip(groups["place"], map(words.region, groups["name"]), strict=True))
    rows = []
    for group in by_median(results, "aggregates", list(names), year=year, **labels):
        cells = results.row("aggregates", place=group, year=year, **labels)
        remark = f"{cells['data_share']:.0%}" if cells else ""
        rows.append(Row(names[group], "aggregates", {"place": group}, remark))
    sections = {"": sorted(rows, key=lambda row: row.labels["place"] != WORLD)}
    if len(names.keys() - {WORLD}) < 2 and len(results.names) <= _FEW_PLACES:
        places = by_median(results, "estimates", list(results.names), year=year, **labels)
        sections["Places" if rows else ""] = place_rows(results, "estimates", places)
    if len(results.names) < 2 or not any(sections.values()):
        raise NothingToDraw("has no regions to compare", file=results.run.path)
    return sections


def region_note(results: Results) -> str:
    """What a reader needs beside `region_rows`."""
    is_incomplete = len(results.observed_years) < len(results.names)
    return "Places without data are taken to be typical." if is_incomplete else ""


def flagged(results: Results, years: Sequence[int], **labels: Any) -> list[str]:
    """The places that have such a row in outliers.csv in any of these years, on their own data."""
    places: list[str] = []
    for year in years:
        rows = results.select("outliers", year=year, **labels)
        places += list(rows["place"][rows["evidence"] != "prior"])
    return list(dict.fromkeys(places))


def by_median(results: Results, table: str, places: Sequence[str], **labels: Any) -> list[str]:
    """Highest first, and those without such a row last."""

    def rank(place: str) -> float:
        cells = results.row(table, place=place, **labels)
        return -cells["median"] if cells else float("inf")

    return sorted(places, key=rank)


def place_rows(results: Results, table: str, places: Sequence[str], **labels: Any) -> list[Row]:
    return [Row(results.names[place], table, {"place": place, **labels}) for place in places]


def headed(sections: dict[str, list[Row]]) -> dict[str, list[Row]]:
    """An empty section says so in its heading."""
    return {heading + ("" if rows else ": none"): rows for heading, rows in sections.items()}
