"""`srbmodel refit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srbmodel.cli.fitting import DataDir, EngineName, Force, Out, Seed, Verbose, announce
from srbmodel.cli.notes import be_brief
from srbmodel.cli.pairs import parse_priors
from srbmodel.cli.reading import with_reading_flags

if TYPE_CHECKING:
    from srbmodel.core.config.reading import ReadOptions


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Estimate")(refit)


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
    kind: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="births or mortality; by default, what the columns suit."
        ),
    ] = None,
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
    variant: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="robust or 2021. With --parent: groups, transition or levels."
        ),
    ] = None,
    prior: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Fix a parameter, as in rho=0.9. Repeatable."),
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
            variant=variant,
            priors=parse_priors(prior),
            kind=kind,
            open_data=open_data,
            data_dir=data_dir,
            **files,
            screen=screen,
            options=options,
            engine=engine,
            seed=seed,
            force=force,
        )
    )
