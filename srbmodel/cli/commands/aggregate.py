"""`srbmodel aggregate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srbmodel.cli.fitting import Force
from srbmodel.cli.handover import PANEL, CsvOut, Scenario, StoredRun, deliver, finish
from srbmodel.cli.pairs import parse_pairs
from srbmodel.cli.reading import with_reading_flags
from srbmodel.core.errors import InputError

if TYPE_CHECKING:
    from srbmodel.core.config.reading import ReadOptions

_EXAMPLE = "Caucasus=ARM,AZE,GEO"


@with_reading_flags(rows=False)
def aggregate(
    run: StoredRun,
    group: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=PLACES", help=f"A group, as in {_EXAMPLE}. Repeatable."),
    ] = None,
    groups: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table with the columns group and place.")
    ] = None,
    period: Annotated[
        list[str] | None,
        typer.Option(metavar="FROM-TO", help="As in 2010-2014. Repeatable. By default, each year."),
    ] = None,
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
    from srbmodel.runs.selection import RunPlaces

    if bool(group) == (groups is not None):
        raise InputError(f"give either --group, as in --group {_EXAMPLE}, or --groups FILE")
    stored = read_run(run)
    if out is not None:
        check_output(out, stored, *([groups] if groups else []), force=force)
    known = RunPlaces(stored.inputs.places)
    named = {
        name: [member for members in lists for member in known.split(members)]
        for name, lists in parse_pairs(group, "--group", _EXAMPLE).items()
    }
    periods = [text for texts in period or () for text in texts.split(",")]
    table = workflow.aggregate(stored, groups or named, periods, scenario=scenario, options=options)
    deliver(table, out, force=force)
    finish(stored)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(aggregate)
