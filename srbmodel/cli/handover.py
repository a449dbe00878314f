"""What the commands that hand a run on have in common."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srbmodel.cli.fitting import NOT_CONVERGED

if TYPE_CHECKING:
    import pandas as pd

    from srbmodel.runs.run import Run

log = logging.getLogger(__name__)
PANEL = "Hand over"

StoredRun = Annotated[Path, typer.Argument(help="A run folder.", show_default=False)]
CsvOut = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write CSV here, not to standard output.")
]
Scenario = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="For births: S1, S2 or S3, instead of the main tables."),
]


def deliver(table: "pd.DataFrame", out: Path | None, *, force: bool) -> None:
    from srbmodel.core.csv_text import write_csv
    from srbmodel.core.output_files import writing

    if out is None:
        write_csv(table, sys.stdout)
        return
    with writing(out, force=force) as path:
        write_csv(table, path)
    log.info("Wrote %s.", out)


def finish(run: "Run") -> None:
    """Say if the run is simulated, and exit with status 3 if it has not converged."""
    from srbmodel.runs.statements import cautions

    for caution in cautions(run):
        log.warning("%s", caution)
    if not run.converged:
        raise typer.Exit(NOT_CONVERGED)
