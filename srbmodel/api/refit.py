"""Update a few places in seconds, from a wider fit's hyperparameters."""

import dataclasses
import logging
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from srbmodel.api.fit import fit_and_store
from srbmodel.api.open_data import leaves_out, unused_rows, with_open_rows
from srbmodel.api.store import store_run
from srbmodel.core.config.load import with_changes
from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.config.run import RunConfig
from srbmodel.core.earlier import EarlierFit, Update
from srbmodel.core.errors import InputError
from srbmodel.core.frames import Tabular, as_path
from srbmodel.core.inputs import Inputs
from srbmodel.core.notes import Routine
from srbmodel.core.registry import model_named, schema_of, schemas
from srbmodel.demography.rows import listed
from srbmodel.demography.updates import without_rows
from srbmodel.inference.configured import make_sampler
from srbmodel.runs.destination import Destination, destination_for
from srbmodel.runs.earlier import fit_of_run, is_shipped, shipped_world
from srbmodel.runs.fixing import checked_priors, describe_priors, with_values
from srbmodel.runs.run import Run, open_run
from srbmodel.tables.observations import schema_of_observations

log = logging.getLogger(__name__)
# Up to this many places, every draw of the wider fit gets a path.
_FEW_PLACES = 10


def refit(
    run: Run | Path | str | None = None,
    *,
    data: Tabular,
    out: Path | str | None = None,
    replace: bool = False,
    at_risk: bool = False,
    parent: str | None = None,
    all_provinces: bool = False,
    by: Sequence[str] | str | None = None,
    variant: str | None = None,
    priors: Mapping[str, float | Mapping[str, float]] | None = None,
    kind: str | None = None,
    open_data: bool = False,
    data_dir: Path | str | None = None,
    totals: Tabular | None = None,
    births: Tabular | None = None,
    fertility: Tabular | None = None,
    places: Tabular | None = None,
    screen: bool = True,
    options: ReadOptions | None = None,
    engine: str | None = None,
    seed: int | None = None,
    force: bool = False,
) -> Run:
    """Fit only the places in `data`, from the posterior of `run` or of the shipped world fit.

    Parameters
    ----------
    run, replace
        The wider fit. Its rows for these places join the new ones, unless `replace`.
    data
        Observations of births or of mortality, as a file or a DataFrame.
    out, force
        The run folder to write, and whether to replace one. Without it, the run stays in memory.
    at_risk
        Let every place of the file have an inflation.
    parent, all_provinces
        The places are provinces of this country, and perhaps the whole of it.
    by
        Columns whose labels are groups.
    variant
        "robust" or "2021"; with `parent`, "groups", "transition" or "levels".
    priors
        Values in the place of the wider fit's, by the parameter's name: `{"rho": 0.9}`.
    kind
        "births" or "mortality"; by default, what the columns suit.
    open_data, data_dir
        Join the open sources' rows, from a download or from this local copy.
    totals, births, fertility, places
        Tables as in a config. They go before what the wider fit knows.
    screen, options, engine, seed
        As in a config.

    Examples
    --------
    >>> import pandas as pd, srbmodel
    >>> counts = {"year": [2021, 2022], "boys": [19_100, 19_200], "girls": [17_500, 17_200]}
    >>> run = srbmodel.refit(data=pd.DataFrame(counts).assign(country="Armenia"))
    >>> run.tables["inflation"]["place"].tolist()
    ['ARM']
    """
    started = time.perf_counter()
    named = {"observations": data, "totals": totals, "births": births}
    named |= {"fertility": fertility, "places": places}
    files = {key: as_path(path, key) for key, path in named.items() if path is not None}
    with destination_for(out, force=force, keep=files.values()) as destination:
        options = (options or ReadOptions()).changed(by=by)
        has_groups = bool(parent or options.by)
        earlier = _earlier_fit(
            run, files["observations"], options, kind, None if has_groups else variant
        )
        name = earlier.info["model"]
        model, own_priors = model_named(name), checked_priors(name, priors or {})
        update = Update(files, options, screen, at_risk, parent, all_provinces, variant, own_priors)
        plan = model.plan_refit(earlier, update)
        config, fitted = with_changes(plan.config, engine=engine, seed=seed), plan.tables.places
        has_groups = has_groups or "whole" in fitted
        if open_data and (has_groups or replace):
            raise InputError(
                "--open-data joins national rows to yours, so it cannot go with "
                + ("--replace" if replace else "provinces or groups")
            )
        if plan.learns:
            return fit_and_store(model.prepare(plan.tables, config), config, destination, started)

        stored = without_rows(earlier.inputs, fitted.index) if replace else earlier.inputs
        is_of_open_data = not has_groups and (open_data or _rests_on_shipped(earlier))
        unused = unused_rows(name, stored, fitted) if is_of_open_data and not replace else {}
        if open_data and unused:
            stored = with_open_rows(name, stored, Path(data_dir) if data_dir else None)
        elif open_data:
            log.warning("The open data have no further rows for %s.", listed(fitted["name"]))
        inputs = model.prepare(plan.tables, config, stored)
        title = plan.title or f"{model.wording.title}: {listed(inputs.places['name'], 3)}"
        config = with_changes(config, title=title)
        if not has_groups:  # Groups take their priors from the config alone.
            given = with_values(earlier.parameters, own_priors)
            earlier = dataclasses.replace(earlier, parameters=given)
        origin = {"name": earlier.name, "created": earlier.info["created"]}
        if unused and not open_data:
            origin["leaves_out"] = Routine(leaves_out(unused))
            log.warning("%s", origin["leaves_out"])
        if own_priors:
            origin["priors"] = describe_priors(own_priors)
        return _refit_and_store(earlier, inputs, config, destination, started, origin)


