"""Update a few places in seconds, from a wider fit's hyperparameters."""

import dataclasses
import time
from collections.abc import Sequence
from pathlib import Path

from srbmodel.api.fit import fit_and_store
from srbmodel.api.store import store_run
from srbmodel.core.config.load import with_changes
from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.config.run import RunConfig
from srbmodel.core.earlier import EarlierFit, Update
from srbmodel.core.errors import InputError
from srbmodel.core.frames import Tabular, as_path
from srbmodel.core.inputs import Inputs
from srbmodel.core.registry import model_named, schema_of, schemas
from srbmodel.demography.rows import listed
from srbmodel.demography.updates import without_rows
from srbmodel.inference.configured import make_sampler
from srbmodel.runs.destination import Destination, destination_for
from srbmodel.runs.earlier import fit_of_run, shipped_world
from srbmodel.runs.run import Run, open_run
from srbmodel.tables.observations import schema_of_observations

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

    The rows join those of `run`, unless `replace`. `at_risk` lets every place of the file have an
    inflation. With `parent`, the places are provinces of that country, and with `all_provinces`
    they make up the whole of it; `variant` may then name a published model. `by` names columns
    whose labels are groups. `totals`, `births`, `fertility` and `places` are files as in a config,
    and go before what the wider fit knows.
    """
    started = time.perf_counter()
    named = {"observations": data, "totals": totals, "births": births}
    named |= {"fertility": fertility, "places": places}
    files = {key: as_path(path, key) for key, path in named.items() if path is not None}
    with destination_for(out, force=force, keep=files.values()) as destination:
        options = (options or ReadOptions()).changed(by=by)
        earlier = _earlier_fit(run, files["observations"], options)
        update = Update(files, options, screen, at_risk, parent, all_provinces, variant)
        model = model_named(earlier.info["model"])
        plan = model.plan_refit(earlier, update)
        config = with_changes(plan.config, engine=engine, seed=seed)
        if plan.learns:
            return fit_and_store(model.prepare(plan.tables, config), config, destination, started)
        stored = (
            without_rows(earlier.inputs, plan.tables.places.index) if replace else earlier.inputs
        )
        inputs = model.prepare(plan.tables, config, stored)
        title = plan.title or f"{model.wording.title}: {listed(inputs.places['name'], 3)}"
        config = with_changes(config, title=title)
        return _refit_and_store(earlier, inputs, config, destination, started)


def _earlier_fit(
    run: Run | Path | str | None, data: Path, options: ReadOptions | None
) -> EarlierFit:
    """The run, or else the shipped fit of the model that the file's columns suit."""
    found = schema_of_observations(data, schemas(), options)
    if run is None:
        return shipped_world(found.name)
    earlier = fit_of_run(open_run(run))
    if schema_of(earlier.info["model"]).by_age != found.by_age:
        raise InputError(
            f"holds {found.name} data, but {earlier.name} is of the other model", file=data
        )
    return earlier


def _refit_and_store(
    world: EarlierFit,
    inputs: Inputs,
    config: RunConfig,
    destination: Destination | None,
    started: float,
) -> Run:
    model = model_named(config.model)
    sampling = {"draws": world.parameters.sizes["draw"]}
    if len(inputs.places) <= _FEW_PLACES:
        sampling["place_draws"] = sampling["draws"]
    config = with_changes(config, sampling=sampling)

    sampler = make_sampler(config, destination.stages if destination else None)
    posterior = model.fit(inputs, config, sampler, world.parameters)
    inherited = [] if world.info["converged"] else [f"{world.name} has not converged"]
    note = f"This is a refit: its hyperparameters are those of {world.name}."
    posterior = dataclasses.replace(
        posterior, notes=[*posterior.notes, note], problems=[*inherited, *posterior.problems]
    )
    origin = {"name": world.name, "created": world.info["created"]}
    return store_run(destination, posterior, inputs, config, sampler, started, refit_of=origin)
