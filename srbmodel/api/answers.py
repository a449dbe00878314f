"""The answers that open a run's report, set as plain text."""

import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd

from srbmodel.core.errors import InputError
from srbmodel.places.names import plain
from srbmodel.report import words
from srbmodel.report.answers import disagreement, whole_of
from srbmodel.report.results import Results
from srbmodel.report.subject import subject_of
from srbmodel.runs.run import Run
from srbmodel.runs.selection import RunPlaces
from srbmodel.runs.statements import cautions

_WIDTH = 92
# A refit of more places than this is summed up as a whole.
_ONE_BY_ONE = 3
_ACCOUNT = {
    "missing_births": "Never born",
    "excess_deaths": "Died in excess before five, net",
    "excess_deaths_girls_worse": "  where girls fare worse",
    "excess_deaths_boys_worse": "  where boys fare worse",
    "missing_girls": "Missing girls",
}


def summary_of(run: Run, texts: Sequence[str] = ()) -> str:
    """Of these places, or of the whole run."""
    results = Results(run)
    codes: list[Any] = codes_of(run, texts)
    if not codes:
        is_few = len(results.names) <= _ONE_BY_ONE and results.table("aggregates").empty
        codes = list(results.names) if is_few else [None]
    blocks = [_text(results, code) for code in codes]
    return "\n\n".join([*blocks, _footer(results)])


def codes_of(run: Run, texts: Sequence[str]) -> list[str]:
    """The code of each place or sum that is named, in any spelling."""
    known, codes = RunPlaces(run.inputs.places), []
    sums = _sums(Results(run)) if texts else {}
    spellings = {plain(key): code for code, name in sums.items() for key in (code, name)}
    for text in texts:
        if code := spellings.get(plain(text)):
            codes.append(code)
            continue
        found = known.select(text)
        if not found.union:
            codes += found.places
        elif own := [c for c in sums if (s := known.find(c)) and s.places == found.places]:
            codes.append(own[0])
        else:
            raise InputError(f"has no sum for '{text}'; name its places", file=run.name)
    return list(dict.fromkeys(codes))


def answers_of(run: Run) -> dict[str, Any]:
    """The text of every place and sum, and each place's observations in a few words."""
    results = Results(run)
    observed = run.inputs.observed
    places = {
        code: {"name": name, "text": _text(results, code)}
        for code, name in (results.names | _sums(results)).items()
    }
    for code, rows in observed.groupby("place")["rows"].sum().items():
        span = words.period(*results.observed_years[code])
        places[code]["observed"] = f"{words.counted(rows, 'observation')} of {span}"
    return {"footer": _footer(results), "places": places}


def account_summary(table: pd.DataFrame, *, all_rows: bool) -> str:
    """The longest period of the account, for each of its rows' places or only for the widest."""
    widest = table[table["kind"].isin(["world", "group"])]
    chosen = table if all_rows or widest.empty else widest
    blocks = []
    for _, own in list(chosen.groupby("place", sort=False))[: None if all_rows else _ONE_BY_ONE]:
        longest = own.iloc[(own["year_to"] - own["year_from"]).argmax()]
        period = longest["year_from"], longest["year_to"]
        own = own[(own["year_from"] == period[0]) & (own["year_to"] == period[1])]
        cells = {row["quantity"]: row for row in own.to_dict("records")}
        rows = [
            (label, "not assessed" if pd.isna(row["median"]) else words.count_with_interval(row))
            for quantity, label in _ACCOUNT.items()
            if (row := cells.get(quantity))
        ]
        lines = [f"{longest['name']}, {words.period(*period)}", *_aligned(rows)]
        covered = own["covered_share"].min() if "excess_deaths" in cells else 0
        if caution := words.deaths_counted(covered):
            lines.append(f"  {caution}")
        blocks.append("\n".join(lines))
    return "\n\n".join([*blocks, f"In brackets: {100 * table['level'].iloc[0]:g}% intervals."])


def _sums(results: Results) -> dict[str, str]:
    sums = results.table("aggregates").drop_duplicates("place")
    return dict(zip(sums["place"], sums["name"], strict=True))


def _text(results: Results, code: str | None) -> str:
    answer, rows = subject_of(results).answer(results, code), []
    for label, fact in answer.facts.items():
        rows += [(label, fact.text), *([("", fact.detail)] if fact.detail else [])]
    # For a sum, that warning names places of the whole run.
    is_own = code in (None, whole_of(results)) or code in results.names
    against = disagreement(results, code) if is_own else []
    notes = [_wrapped(text) for text in (answer.basis, *answer.cautions, *against) if text]
    parts = [[_wrapped(answer.headline)], _aligned(rows), notes]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _aligned(rows: list[tuple[str, str]]) -> list[str]:
    width = max((len(label) for label, _ in rows), default=0)
    return [f"  {label:{width}}  {text}" for label, text in rows]


def _footer(results: Results) -> str:
    run = results.run
    source = f" From the world fit of {run.info['created'][:10]}." if "shipped" in run.info else ""
    lines = [
        f"In brackets: {results.interval}s.{source}",
        *(run.info.get("refit_of", {}).get(key, "") for key in ("priors", "leaves_out")),
        *cautions(run),
    ]
    return "\n".join(_wrapped(line) for line in lines if line)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)
