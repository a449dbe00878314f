"""Fill the report's template. All that reads without scripts is written here."""

import base64
import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template

from srbmodel.report import checks, rows, words
from srbmodel.report.catalogue import Picture, subject_of
from srbmodel.report.findings import against_data, coverage
from srbmodel.report.page.data import page_data
from srbmodel.report.results import Results
from srbmodel.runs.display import convergence_statement, title

_SCRIPTS = ("elements.js", "chart.js", "place.js", "overview.js", "main.js")
_MOST_REASONS = 15


def report_html(results: Results, pictures: Sequence[Picture]) -> str:
    run, subject = results.run, subject_of(results)
    findings = [*subject.findings(results), *against_data(results), coverage(results)]
    data = json.dumps(page_data(results, subject), separators=(",", ":"), allow_nan=False)
    overviews = [picture for picture in pictures if picture.stem not in checks.FIGURES]
    return Template(_resource("report.html")).substitute(
        title=escape(title(run)),
        byline=escape(_byline(results)),
        warnings=_each("p", words.run_warnings(run.info)),
        verdict_class="sound" if run.converged else "unsound",
        verdict=escape(_verdict(results)),
        findings="".join(
            f"<li><strong>{escape(finding.headline)}</strong> {escape(finding.detail)}</li>"
            for finding in findings
        ),
        interval=results.interval,
        notes=_each("li", _notes(results)),
        figures_hidden="" if overviews else "hidden",
        figures=_figures(overviews),
        diagnostics=_each("p", _diagnostics(results)),
        check_figures=_figures(p for p in pictures if p.stem in checks.FIGURES),
        parameters=_parameters(results),
        sources=_sources(results),
        preparation=_each("li", run.info["input_notes"]),
        exclusions=_exclusions(results),
        method=escape(subject.method(results)),
        style=_resource("report.css"),
        # No text can then end the script element that holds it.
        data=data.replace("<", "\\u003c"),
        script="\n".join(map(_resource, _SCRIPTS)),
    )


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _byline(results: Results) -> str:
    info = results.run.info
    kind = "Refitted" if "refit_of" in info else "Fitted"
    return (
        f"{kind} on {info['created'][:10]} with srbmodel {info['versions']['srbmodel']} "
        f"({info['engine']}, seed {info['seed']})"
    )


def _verdict(results: Results) -> str:
    if results.run.converged:
        return "The fit converged: independent runs of the sampler agree."
    return convergence_statement(results.run)


def _notes(results: Results) -> list[str]:
    """A refit has few notes on its inputs, and they qualify its findings, so they stand here."""
    info = results.run.info
    on_inputs = info["input_notes"] if "refit_of" in info else []
    return [words.OUTLIER_CAUTION, *on_inputs, *info["notes"], *rows.abbreviations(results)]


def _diagnostics(results: Results) -> list[str]:
    residuals = results.table("residuals")
    sentences = [convergence_statement(results.run)]
    if len(residuals):
        odd = residuals["place"][residuals["unexplained"]]
        sentences.append(
            words.sentences(
                checks.describe_prediction(results),
                f"The model cannot explain {words.counted(len(odd), 'observation')}, marked on the "
                f"pages of {results.listed(odd.unique())}."
                if len(odd)
                else "",
            )
        )
    return sentences


def _figures(pictures: Iterable[Picture]) -> str:
    return "".join(
        f'<figure class="scrolls" tabindex="0"><img alt="{escape(picture.title)}" '
        f'src="data:image/png;base64,{base64.b64encode(picture.content).decode()}"></figure>'
        for picture in pictures
    )


def _parameters(results: Results) -> str:
    table, lines = results.table("parameters"), []
    for row, is_troubled in zip(table.to_dict("records"), checks.is_troubled(table), strict=True):
        is_fixed = row["rhat"] != row["rhat"]
        cells = [
            f"{row['median']:.4g}" if is_fixed else words.with_interval(row, "{:.4g}".format),
            "fixed" if is_fixed else f"{row['rhat']:.3f}",
            "" if is_fixed else f"{row['ess_bulk']:,.0f}",
            "beyond a limit" if is_troubled else "",
        ]
        name = f'<th scope="row">{escape(row["parameter"])}</th>'
        kind = ' class="unexplained"' if is_troubled else ""
        lines.append(f"<tr{kind}>{name}{_each('td', cells)}</tr>")
    return "".join(lines)


def _sources(results: Results) -> str:
    """One entry for all the files that share their credit and terms."""
    names = defaultdict(list)
    for file in results.run.inputs.files:
        names[file.credit, file.terms, file.page].append(words.file_name(file.name))
    entries = []
    for (credit, terms, page), own in names.items():
        link = f'<a href="{escape(page)}" rel="noreferrer">{escape(page)}</a>'
        entries.append(
            f"<li><strong>{escape(credit or 'Supplied by the user')}</strong>"
            + _each("p", [f"Terms: {terms}"] if terms else [])
            + (f"<p>{link}</p>" if page.startswith(("https://", "http://")) else "")
            + f'<p class="quiet">{escape(", ".join(dict.fromkeys(own)))}</p></li>'
        )
    return "".join(entries)


def _exclusions(results: Results) -> str:
    """Rows of unlisted places have no page, so every excluded row is counted here."""
    reasons = results.table("excluded")["reason"].astype(str).str.split(":").str[0].value_counts()
    counts = list(reasons.iloc[:_MOST_REASONS].items())
    if len(reasons) > _MOST_REASONS:
        counts.append(("other reasons", reasons.iloc[_MOST_REASONS:].sum()))
    lines = [f"{words.counted(number, 'row')}: {reason}" for reason, number in counts]
    return _each("li", lines or ["None."])
