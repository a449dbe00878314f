"""`srbmodel validate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from srbmodel.cli.fitting import NOT_CONVERGED, DataDir, EngineName, Force, Seed


def register(app: typer.Typer) -> None:
    app.command("validate", rich_help_panel="Estimate")(validate)


def validate(
    config: Annotated[Path, typer.Argument(help="A TOML config, as for `srbmodel fit`.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder to write; by default runs/validation-NAME.")
    ] = None,
    exercise: Annotated[
        list[str] | None,
        typer.Option(
            help="recent, projection, random, inflation or rolling; repeatable. By default all "
            "but the last."
        ),
    ] = None,
    cutoff: Annotated[
        int | None, typer.Option(help="The first collection year that counts as recent.")
    ] = None,
    until: Annotated[
        int | None, typer.Option(help="Ignore rows collected after this year, to choose a model.")
    ] = None,
    share: Annotated[float, typer.Option(help="The share of the rows to leave out.")] = 0.2,
    repeats: Annotated[int, typer.Option(help="How often to leave rows out at random.")] = 30,
    folds: Annotated[
        int, typer.Option(help="The places at risk are left out in this many groups.")
    ] = 4,
    origin: Annotated[
        list[int] | None,
        typer.Option(help="A last year of data, from which to make rolling forecasts; repeatable."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="The address of a Dask scheduler to run the fits.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes to use; by default one per core.")
    ] = None,
    engine: EngineName = None,
    seed: Seed = None,
    data_dir: DataDir = None,
    force: Force = False,
) -> None:
    """Leave observations out, and see how well the model predicts them."""
    from srbmodel.api import validate as workflow

    validation = workflow.validate(
        config,
        out,
        exercises=exercise or (),
        cutoff=cutoff,
        until=until,
        share=share,
        repeats=repeats,
        folds=folds,
        origins=origin or (),
        scheduler=scheduler,
        workers=workers,
        engine=engine,
        seed=seed,
        data_dir=data_dir,
        force=force,
    )
    print(f"{validation}\n\nTables: {validation.path}")
    if not validation.converged:
        print("Warning: not every fit has converged.", file=sys.stderr)
        raise typer.Exit(NOT_CONVERGED)
