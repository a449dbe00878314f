"""The account of missing girls, as a chart and in words."""

from dataclasses import replace
from typing import Any

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.report import rows, style, words
from srbmodel.report.chart import Chart, Curve, Panel
from srbmodel.report.results import Results
from srbmodel.report.subject import Finding
from srbmodel.runs.account import account_table
from srbmodel.runs.run import Run

_NEVER_BORN, _DIED = "missing_births", "excess_deaths_girls_worse"
_PARTS = {
    _NEVER_BORN: ("Never born", style.BLUE),
    _DIED: ("Died in excess before age five", style.VERMILION),
    "excess_deaths_boys_worse": ("Fewer deaths than expected, where boys fare worse", style.MUTED),
}


class AccountView:
    """The account of two runs, for all their places and sums or only for these `places`."""

    def __init__(self, births: Run, mortality: Run, places: list[str] | None = None) -> None:
        self._rows = dict(iter(account_table(births, mortality, places).groupby("place")))
        self._interval = f"{100 * births.level:g}% interval"
        verdicts = {"converged": births.converged and mortality.converged}
        self.warnings = words.run_warnings(births.info | verdicts)

    @property
    def whole(self) -> str:
        """The world, or else the place with the most missing girls."""
        if rows.WORLD in self._rows:
            return rows.WORLD
        return max(self._rows, key=lambda place: self._total(place, "missing_girls")["median"])

    def shows_any(self, place: str) -> bool:
        """Whether either part is clearly above zero."""
        parts = (_NEVER_BORN, _DIED) if place in self._rows else ()
        return any(self._total(place, part)["lower"] > 0 for part in parts)

    def chart(self, place: str) -> Chart:
        table = self._rows[place]
        annual = table[table["year_from"] == table["year_to"]].dropna(subset="median")
        curves = []
        for quantity, (label, colour) in _PARTS.items():
            own = annual[annual["quantity"] == quantity].rename(columns={"year_from": "year"})
            if own[["lower", "upper"]].any(axis=None):
                keys = ("year", "median", "lower", "upper", "evidence")
                curves.append(Curve(label, colour, {key: own[key].to_numpy() for key in keys}))
        if not curves:
            raise InputError(f"the account has no missing girls to draw for {self._name(place)}")
        return Chart(
            title=f"Missing girls: {self._name(place)}",
            subtitle=self.finding(place).headline,
            rows=[[Panel("Girls a year", curves, guide=0)]],
            years=(int(annual["year_from"].min()), int(annual["year_to"].max())),
            note=words.sentences(
                f"Lines are medians, and bands {self._interval}s. In each year, a place's deaths "
                "count on the side of their median.",
                "Its births were not assessed, so only deaths are shown."
                if pd.isna(self._total(place, _NEVER_BORN)["median"])
                else "",
            ),
        )

    def page_chart(self, place: str) -> Chart:
        """With the sums of the parts under its heading."""
        chart, finding = self.chart(place), self.finding(place)
        subtitle = words.sentences(*self.warnings[:1], finding.headline, finding.detail)
        return replace(chart, subtitle=subtitle)

    def finding(self, place: str) -> Finding:
        total = self._total(place, "missing_girls")
        parts = [
            f"{label}: {words.count_with_interval(cells)}."
            for quantity, (label, _) in _PARTS.items()
            if (cells := self._total(place, quantity))["upper"] > cells["lower"]
        ]
        if pd.isna(total["median"]):
            return Finding("Only one of the two parts is known here.", words.sentences(*parts))
        headline = (
            f"Both parts together come to {words.count_with_interval(total)} girls in "
            f"{words.period(total['year_from'], total['year_to'])}."
        )
        caution = words.deaths_counted(total["covered_share"])
        return Finding(words.sentences(headline, caution), words.sentences(*parts))

    def _name(self, place: str) -> str:
        return words.region(self._rows[place]["name"].iloc[0])

    def _total(self, place: str, quantity: str) -> Any:
        own = self._rows[place][self._rows[place]["quantity"] == quantity]
        if own.empty:  # A place without total mortality has no rows of deaths.
            return pd.Series(float("nan"), own.columns)
        return own.iloc[(own["year_to"] - own["year_from"]).argmax()]


def find_sum(results: Results, text: str) -> str:
    """The code of the world, a region or a place."""
    sums = {name.casefold(): name for name in (rows.WORLD, *results.places["region"])}
    return sums.get(text.strip().casefold()) or results.find(text)
