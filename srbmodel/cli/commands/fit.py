"""`srbmodel fit` and `srbmodel continue`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from srbmodel.cli.fitting import DataDir, EngineName, Force, Out, Seed, Verbose, announce
from srbmodel.cli.notes import be_brief
from srbmodel.cli.reading import with_reading_flags

if TYPE_CHECKING:
    from srbmodel.core.config.reading import ReadOptions


def register(app: typer.Typer) -> None:
    app.command("fit", rich_help_panel="Estimate")(fit)
    app.command("continue", rich_help_panel="Estimate")(continue_fit)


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
