"""A run at a glance, in a terminal or a notebook."""

from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from srbmodel.core.registry import model_named


class Stored(Protocol):
    """What is shown of a run."""

    path: Path | None
    info: dict[str, Any]
    tables: Mapping[str, pd.DataFrame]


def title(run: Stored) -> str:
    return run.info["config"]["title"] or model_named(run.info["model"]).wording.title


def convergence_statement(run: Stored) -> str:
    """One sentence on whether the numbers can be used."""
    info = run.info
    if not info["converged"]:
        return f"NOT CONVERGED, so do not rely on these numbers: {'; '.join(info['problems'])}."
    if info["min_ess"] is None:
        return "Converged: every hyperparameter is fixed."
    return (
        f"Converged: R-hat at most {info['max_rhat']:.3f}, "
        f"at least {info['min_ess']:.0f} effective draws, no divergence."
    )


def _facts(run: Stored) -> dict[str, str]:
    info = run.info
    data = f"{info['observations']:,} observations; places: {info['places']:,}"
    facts = {
        "Data": f"SIMULATED, not real; {data}" if info["simulated"] else data,
        "Fit": convergence_statement(run),
        "Took": f"{info['seconds']:.0f} s on {info['engine']}, seed {info['seed']}",
    }
    if run.path is None:
        return facts | {
            "Tables": ", ".join(run.tables),
            "Kept": "in memory, until run.save(FOLDER)",
        }
    return facts | {
        "Tables": f"{run.path / 'tables'} ({', '.join(run.tables)})",
        "Figures": str(run.path / "figures"),
        "Report": str(run.path / "report.html"),
    }


def describe(run: Stored) -> str:
    return "\n".join([title(run), *(f"  {key:8}{text}" for key, text in _facts(run).items())])


def describe_as_html(run: Stored) -> str:
    cell = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {cell}>{key}</th><td {cell}>{escape(text)}</td></tr>"
        for key, text in _facts(run).items()
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in run.info["notes"])
    return f"<h4>{escape(title(run))}</h4><table>{rows}</table><ul>{notes}</ul>"
