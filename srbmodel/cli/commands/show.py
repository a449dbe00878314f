"""`srbmodel show`."""

from pathlib import Path
from typing import Annotated

import typer

from srbmodel.cli.fitting import NOT_CONVERGED


def show(
    run: Annotated[
        Path | None, typer.Argument(help="A stored run; by default, the world fit in the package.")
    ] = None,
    place: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A place or a region; by default, all. Repeatable."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Without a run: births or mortality.")
    ] = None,
) -> None:
    """Print the main results for a place or the world, with their intervals."""
    from srbmodel.api import show as workflow

    if run is None:
        print(workflow.show(places=place or (), model=model))
        return
    from srbmodel.runs.run import read_run

    stored = read_run(run)
    print(workflow.show(stored, place or (), model))
    if not stored.converged:
        raise typer.Exit(NOT_CONVERGED)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Look up")(show)
