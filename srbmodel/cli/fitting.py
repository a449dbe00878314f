"""What the commands that write a run have in common."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from srbmodel.runs.run import Run

NOT_CONVERGED = 3

Out = Annotated[Path, typer.Option(help="The run folder to write.", show_default=False)]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there already.")]
EngineName = Annotated[
    str | None, typer.Option("--engine", help="auto (CmdStan if installed), cmdstan or stanli.")
]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same results.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Also print the notes that do not change the answer.")
]
DataDir = Annotated[
    Path | None, typer.Option(help="A local copy of the open sources, instead of downloading.")
]


def _summary(run: "Run") -> str:
    try:
        from srbmodel.api.answers import summary_of

        return summary_of(run)
    except Exception as error:  # The run is written, and the exit status must say so.
        return f"The run is kept, but it could not be summed up: {error!r}"


def announce(*runs: "Run") -> None:
    """Say where each run is and what it found. Exit with status 3 if one has not converged."""
    for number, run in enumerate(runs):
        print("\n" * bool(number) + f"{run}\n\n{_summary(run)}")
    failed = [run for run in runs if not run.converged]
    for run in failed:
        advice = f"To sample on: srbmodel continue {run.path} --out {run.path} --force"
        can_help = any("effective particles" not in problem for problem in run.info["problems"])
        advice = advice if can_help and "refit_of" not in run.info else ""
        print(f"Warning: {run.path} has not converged. {advice}", file=sys.stderr)
    if failed:
        raise typer.Exit(NOT_CONVERGED)
