"""Fit a configured model, or carry on with a fit that has not converged."""

import logging
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rich.console import Console
from threadpoolctl import threadpool_limits

from srbmodel.api.store import store_run
from srbmodel.core.config import ReadOptions, RunConfig
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.core.model import Posterior
from srbmodel.core.registry import (
    load_config,
    model_of,
    with_changes,
)
from srbmodel.inference.sampler import make_sampler
from srbmodel.runs import folder as layout
from srbmodel.runs.earlier import (
    inputs_with_given,
)
from srbmodel.runs.run import Run, config_of, read_run
from srbmodel.runs.write import Destination, destination_for

log = logging.getLogger(__name__)


def fit(
    config: Path | str | Mapping[str, Any],
    out: Path | str | None = None,
    *,
    engine: str | None = None,
    seed: int | None = None,
    data_dir: Path | str | None = None,
    options: ReadOptions | None = None,
    force: bool = False,
) -> Run:
    """Fit the model of a config, and give the run.

    Parameters
    ----------
    config
        A TOML file, or a dict with the same keys. In a dict, a DataFrame may stand for any file
        under `data`, and paths start at the working directory.
    out
        The run folder to write. Without it, the run stays in memory until `run.save`. After an
        interruption, the same call with `out` skips the finished stages.
    engine, seed
        "auto", "cmdstan" or "stanli", and the seed. They override the config.
    data_dir
        A local copy of the open sources, which are otherwise downloaded.
    options
        How to read the observations. They override the config's.
    force
        Whether to replace a run at `out`. Your own files in it are kept.

    Examples
    --------
    >>> import pandas as pd, srbmodel
    >>> counts = pd.DataFrame({"year": [2019, 2020], "males": [5400, 5310], "females": 5000})
    >>> rows = counts.assign(place="France")
    >>> config = {"model": "births", "variant": "2021", "data": {"observations": rows}}
    >>> run = srbmodel.fit(config | {"sampling": {"draws": 100, "extensions": 0}})
    >>> estimates = run.tables["estimates"]
    """
    started = time.perf_counter()
    settings = with_changes(load_config(config), engine=engine, seed=seed)
    if options and (stated := options.model_dump(exclude_defaults=True)):
        reading = settings.model_dump()["data"]["reading"] | stated
        settings = with_changes(settings, data={"reading": reading})
    files = [value for value in settings.model_dump()["data"].values() if isinstance(value, Path)]
    files += [] if isinstance(config, Mapping) else [Path(config)]
    with destination_for(out, force=force, keep=files) as destination:
        model = model_of(settings)
        inputs = model.load_inputs(settings, Path(data_dir) if data_dir else None)
        return fit_and_store(inputs, settings, destination, started)


def continue_fit(
    run: Run | Path | str,
    out: Path | str | None = None,
    *,
    draws: int | None = None,
    force: bool = False,
) -> Run:
    """Carry a run's chains on, and give the longer run.

    The run holds all that is needed: its input files are not read again.

    Parameters
    ----------
    run
        A whole fit or its folder, not a refit. One in memory keeps no chains, so it starts anew,
        as does the births' baseline stage unless NUTS sampled it.
    out
        The run folder to write. Without it, the run stays in memory.
    draws
        Per chain; by default twice as many, and at least 1,000.
    force
        Whether to replace a run at `out`, which may be `run` itself.

    Examples
    --------
    >>> import srbmodel
    >>> run = srbmodel.continue_fit("runs/mine", "runs/mine", force=True)  # doctest: +SKIP
    """
    started = time.perf_counter()
    run = run if isinstance(run, Run) else read_run(Path(run))
    if "refit_of" in run.info:
        raise InputError("is a refit; continue the run that it came from", file=run.path)
    settings = config_of(run)
    before = settings.sampling
    draws = max(2 * before.draws, 1000) if draws is None else draws
    if draws <= before.draws:
        raise InputError(f"has {before.draws} draws per chain already, so {draws} adds none")

    place_draws = before.place_draws
    if any(problem.startswith("R-hat in") for problem in run.info["problems"]):
        place_draws = max(place_draws, min(draws, max(2 * place_draws, 500)))
    longer = {"draws": draws, "place_draws": place_draws}
    settings = with_changes(settings, engine=run.info["engine"], sampling=longer)

    with destination_for(out, force=force) as destination:
        stages = run.path and run.path / layout.STAGES
        if destination and stages and stages.is_dir() and not destination.stages.exists():
            shutil.copytree(stages, destination.stages)
        return fit_and_store(inputs_with_given(run), settings, destination, started)


def with_map(inputs: Inputs, config: RunConfig) -> Inputs:
    """With the outlines of any `boundaries` that the model itself did not need."""
    data: Any = getattr(config, "data", None)
    if getattr(data, "boundaries", None) is None or "outline" in inputs.covariates:
        return inputs
    from srbmodel.sources.districts import with_outlines

    return with_outlines(inputs, data.boundaries, data.boundary_key, data.reading.encoding)


def fit_and_store(
    inputs: Inputs,
    config: RunConfig,
    destination: Destination | None,
    started: float,
    when_fitted: Callable[[Run], None] | None = None,
) -> Run:
    inputs = with_map(inputs, config)
    sampler = make_sampler(config, destination.stages if destination else None)

    def fitted() -> Posterior:
        with threadpool_limits(1):  # Or the last digits, and so the chains, would follow the cores.
            posterior = model_of(config).fit(inputs, config, sampler)
        if (console := Console(stderr=True)).is_terminal and log.isEnabledFor(logging.INFO):
            spinner.enter_context(console.status("Tables and figures"))
        return posterior

    # We keep no name for the posterior, so that `store_run` can free it once it is written.
    with ExitStack() as spinner:
        return store_run(
            fitted(),
            inputs,
            config,
            sampler,
            destination=destination,
            started=started,
            when_fitted=when_fitted,
        )
