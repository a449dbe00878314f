"""`srbmodel account`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srbmodel.cli.fitting import Force
from srbmodel.cli.handover import CsvOut, GroupPairs, GroupsFile, Periods, deliver, finish, grouped
from srbmodel.cli.reading import with_reading_flags
from srbmodel.core.errors import InputError

if TYPE_CHECKING:
    from srbmodel.core.config.reading import ReadOptions


@with_reading_flags(rows=False)
def account(
    births_run: Annotated[
        Path | None, typer.Argument(help="A births run; by default, the world fit in the package.")
    ] = None,
    mortality_run: Annotated[
        Path | None, typer.Argument(help="A mortality run; by default, likewise.")
    ] = None,
    place: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this place, region, group or World. Repeatable."),
    ] = None,
    group: GroupPairs = None,
    groups: GroupsFile = None,
    period: Periods = None,
    out: CsvOut = None,
    force: Force = False,
    *,
    options: "ReadOptions",
) -> None:
    """Add girls never born and girls who died in excess before five, draw by draw, as CSV."""
    from srbmodel.api import account as workflow
    from srbmodel.api.answers import account_summary
    from srbmodel.api.choices import check_output
    from srbmodel.runs.run import read_run

    if group and groups is not None:
        raise InputError("give either --group or --groups, but not both")
    runs = workflow.pair_of(*(read_run(path) for path in (births_run, mortality_run) if path))
    if out is not None:
        check_output(out, *runs, *([groups] if groups else []), force=force)
    table = workflow.account(
        runs[0],
        runs[1],
        groups or grouped(group, runs[0]) or None,
        [text for texts in period or () for text in texts.split(",")],
        places=place or None,
        options=options,
    )
    deliver(table, out, force=force)
    if out is not None:
        print(account_summary(table, all_rows=bool(place)))
    finish(*runs)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Look up")(account)
