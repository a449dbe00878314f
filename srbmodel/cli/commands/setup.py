"""`srbmodel init` and `srbmodel doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from srbmodel.cli.fitting import DataDir, Force


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Get started")(init)
    app.command(rich_help_panel="Get started")(doctor)


def init(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path(),
    model: Annotated[str, typer.Option(help="births or mortality.")] = "births",
    force: Force = False,
) -> None:
    """Write a commented config and example tables to start from."""
    from srbmodel.api import init as workflow

    for path in workflow.init(folder, model=model, force=force):
        print(path)


def doctor(data_dir: DataDir = None) -> None:
    """Say which engine and which data are found on this computer."""
    from srbmodel.api import doctor as workflow

    for subject, finding in workflow.doctor(data_dir).items():
        print(f"{subject:28}{finding}")
