"""`srbmodel aggregate`."""

from typing import TYPE_CHECKING

import typer

from srbmodel.cli.fitting import Force
from srbmodel.cli.handover import (
    GROUP_EXAMPLE,
    PANEL,
    CsvOut,
    GroupPairs,
    GroupsFile,
    Periods,
    Scenario,
    StoredRun,
    deliver,
    finish,
    grouped,
)
from srbmodel.cli.reading import with_reading_flags
from srbmodel.core.errors import InputError

if TYPE_CHECKING:
    from srbmodel.core.config.reading import ReadOptions


@with_reading_flags(rows=False)
def aggregate(
    run: StoredRun,
    group: GroupPairs = None,
    groups: GroupsFile = None,
    period: Periods = None,
    scenario: Scenario = None,
    out: CsvOut = None,
    force: Force = False,
    *,
    options: "ReadOptions",
) -> None:
    """Sum a run over your own groups of places and periods, draw by draw, as CSV."""
    from srbmodel.api import aggregate as workflow
    from srbmodel.api.choices import check_output
    from srbmodel.runs.run import read_run

    if bool(group) == (groups is not None):
        raise InputError(f"give either --group, as in --group {GROUP_EXAMPLE}, or --groups FILE")
    stored = read_run(run)
    if out is not None:
        check_output(out, stored, *([groups] if groups else []), force=force)
    named = grouped(group, stored)
    periods = [text for texts in period or () for text in texts.split(",")]
    table = workflow.aggregate(stored, groups or named, periods, scenario=scenario, options=options)
    deliver(table, out, force=force)
    finish(stored)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(aggregate)