def _rests_on_shipped(earlier: EarlierFit) -> bool:
    """The shipped fit has no tables, and hands its sources' credits on to its refits."""
    has_open_sources = any(file.credit for file in earlier.inputs.files)
    return not earlier.tables or ("refit_of" in earlier.info and has_open_sources)


def _earlier_fit(
    run: Run | Path | str | None,
    data: Path,
    options: ReadOptions | None,
    kind: str | None,
    variant: str | None,
) -> EarlierFit:
    """The run, or else the shipped fit of this variant of the model that the file suits."""
    found = schema_of_observations(data, [schema_of(kind)] if kind else schemas(), options)
    stored = None if run is None else open_run(run)
    if stored is not None and schema_of(stored.model).by_age != found.by_age:
        cause = f"holds {found.name} data, but the run {stored.name} is of the other model"
        raise InputError(cause, file=data)
    if stored is not None and "shipped" not in stored.info:
        return fit_of_run(stored)
    of_variant = f"{found.name}-{variant}"
    return shipped_world(of_variant if is_shipped(of_variant) else found.name)


def _refit_and_store(
    world: EarlierFit,
    inputs: Inputs,
    config: RunConfig,
    destination: Destination | None,
    started: float,
    origin: dict[str, str],
) -> Run:
    model = model_named(config.model)
    sampling = {"draws": world.parameters.sizes["draw"]}
    if len(inputs.places) <= _FEW_PLACES:
        sampling["place_draws"] = sampling["draws"]
    config = with_changes(config, sampling=sampling)

    sampler = make_sampler(config, destination.stages if destination else None)
    with threadpool_limits(1):
        posterior = model.fit(inputs, config, sampler, world.parameters)
    inherited = [] if world.info["converged"] else [f"{world.name} has not converged"]
    notes = [f"This is a refit: its hyperparameters are those of {world.name}."]
    notes += [origin[key] for key in ("priors", "leaves_out") if key in origin]
    posterior = dataclasses.replace(
        posterior,
        notes=[*posterior.notes, *map(Routine, notes)],
        problems=[*inherited, *posterior.problems],
    )
    return store_run(destination, posterior, inputs, config, sampler, started, refit_of=origin)
