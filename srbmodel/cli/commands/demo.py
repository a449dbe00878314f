"""`srbmodel demo` and `srbmodel simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from srbmodel.cli.fitting import EngineName, Force, Verbose, announce
from srbmodel.cli.notes import be_brief


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Get started")(demo)
    app.command(rich_help_panel="Get started")(simulate)


def demo(engine: EngineName = None, force: Force = False, verbose: Verbose = False) -> None:
    """Fit both models to simulated worlds, and write runs/ in the current folder."""
    from srbmodel.api import simulate as workflow

    be_brief(unless=verbose)
    announce(*workflow.demo(engine=engine, force=force))


def simulate(
    out: Annotated[Path, typer.Option(help="The folder to write.", show_default=False)],
    model: Annotated[str, typer.Argument(help="births or mortality.")] = "births",
    places: Annotated[int, typer.Option(help="How many places to invent.")] = 40,
    seed: Annotated[int, typer.Option(help="The same seed gives the same world.")] = 1,
    force: Force = False,
) -> None:
    """Write an invented world's input files, its config and the truth behind it."""
    from srbmodel.api import simulate as workflow

    print(workflow.simulate(model, out, places=places, seed=seed, force=force))
