"""The technical appendix: how the fit was made and checked, in the model's own terms."""

from html import escape

from srbmodel.report import checks, words
from srbmodel.report.page.markup import each
from srbmodel.report.results import Results
from srbmodel.runs.display import convergence_statement

_MOST_REASONS = 15


def appendix(results: Results) -> dict[str, str]:
    """Its fields of the template."""
    info = results.run.info
    return {
        "diagnostics": each("p", [_byline(results), *_diagnostics(results)]),
        "notes": each("li", info["notes"] or ["None."]),
        "preparation": each("li", info["input_notes"] or ["Nothing was changed."]),
        "exclusions": _exclusions(results),
        "parameters": _parameters(results),
    }


def _byline(results: Results) -> str:
    info = results.run.info
    kind = "Refitted" if "refit_of" in info else "Fitted"
    return (
        f"{kind} on {info['created'][:10]} with srbmodel {info['versions']['srbmodel']} "
        f"({info['engine']}, seed {info['seed']})."
    )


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
        lines.append(f"<tr{kind}>{name}{each('td', cells)}</tr>")
    return "".join(lines)


def _exclusions(results: Results) -> str:
    """Rows of unlisted places have no page, so every excluded row is counted here."""
    reasons = results.table("excluded")["reason"].astype(str).str.split(":").str[0].value_counts()
    counts = list(reasons.iloc[:_MOST_REASONS].items())
    if len(reasons) > _MOST_REASONS:
        counts.append(("other reasons", reasons.iloc[_MOST_REASONS:].sum()))
    lines = [f"{words.counted(number, 'row')}: {reason}" for reason, number in counts]
    return each("li", lines or ["None."])
