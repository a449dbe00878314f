"""`srbmodel report` and `srbmodel figures`."""

from pathlib import Path
from typing import Annotated

import typer

from srbmodel.cli.fitting import Force

StoredRun = Annotated[Path, typer.Argument(help="A run folder.")]


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Use a run")(report)
    app.command(rich_help_panel="Use a run")(figures)


def report(
    run: Annotated[
        Path | None, typer.Argument(help="A run folder; by default, the shipped world fit.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A file to write, instead of the run's report.html.")
    ] = None,
    account_with: Annotated[
        Path | None,
        typer.Option(help="A run of the other model, to add up girls never born and who died."),
    ] = None,
    force: Force = False,
) -> None:
    """Rebuild a run's report: one HTML file that works offline."""
    from srbmodel.api.report import write_report
    from srbmodel.runs.shipped import world

    other = account_with or (None if run else world("mortality"))
    print(write_report(run or world("births"), out, force=force, account_with=other))


def figures(
    run: StoredRun,
    out: Annotated[Path, typer.Option(help="The folder to draw into.", show_default=False)],
    place: Annotated[
        list[str] | None, typer.Option(help="Draw only this place, by code or name. Repeatable.")
    ] = None,
    all_places: Annotated[
        bool, typer.Option("--all", help="Draw every place, and not just the most notable.")
    ] = False,
    format: Annotated[str, typer.Option(help="png, svg or pdf.")] = "png",
    force: Force = False,
) -> None:
    """Draw a run's overviews and places, as PNG, SVG or PDF."""
    from srbmodel.api.report import write_figures

    written = write_figures(
        run, out, places=place or (), all_places=all_places, format=format, force=force
    )
    print(*written, sep="\n")
