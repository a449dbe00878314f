"""The account of missing girls, in words and as a chart."""

from dataclasses import replace
from typing import Any

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.derived.missing_girls import account_table
from srbmodel.report import style, words
from srbmodel.report.chart import Chart, Curve, Panel
from srbmodel.report.results import WORLD, Results
from srbmodel.report.subject import Answer, Fact
from srbmodel.report.text import DIRECT, MISSING, answer_of
from srbmodel.runs.run import Run

_NEVER_BORN, _DIED, _BOTH = "missing_births", "excess_deaths_girls_worse", "missing_girls"
_ROWS = {
    _NEVER_BORN: "Never born",
    "excess_deaths": "Died in excess before five, net",
    _DIED: "  where girls fare worse",
    "excess_deaths_boys_worse": "  where boys fare worse",
    _BOTH: "Missing girls",
}
_PARTS = {
    _NEVER_BORN: ("Never born", style.BLUE),
    _DIED: ("Died in excess before age five", style.VERMILION),
    "excess_deaths_boys_worse": ("Fewer deaths than expected, where boys fare worse", style.MUTED),
}
_MOST_BLOCKS = 3


class AccountView:
    """A table of the account of two runs; by default, that of all their places and sums."""

    def __init__(self, births: Run, mortality: Run, table: pd.DataFrame | None = None) -> None:
        table = account_table(births, mortality) if table is None else table
        self._rows = dict(iter(table.groupby("place", sort=False)))
        self.runs = births, mortality
        self._births, self._deaths = Results(births), Results(mortality)
        verdicts: dict[str, Any] = {"converged": births.converged and mortality.converged}
        verdicts["input_notes"] = births.info["input_notes"] + mortality.info["input_notes"]
        self.warnings = words.run_warnings(births.info | verdicts)

    @property
    def whole(self) -> str:
        """The world, or else the place with the most missing girls."""
        if WORLD in self._rows:
            return WORLD
        return max(self._rows, key=lambda place: self._total(place, _BOTH)["median"])

    def shows_any(self, place: str) -> bool:
        """Whether either part is clearly above zero."""
        parts = (_NEVER_BORN, _DIED) if place in self._rows else ()
        return any(self._total(place, part)["lower"] > 0 for part in parts)

    def answer(self, place: str) -> Answer:
        """Over the longest period, with the caveats of each run's own answer."""
        totals = {key: row for key in _ROWS if (row := self._total(place, key)).notna().any()}
        facts = {_ROWS[key]: _fact(key, row) for key, row in totals.items()}
        first, both = next(iter(totals.values())), totals.get(_BOTH)
        period = words.period(first["year_from"], first["year_to"])
        if both is None or pd.isna(both["median"]):
            headline = "Only one of the two parts is known here."
        elif both["median"] < 0:
            headline = f"On balance no girls were missing in {period}: boys fared worse."
        else:
            headline = f"Both parts together come to {facts[_ROWS[_BOTH]].text} girls in {period}."
        cautions = [words.deaths_counted(0 if both is None else both["covered_share"])]
        for subject, results in (("Births", self._births), ("Deaths", self._deaths)):
            if place in results.names or place in results.sums:
                own = answer_of(results, place)
                told = [*_counts(own, period), *own.headline.splitlines()[1:], *own.cautions]
                told = told if own.facts else [own.headline]
                cautions += [f"{subject}: {text}" for text in told]
        name = f"{words.region(first['name'])}, {period}"
        return Answer(name, headline, facts, cautions=list(filter(None, cautions)))

    def summary(self, *, all_rows: bool) -> str:
        """As plain text, for every place of the table or only for the widest."""
        places = list(self._rows)
        if not all_rows:
            widest = [p for p in places if self._rows[p]["kind"].iloc[0] in ("world", "group")]
            places = (widest or places)[:_MOST_BLOCKS]
        blocks = []
        for answer in map(self.answer, places):
            rows = words.aligned([(label, fact.text) for label, fact in answer.facts.items()])
            blocks.append("\n".join([answer.name, *rows, *map(words.wrapped, answer.cautions)]))
        return "\n\n".join([*blocks, f"In brackets: {self._births.interval}s."])

    def chart(self, place: str) -> Chart:
        table, answer = self._rows[place], self.answer(place)
        name = words.region(table["name"].iloc[0])
        annual = table[table["year_from"] == table["year_to"]].dropna(subset="median")
        curves, sums = [], []
        for quantity, (label, colour) in _PARTS.items():
            own = annual[annual["quantity"] == quantity].rename(columns={"year_from": "year"})
            if own[["lower", "upper"]].any(axis=None):
                keys = ("year", "median", "lower", "upper", "evidence")
                curves.append(Curve(label, colour, {key: own[key].to_numpy() for key in keys}))
                sums.append(f"{label}: {answer.facts[_ROWS[quantity]].text}.")
        if not curves:
            raise InputError(f"the account has no missing girls to draw for {name}")
        panel = Panel("Girls a year", curves, guide=0, quantity="girls")
        return Chart(
            title=f"Missing girls: {name}",
            subtitle=words.sentences(answer.headline, *sums),
            rows=[[panel]],
            years=(int(annual["year_from"].min()), int(annual["year_to"].max())),
            note=words.sentences(
                f"Lines are medians, and bands {self._births.interval}s. In each year, a place's "
                "deaths count on the side of their median.",
                *answer.cautions,
            ),
        )

    def page_chart(self, place: str) -> Chart:
        """The page warns only of its own run, so this warns of both."""
        chart = self.chart(place)
        return replace(chart, subtitle=words.sentences(*self.warnings[:1], chart.subtitle))

    def _total(self, place: str, quantity: str) -> Any:
        """The row for the place's longest period. A place without total mortality lacks some."""
        rows = self._rows[place]
        longest = rows.iloc[(rows["year_to"] - rows["year_from"]).argmax()]
        own = rows[rows["quantity"] == quantity]
        own = own[
            (own["year_from"] == longest["year_from"]) & (own["year_to"] == longest["year_to"])
        ]
        return own.iloc[0] if len(own) else pd.Series(float("nan"), rows.columns)


def _fact(quantity: str, row: Any) -> Fact:
    if pd.isna(row["median"]):
        return Fact("not assessed")
    if quantity == _BOTH and row["median"] < 0:
        is_clear = row["upper"] < 0
        return Fact(
            "none: boys fare worse" if is_clear else f"none (up to {words.count(row['upper'])})"
        )
    return Fact(words.count_with_interval(row), row["median"])


def _counts(answer: Answer, period: str) -> list[str]:
    """The births run's own counts, but for the one that the account has too."""
    return [
        f"{label}: {', '.join(filter(None, [fact.text, fact.detail]))}."
        for label, fact in answer.facts.items()
        if label.startswith((MISSING, DIRECT)) and label != f"{MISSING}, {period}"
    ]


def find_sum(results: Results, text: str) -> str:
    """The code of the world, a region or a place."""
    sums = {name.casefold(): name for name in (WORLD, *results.places["region"])}
    return sums.get(text.strip().casefold()) or results.find(text)
