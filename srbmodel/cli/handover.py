"""What the commands that hand a run on have in common."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srbmodel.cli.fitting import NOT_CONVERGED
from srbmodel.cli.pairs import parse_pairs

if TYPE_CHECKING:
    import pandas as pd

    from srbmodel.runs.run import Run

log = logging.getLogger(__name__)
PANEL = "Hand over"

StoredRun = Annotated[Path, typer.Argument(help="A run folder.", show_default=False)]
CsvOut = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write CSV here, not to standard output.")
]
GROUP_EXAMPLE = "Caucasus=ARM,AZE,GEO"
GroupPairs = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=PLACES", help=f"A group, as in {GROUP_EXAMPLE}. Repeatable."),
]
GroupsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table with the columns group and place.")
]
Periods = Annotated[
    list[str] | None,
    typer.Option(metavar="FROM-TO", help="As in 2010-2014. Repeatable. By default, each year."),
]
Scenario = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="For births: S1, S2 or S3, instead of the main tables."),
]


def grouped(pairs: list[str] | None, run: "Run") -> dict[str, list[str]]:
    """The members of each --group."""
    from srbmodel.runs.selection import RunPlaces

    known = RunPlaces(run.inputs.places)
    return {
        name: [member for members in lists for member in known.split(members)]
        for name, lists in parse_pairs(pairs, "--group", GROUP_EXAMPLE).items()
    }


def deliver(table: "pd.DataFrame", out: Path | None, *, force: bool) -> None:
    from srbmodel.core.csv_text import write_csv
    from srbmodel.core.output_files import writing

    if out is None:
        write_csv(table, sys.stdout)
        return
    with writing(out, force=force) as path:
        write_csv(table, path)
    log.info("Wrote %s.", out)


def finish(*runs: "Run") -> None:
    """Say if a run is simulated, and exit with status 3 if one has not converged."""
    from srbmodel.runs.statements import cautions

    for caution in dict.fromkeys(caution for run in runs for caution in cautions(run)):
        log.warning("%s", caution)
    if not all(run.converged for run in runs):
        raise typer.Exit(NOT_CONVERGED)
