"""Fill the report's template. All that reads without scripts is written here."""

import json
import re
from html import escape
from importlib.resources import files
from string import Template
from typing import TYPE_CHECKING, Any

from srbmodel.report import answers, words
from srbmodel.report.chart import Chart
from srbmodel.report.findings import against_data
from srbmodel.report.page import markup
from srbmodel.report.page.appendix import appendix
from srbmodel.report.page.data import chart_data, page_data
from srbmodel.report.page.markup import each
from srbmodel.report.page.sources import source_list, sources_of
from srbmodel.report.results import Results
from srbmodel.report.subject import Answer, Subject, subject_of
from srbmodel.runs.display import title

if TYPE_CHECKING:
    from srbmodel.report.account import AccountView

_SCRIPTS = ("elements.js", "chart.js", "place.js", "map.js", "overview.js", "main.js")
_OF_REFIT = ("priors", "leaves_out")
_LEAST_FOR_MAP, _LEAST_FOR_TILES = 30, 9


def report_html(results: Results, account: "AccountView | None" = None) -> str:
    run, subject, sources = results.run, subject_of(results), sources_of(results)
    is_single = len(results.names) == 1
    answer = subject.answer(results, None)
    data = page_data(results, subject, sources, account, answer if is_single else None)
    data["charts"], data["map"] = [], _map(results)
    findings = [*subject.findings(results), *([] if is_single else against_data(results))]
    has_tiles = not data["map"] and len(results.names) >= _LEAST_FOR_TILES
    displays = [] if is_single else subject.displays(results)
    if account and not is_single and account.shows_any(account.whole):
        displays.insert(0, account.page_chart(account.whole))
    ranking = None if is_single else subject.contributions(results)
    parts = {
        "picture": "" if is_single else _picture(results, subject, data),
        "contributions": markup.forest(results, ranking) if ranking else "",
        "findings": markup.findings(findings),
        "displays": "".join(
            _chart(shown, data) if isinstance(shown, Chart) else markup.forest(results, shown)
            for shown in displays
        ),
        "overview": _resource("overview.html") if has_tiles else "",
    }
    return Template(_resource("report.html")).substitute(
        parts | _answer(results, answer) | appendix(results),
        kind="one-place" if is_single else "many-places",
        title=escape(title(run)),
        date=run.info["created"][:10],
        warnings=each("p", words.run_warnings(run.info)),
        findings_hidden="" if findings else "hidden",
        places_hidden="hidden" if is_single else "",
        guide=each("li", data["guide"]),
        sources=source_list([source for source in sources if source.places != set()]),
        other_sources=source_list([source for source in sources if source.places == set()]),
        others_hidden="" if any(source.places == set() for source in sources) else "hidden",
        method=escape(data["method"]),
        style=_resource("report.css"),
        # No text can then end the script element that holds it.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script="\n".join(map(_resource, _SCRIPTS)),
    )


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _answer(results: Results, answer: Answer) -> dict[str, str]:
    # What a refit left out or was told to assume, without its advice on flags.
    told = " ".join(results.run.info.get("refit_of", {}).get(key, "") for key in _OF_REFIT)
    of_refit = [text for text in re.split(r"(?<=\.) +", told.strip()) if "--" not in text]
    return {
        "headline": escape(answer.headline),
        "alerts": each("p", answers.disagreement(results, answers.whole_of(results))),
        "facts": markup.facts(answer.facts),
        "basis": each("li", [answer.basis, *answer.cautions, " ".join(of_refit)]),
    }


def _map(results: Results) -> dict[str, Any] | None:
    """For a run of many countries and nothing else, with their births to size the symbols by."""
    if len(results.names) < _LEAST_FOR_MAP:
        return None
    world = json.loads(_resource("world.json"))
    if not results.names.keys() <= world["points"].keys():
        return None
    births = {}
    for place in results.names:
        own = results.covariate("births", place)
        births[place] = float(own["median"][own["year"] <= results.recent_year][-1:].sum())
    return world | {"births": births}


def _picture(results: Results, subject: Subject, data: dict[str, Any]) -> str:
    if data["map"]:
        return _resource("overview.html")
    chart = subject.lead_chart(results) or answers.places_chart(results, subject)
    return _chart(chart, data) if chart else ""


def _chart(chart: Chart, data: dict[str, Any]) -> str:
    """A place in the page, which the scripts fill."""
    data["charts"].append(chart_data(chart, [chart.years]))
    return (
        f'<div class="display">{each("h3", [chart.title])}{each("p", [chart.subtitle])}'
        f'<div data-chart="{len(data["charts"]) - 1}"></div></div>'
    )
