"""`srbmodel export`."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from srbmodel.cli.fitting import Force
from srbmodel.cli.handover import PANEL, Scenario, StoredRun, finish

log = logging.getLogger(__name__)


class Format(StrEnum):
    xlsx = "xlsx"
    bayespop = "bayespop"
    trajectories = "trajectories"


def export(
    run: StoredRun,
    format: Annotated[
        Format,
        typer.Option(
            case_sensitive=False,
            metavar="NAME",
            help="xlsx (a workbook to publish), bayespop (its SRB input) or trajectories (draws).",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
    five_year: Annotated[
        bool, typer.Option("--five-year", help="bayespop: five-year periods, not single years.")
    ] = False,
    draws: Annotated[
        int | None,
        typer.Option(
            help="trajectories: how many. By default, a million rows' worth; at least 100."
        ),
    ] = None,
    place: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="trajectories: only this place or region. Repeatable."),
    ] = None,
    years: Annotated[
        str | None, typer.Option(metavar="FROM-TO", help="trajectories: only these years.")
    ] = None,
    scenario: Scenario = None,
    force: Force = False,
) -> None:
    """Write a run's results as one file, for publication or for another tool."""
    from srbmodel.api import export as workflow
    from srbmodel.runs.run import read_run
    from srbmodel.runs.selection import RunPlaces

    stored = read_run(run)
    known = RunPlaces(stored.inputs.places)
    workflow.export(
        stored,
        format.value,
        out,
        five_year=five_year,
        draws=draws,
        places=[name for names in place for name in known.split(names)] if place else None,
        years=years,
        scenario=scenario,
        force=force,
    )
    log.info("Wrote %s.", out)
    finish(stored)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(export)
