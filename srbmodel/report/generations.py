"""Missing women in words, and in a population pyramid."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from srbmodel.demography.population import AGE_GROUPS
from srbmodel.derived.missing_girls import FIRST_YEAR, Account, Unit
from srbmodel.derived.missing_women import Generations, births_to_2100, countries
from srbmodel.report import style, words
from srbmodel.runs.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Records = Sequence[Mapping[Any, Any]]
_ONE_BY_ONE = 12
_METHOD = (
    f"Missing girls from {FIRST_YEAR} on are carried forward with the survival and population of "
    "World Population Prospects 2024."
)
_COLOURS = {"Men": style.GREY, "Women": style.BLUE, "Missing women": style.VERMILION}
_AGE_LABELS = [age.replace("-", "\N{EN DASH}") for age in AGE_GROUPS]
_SUMMARY = {
    "missing_women": "Missing women and girls",
    "never_born": "  never born",
    "died_in_excess": "  died in excess before five",
    "men_per_100_women": "Men per 100 women at the ages of marriage",
    "men_per_100_women_restored": "  with the missing women restored",
}


def _totals(rows: Records) -> dict[str, str]:
    """The figures of one place and year that are not by age, as text."""
    cells = {row["quantity"]: row for row in rows if row["age"] not in AGE_GROUPS}
    return {
        name: "not assessed" if np.isnan(row["median"]) else words.count_with_interval(row)
        for name, row in cells.items()
        if row["age"] == "all"
    } | {
        "men_per_100_women": words.tenths(cells["men_per_100_women"]["median"]),
        "men_per_100_women_restored": words.with_interval(
            cells["men_per_100_women_restored"], words.tenths
        ),
    }


def generations_summary(table: pd.DataFrame) -> str:
    """Each place and year of a short table; of a long one, its last place, which is the widest."""
    if table.groupby(["place", "year"]).ngroups > _ONE_BY_ONE:
        table = table[table["place"] == table["place"].iloc[-1]]
    width, blocks = max(map(len, _SUMMARY.values())), []
    for (name, year), rows in list(table.groupby(["name", "year"], sort=False))[:_ONE_BY_ONE]:
        totals = _totals(rows.to_dict("records"))
        lines = [f"  {_SUMMARY[key]:{width}}  {text}" for key, text in totals.items()]
        blocks.append("\n".join([f"{words.region(name)}, {year}", *lines]))
    return "\n\n".join([*blocks, f"In brackets: {100 * table['level'].iloc[0]:g}% intervals."])


def pyramid_data(rows: Records, *, has_deaths: bool = True) -> dict[str, Any]:
    """What a pyramid shows, from the rows of one place and year."""

    def by_age(quantity: str, key: str = "median") -> list[int]:
        return [int(r[key]) for r in rows if r["quantity"] == quantity and r["age"] in AGE_GROUPS]

    totals, first = _totals(rows), rows[0]
    missing = {key: by_age("missing_women", key) for key in words.interval_keys()}
    causes = ["were never born"] * (totals["never_born"] != "not assessed")
    causes += ["died in excess before age five"] * has_deaths
    finding = (
        f"{totals['missing_women']} women and girls are missing because they {' or '.join(causes)}."
    )
    squeeze = f"At the ages of marriage there are {totals['men_per_100_women']} men per 100 women"
    if any(missing["upper"]):
        squeeze += f"; with the missing women there would be {totals['men_per_100_women_restored']}"
    elif causes:
        finding = f"None are estimated to be missing because they {' or '.join(causes)}."
    else:
        finding = "Its births were not assessed."
    return {
        "title": f"Missing women: {words.region(first['name'])}, {first['year']}",
        "subtitle": f"{finding} {squeeze}.",
        "note": f"{_METHOD} Lines and brackets are {100 * first['level']:g}% intervals.",
        "year": int(first["year"]),
        "ages": _AGE_LABELS,
        "colours": _COLOURS,
        **{sex: by_age(sex) for sex in ("men", "women")},
        **missing,
    }


def page_pyramids(
    runs: Sequence[Run], names: Mapping[str, str], year: int
) -> dict[str, dict[str, Any]]:
    """For each real country among `names`, from a births run and any mortality run."""
    births = runs[0]
    if births.model != "births" or births.info["simulated"] or year < FIRST_YEAR:
        return {}
    units = [
        Unit(code, names[code], "place", [code]) for code in countries(births) if code in names
    ]
    if not units:
        return {}
    account = Account(*runs, total_births=births_to_2100(births)) if len(runs) > 1 else None
    table = Generations(births, account).table(units, [year])
    with_deaths, by_place = account.shared if account else (), defaultdict(list)
    for row in table.to_dict("records"):
        by_place[row["place"]].append(row)
    return {
        place: pyramid_data(rows, has_deaths=place in with_deaths)
        for place, rows in by_place.items()
    }


@style.styled()
def pyramid_figure(rows: pd.DataFrame) -> "Figure":
    """The population with the missing women added, and beside it those women alone."""
    from matplotlib.patches import Patch

    from srbmodel.report.drawing import few_ticks, new_sheet

    shown = pyramid_data(rows.to_dict("records"))
    men, women, missing = (np.array(shown[key]) for key in ("men", "women", "median"))
    looks: dict[str, style.Look] = {name: {"facecolor": fill} for name, fill in _COLOURS.items()}
    sheet = new_sheet(
        None,
        shown["title"],
        shown["subtitle"],
        3.65,
        {label: Patch(**look) for label, look in looks.items()},
        shown["note"],
        " ".join(rows.attrs["warnings"]),
    )
    pyramid, alone = sheet.panel(0.7, 0.22, 4.1, 3.1), sheet.panel(5.1, 0.22, 1.9, 3.1)
    ages = np.arange(len(AGE_GROUPS))
    pyramid.barh(ages, -men, 0.86, **looks["Men"])
    pyramid.barh(ages, women, 0.86, **looks["Women"])
    pyramid.barh(ages, missing, 0.86, left=women, **looks["Missing women"])
    pyramid.axvline(0, color="white", linewidth=0.8)
    widest = 1.04 * max(men.max(), (women + missing).max())
    pyramid.set(xlim=(-widest, widest), title="Men and women, by age")
    pyramid.set_yticks(ages[::2], _AGE_LABELS[::2])
    alone.barh(ages, missing, 0.86, **looks["Missing women"])
    alone.hlines(ages, shown["lower"], shown["upper"], color=style.INK, linewidth=0.8)
    alone.set(title="The missing women alone", yticks=[])
    alone.set_xlim(min(*shown["lower"], 0), 1.04 * max(*shown["upper"], 10))
    for axes, ticks in ((pyramid, 8), (alone, 4)):
        axes.set_ylim(-0.6, len(ages) - 0.4)
        axes.grid(axis="x")
        few_ticks(axes.xaxis, ticks)
    pyramid.xaxis.set_major_formatter(lambda count, _: words.short_count(abs(count)))
    return sheet
