"""`srbmodel compare`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srbmodel.cli.fitting import NOT_CONVERGED, Force
from srbmodel.cli.handover import PANEL, CsvOut, deliver
from srbmodel.cli.reading import with_reading_flags
from srbmodel.core.errors import InputError

if TYPE_CHECKING:
    from srbmodel.core.config.reading import ReadOptions


class Part(StrEnum):
    estimates = "estimates"
    missing_births = "missing_births"
    places = "places"
    observations = "observations"


@with_reading_flags(ratios=True, rows=False)
def compare(
    a: Annotated[Path, typer.Argument(help="The earlier run, or a published table.")],
    b: Annotated[Path, typer.Argument(help="The later run, or a published table.")],
    years: Annotated[
        str | None, typer.Option(metavar="FROM-TO", help="Compare the ratios of these years only.")
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="Rows in each part of the summary.")] = 10,
    csv: Annotated[
        Part | None,
        typer.Option(case_sensitive=False, help="Give this part whole, as CSV, not the summary."),
    ] = None,
    out: CsvOut = None,
    force: Force = False,
    *,
    options: "ReadOptions",
) -> None:
    """Show what changed from A to B, largest changes first."""
    from srbmodel.api import compare as workflow
    from srbmodel.api.choices import check_output

    first, second = map(workflow.run_or_table, (a, b))
    if csv in (Part.observations, Part.missing_births) and not (a.is_dir() and b.is_dir()):
        raise InputError(f"--csv {csv} needs two runs; a published table has none")
    if out is not None:
        check_output(out, first, second, force=force)
    comparison = workflow.compare(first, second, years=years, options=options)
    if csv or out:
        deliver(getattr(comparison, csv or Part.estimates), out, force=force)
    # Beside CSV, the summary is a note: it says what the two sides are.
    print(comparison.summary(top), file=sys.stderr if csv and not out else sys.stdout)
    if not comparison.converged:
        raise typer.Exit(NOT_CONVERGED)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(compare)
