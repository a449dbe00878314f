"""From a posterior to a finished run folder."""

import logging
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version

import pandas as pd

from srbmodel import __version__
from srbmodel.core.config import RunConfig
from srbmodel.core.errors import Routine
from srbmodel.core.files import lacks_room
from srbmodel.core.inputs import Inputs
from srbmodel.core.model import Posterior
from srbmodel.inference.sampler import Sampler
from srbmodel.places.regions import with_group_column
from srbmodel.runs import checks, write
from srbmodel.runs import folder as layout
from srbmodel.runs.checks import tabulated
from srbmodel.runs.run import Run, read_run
from srbmodel.runs.write import Destination

log = logging.getLogger(__name__)
_LIBRARIES = ("arviz", "numpy", "pandas", "scipy", "xarray")


def store_run(
    posterior: Posterior,
    inputs: Inputs,
    config: RunConfig,
    sampler: Sampler,
    *,
    destination: Destination | None,
    started: float,
    refit_of: dict[str, str] | None = None,
    when_fitted: Callable[[Run], None] | None = None,
) -> Run:
    """Summarise, judge, write and illustrate a fit that began at `started` (perf_counter).

    Without a `destination`, the run stays in memory. `when_fitted` gets it before it is written.
    """
    log.info(Routine("Summarising and writing ..." if destination else "Summarising ..."))
    with sampler.timed("tables"):
        tables = tabulated(posterior, inputs, config, is_refit=bool(refit_of))
    notes = [*posterior.notes, *_against_data(tables, inputs), *config.notes]
    for note in notes:
        log.info("%s", note)
    statistics = checks.sample_stats(sampler.fits, posterior.parameters)
    info = {
        "format_version": layout.FORMAT_VERSION,
        "model": config.model,
        "simulated": config.simulated,
        **checks.judge(tables, int(statistics["diverging"].sum()), posterior.problems),
        "seconds": time.perf_counter() - started,
        "stage_seconds": sampler.seconds,
        "stage_cpu_seconds": sampler.cpu_seconds,
        "engine": sampler.engine.name if sampler.fits else None,
        "inherited": list(posterior.inherited),
        "seed": config.seed,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "places": len(inputs.places),
        "observations": len(inputs.observations),
        "notes": notes,
        "input_notes": inputs.notes,
        "details": posterior.details,
        **({"refit_of": refit_of} if refit_of else {}),
        "versions": _versions() | (sampler.engine.versions() if sampler.fits else {}),
        "config": config.model_dump(mode="json"),
        "inputs": [asdict(file) for file in inputs.files],
    }

    draws = {
        (layout.PARAMETERS, "posterior"): posterior.parameters,
        (layout.PARAMETERS, "sample_stats"): statistics,
        (layout.DRAWS, "posterior"): posterior.draws,
    }
    shown = {name: with_group_column(table, inputs.places) for name, table in tables.items()}
    contents = write.gathered(inputs, posterior.priors.table(), shown, draws, info)
    info["contents"] = {name: {} for name in contents.names}
    if when_fitted:
        when_fitted(Run(None, dict(info), contents))
    if destination is None:
        return Run(None, info, contents, illustrate)
    with destination.writing() as folder:
        with sampler.timed("writing"):
            write.write_contents(folder, contents, info)
        # The report must show the numbers that `show` will find in the folder.
        is_rounded = any(map(write.is_packed, draws.values()))
        run = read_run(folder) if is_rounded else Run(folder, dict(info), contents)
        del posterior, draws, contents, tables, shown
        with sampler.timed("figures"):
            illustrate(run)
        write.write_info(folder, info | {"seconds": time.perf_counter() - started})
    return read_run(destination.out)


def _against_data(tables: Mapping[str, pd.DataFrame], inputs: Inputs) -> Iterator[str]:
    residuals, found = tables["residuals"], tables[checks.TABLE]
    if len(runs := found.loc[found["kind"] != "outlier", "place"].unique()):
        yield (
            f"The estimate runs against the observations of {inputs.named(runs)} for years on end "
            "(see disagreements.csv), so do not quote it without looking at the place's figure."
        )
    if len(places := residuals.loc[residuals["unexplained"], "place"]):
        yield (
            f"The fit cannot explain {len(places)} of the observations (see residuals.csv), so "
            f"treat those places with care, above all "
            f"{inputs.named(places.value_counts().index[:5])}."
        )


def illustrate(run: Run) -> None:
    """Give a run that is being stored its figures and its report."""
    # Imported late, because matplotlib is slow to load and a bad config should fail at once.
    from srbmodel.api import publish

    try:
        publish.illustrate(run, run.info["config"]["output"]["figures"])
    except Exception as error:  # A picture is never worth losing a fit for.
        if lacks_room(error):
            raise
        log.warning("Warning: the run is kept, but its figures and report failed: %r", error)


def _versions() -> dict[str, str]:
    ours = {"srbmodel": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}
