"""The commands that estimate: `fit`, `continue`, `refit` and `validate`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srbmodel.cli.flags import (
    NOT_CONVERGED,
    DataDir,
    EngineName,
    Force,
    Out,
    Seed,
    Verbose,
    announce,
    be_brief,
    parse_priors,
    print_answer,
    with_reading_flags,
)

if TYPE_CHECKING:
    from srbmodel.core.config import ReadOptions


@with_reading_flags(ratios=True)
def fit(
    config: Annotated[Path, typer.Argument(help="A TOML config; `srbmodel init` writes one.")],
    out: Out,
    engine: EngineName = None,
    seed: Seed = None,
    data_dir: DataDir = None,
    force: Force = False,
    verbose: Verbose = False,
    *,
    options: "ReadOptions",
) -> None:
    """Fit the model of a config, and write its tables, figures and report."""
    from srbmodel.api import fit as workflow

    be_brief(unless=verbose)
    announce(
        workflow.fit(
            config, out, engine=engine, seed=seed, data_dir=data_dir, options=options, force=force
        )
    )


def continue_fit(
    run: Annotated[Path, typer.Argument(help="A run that has not converged.")],
    out: Out,
    draws: Annotated[
        int | None,
        typer.Option(help="Draws per chain in all. By default twice as many, and at least 1000."),
    ] = None,
    force: Force = False,
    verbose: Verbose = False,
) -> None:
    """Sample on from where a run's chains stopped."""
    from srbmodel.api import fit as workflow

    be_brief(unless=verbose)
    announce(workflow.continue_fit(run, out, draws=draws, force=force))


def _file(text: str) -> Any:
    return typer.Option(help=text, metavar="FILE", show_default=False)


@with_reading_flags(ratios=True, by=True)
def refit(
    run: Annotated[
        Path | None, typer.Argument(help="A stored run; by default, the world fit in the package.")
    ] = None,
    *,
    data: Annotated[Path, _file("Your observations, of births or of mortality.")],
    out: Out,
    open_data: Annotated[
        bool, typer.Option("--open-data", help="Join the open sources' rows for these places.")
    ] = False,
    data_dir: DataDir = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Leave out the run's own rows for these places.")
    ] = False,
    at_risk: Annotated[
        bool, typer.Option("--at-risk", help="Treat every place in the file as at risk.")
    ] = False,
    parent: Annotated[
        str | None, typer.Option(metavar="ISO3", help="The places are this country's provinces.")
    ] = None,
    all_provinces: Annotated[
        bool, typer.Option("--all-provinces", help="They make up the whole of that country.")
    ] = False,
    boundaries: Annotated[
        Path | None, _file("Their map: GeoJSON, TopoJSON or a zipped shapefile.")
    ] = None,
    boundary_key: Annotated[
        str | None,
        typer.Option(metavar="PROPERTY", help="The map's codes or names; by default, what fits."),
    ] = None,
    variant: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="robust or 2021. With --parent: groups, districts, transition or levels.",
        ),
    ] = None,
    prior: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="As in rho=0.9, or 'baseline={mean=1.05,sd=0.005}'. Repeatable.",
        ),
    ] = None,
    natural: Annotated[
        float | None,
        typer.Option(metavar="RATIO", help="Fix the natural level, in males per female."),
    ] = None,
    totals: Annotated[Path | None, _file("Total mortality: place, year, imr, u5mr.")] = None,
    births: Annotated[Path | None, _file("Total births: place, year, value.")] = None,
    fertility: Annotated[Path | None, _file("Children per woman: place, year, value.")] = None,
    places: Annotated[Path | None, _file("Places that the wider fit does not have.")] = None,
    screen: Annotated[bool, typer.Option(help="Leave out rows that screening rejects.")] = True,
    engine: EngineName = None,
    seed: Seed = None,
    force: Force = False,
    verbose: Verbose = False,
    options: "ReadOptions",
) -> None:
    """Estimate only the places in your file, in seconds, from a wider fit."""
    from srbmodel.api import refit as workflow

    files: dict[str, Any] = {
        "totals": totals,
        "births": births,
        "fertility": fertility,
        "places": places,
        "boundaries": boundaries,
    }
    be_brief(unless=verbose)
    announce(
        workflow.refit(
            run,
            data=data,
            out=out,
            replace=replace,
            at_risk=at_risk,
            parent=parent,
            all_provinces=all_provinces,
            boundary_key=boundary_key,
            variant=variant,
            priors=parse_priors(prior),
            natural=natural,
            open_data=open_data,
            data_dir=data_dir,
            **files,
            screen=screen,
            options=options,
            engine=engine,
            seed=seed,
            force=force,
            when_fitted=print_answer,
        ),
        is_answered=True,
    )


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


def register(app: typer.Typer) -> None:
    commands: dict[str, Any] = {
        "fit": fit,
        "continue": continue_fit,
        "refit": refit,
        "validate": validate,
    }
    for name, command in commands.items():
        app.command(name, rich_help_panel="Estimate")(command)
