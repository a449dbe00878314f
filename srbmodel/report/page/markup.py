"""The pieces of the report as HTML. Every text is escaped here."""

import math
from collections.abc import Iterable, Mapping
from html import escape
from urllib.parse import quote

from srbmodel.report import words
from srbmodel.report.forest import SERIES_LOOKS, Column, Forest, Mark, Row, look_up
from srbmodel.report.results import Results
from srbmodel.report.subject import Fact, Finding


def each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts if text)


def facts(labelled: Mapping[str, Fact]) -> str:
    return "".join(
        f"<div>{each('dt', [label])}"
        f"<dd>{_number(fact.text)}{each('small', [fact.detail])}</dd></div>"
        for label, fact in labelled.items()
    )


def findings(found: Iterable[Finding]) -> str:
    return "".join(f"<li>{each('strong', [f.headline])} {escape(f.detail)}</li>" for f in found)


def forest(results: Results, shown: Forest) -> str:
    """Its first column, as a list of bars that fits any width."""
    column = shown.columns[0]
    rows = dict(enumerate(row for section in shown.sections.values() for row in section))
    marks = [m for m in look_up(results, shown, column, rows) if math.isfinite(m.values[0])]
    is_ratio = bool(column.guides)
    ends = [value for mark in marks for value in mark.values] + [0.0] * (not is_ratio)
    span = min(ends, default=0), max(ends, default=1)
    names, lines = list(shown.series), []
    for line, row in rows.items():
        bars = "".join(
            f'<span class="value">{escape(names[mark.series])} {_value(mark, column)}</span>'
            + ("" if mark.evidence == "prior" else _bar(mark, span, from_zero=not is_ratio))
            for mark in marks
            if mark.line == line
        )
        remark = each("small", [row.remark] * (not shown.remark_heading))
        lines.append(f'<li><span class="name">{_name(results, row)}{remark}</span>{bars}</li>')
    about = words.sentences(f"{column.title}." if column.title else "", shown.subtitle, shown.note)
    return (
        f'<div class="forest {"points" if is_ratio else "bars"}">{each("h3", [shown.title])}'
        f"{each('p', [about])}<ol>{''.join(lines)}</ol></div>"
    )


def _number(text: str) -> str:
    """The interval in lighter type."""
    before, bracket, rest = text.partition(" (")
    inside, _, after = rest.partition(")")
    interval = f" <span>({escape(inside)})</span>" if bracket else ""
    return f"{escape(before)}{interval}{escape(after)}"


def _name(results: Results, row: Row) -> str:
    place = row.labels.get("place")
    if place not in results.names:
        return escape(row.name)
    return f'<a href="#place={quote(str(place), safe="")}">{escape(row.name)}</a>'


def _value(mark: Mark, column: Column) -> str:
    cells = dict(zip(words.interval_keys(), mark.values, strict=True))
    if mark.evidence == "prior":
        return "no data"
    if column.is_count:
        return _number(words.count_with_interval(cells))
    return _number(words.with_interval(cells, column.show))


def _bar(mark: Mark, span: tuple[float, float], *, from_zero: bool) -> str:
    zero, median, lower, upper = (
        100 * (value - span[0]) / (span[1] - span[0] or 1) for value in (0, *mark.values)
    )
    left = f"left:{zero:.1f}%;width:{median - zero:.1f}%" if from_zero else f"left:{median:.1f}%"
    colour = "" if from_zero else f"color:{SERIES_LOOKS[mark.series][0]}"
    return (
        f'<span class="track" style="{colour}" aria-hidden="true"><u style="{left}"></u>'
        f'<i style="left:{lower:.1f}%;width:{upper - lower:.1f}%"></i></span>'
    )
