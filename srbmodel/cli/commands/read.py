"""`srbmodel read`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srbmodel.cli.reading import with_reading_flags

if TYPE_CHECKING:
    from srbmodel.core.config.reading import ReadOptions


class Kind(StrEnum):
    births = "births"
    mortality = "mortality"


@with_reading_flags(ratios=True, by=True)
def read(
    file: Annotated[
        Path, typer.Argument(help="A table of births or deaths, in any ordinary format.")
    ],
    kind: Annotated[
        Kind | None,
        typer.Option(case_sensitive=False, help="By default, a table with ages is mortality."),
    ] = None,
    places: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A places table to match names against.")
    ] = None,
    own_places: Annotated[
        bool, typer.Option("--own-places", help="Let names stand, and match none to a country.")
    ] = False,
    *,
    options: "ReadOptions",
) -> None:
    """Print a file's observations as they are understood, and account for the rest of it."""
    from srbmodel.api import read as workflow
    from srbmodel.core.csv_text import write_csv

    rows = workflow.read(
        file, kind.value if kind else None, places=places, own_places=own_places, options=options
    )
    write_csv(rows, sys.stdout)


def register(app: typer.Typer) -> None:
    app.command()(read)
