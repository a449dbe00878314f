"""Update a few places in seconds, from a wider fit's hyperparameters."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from srbmodel.api.fit import fit_and_store, with_map
from srbmodel.api.open_data import fit_of_open_groups, stored_inputs
from srbmodel.api.store import store_run
from srbmodel.core.config import ReadOptions
from srbmodel.core.errors import InputError, Routine
from srbmodel.core.inputs import Tabular, as_path, is_frame
from srbmodel.core.model import EarlierFit, Update
from srbmodel.core.registry import (
    VARIANTS,
    config_class,
    model_named,
    model_of,
    schema_of,
    schemas,
    with_changes,
)
from srbmodel.demography.rows import listed
from srbmodel.inference.sampler import make_sampler
from srbmodel.runs.earlier import (
    check_priors,
    describe_priors,
    fit_of_run,
    inherited,
    is_shipped,
    shipped_world,
    with_priors,
)
from srbmodel.runs.run import Run, lacking_sources, open_run
from srbmodel.runs.write import Destination, destination_for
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
    boundaries: Tabular | None = None,
    boundary_key: str | None = None,
    by: Sequence[str] | str | None = None,
    variant: str | None = None,
    priors: Mapping[str, float | Mapping[str, float]] | None = None,
    natural: float | None = None,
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
    when_fitted: Callable[[Run], None] | None = None,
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
    boundaries, boundary_key
        Their map, as a file or a GeoDataFrame, and its property that holds their codes or names.
    by
        Columns whose labels are groups.
    variant
        "robust" or "2021"; with `parent`, "groups", "districts", "transition" or "levels".
    priors
        Values or distributions in the place of the wider fit's draws, by the parameter's name:
        `{"rho": 0.9, "baseline": {"mean": 1.05, "sd": 0.005}}`.
    natural
        Fixes the natural level of the ratio at birth, in males per female, such as 1.055.
    kind
        "births", "children" (of a census) or "mortality", if the table does not say.
    open_data, data_dir
        Join the open sources' rows, from a download or from this local copy.
    totals, births, fertility, places
        Tables as in a config. They go before what the wider fit knows.
    screen, options, engine, seed
        As in a config.
    when_fitted
        Is called with the run in memory, before its files are written and its figures drawn.

    Examples
    --------
    >>> import pandas as pd, srbmodel
    >>> counts = {"year": [2021, 2022], "boys": [19_100, 19_200], "girls": [17_500, 17_200]}
    >>> run = srbmodel.refit(data=pd.DataFrame(counts).assign(country="Armenia"))
    >>> run.tables["inflation"]["place"].tolist()
    ['ARM']
    """
    if boundaries is not None and not is_frame(boundaries):
        from srbmodel.places.geography import as_frame

        boundaries = as_frame(boundaries)
    named = {"observations": data, "totals": totals, "births": births}
    named |= {"fertility": fertility, "places": places, "boundaries": boundaries}
    update = Update(
        files={key: as_path(path, key) for key, path in named.items() if path is not None},
        reading=(options or ReadOptions()).changed(by=by).of_kind(kind),
        screen=screen,
        at_risk=at_risk,
        parent=parent,
        all_provinces=all_provinces,
        boundary_key=boundary_key,
        variant=variant,
        priors={
            n: p if isinstance(p, Mapping) else {"value": p} for n, p in (priors or {}).items()
        },
        natural=natural,
        replace=replace,
        open_data=open_data,
        data_dir=Path(data_dir) if data_dir else None,
        engine=engine,
        seed=seed,
    )
    with destination_for(out, force=force, keep=update.files.values()) as destination:
        return _refit(run, update, destination, when_fitted)


def _refit(
    run: Run | Path | str | None,
    update: Update,
    destination: Destination | None,
    when_fitted: Callable[[Run], None] | None,
) -> Run:
    started = time.perf_counter()
    earlier = _earlier_fit(run, update)
    name = earlier.info["model"]
    variant = _own_package(earlier, update)
    _check(name, variant, update)
    if update.open_data and update.has_groups and not variant:
        earlier = fit_of_open_groups(earlier, update)
    plan = model_named(name, variant).plan_refit(earlier, update)
    config = with_changes(
        plan.config, engine=update.engine, seed=update.seed, natural=update.natural
    )
    model, places = model_of(config), plan.tables.places
    if plan.learns:
        inputs = model.prepare(plan.tables, config)
        return fit_and_store(inputs, config, destination, started, when_fitted)

    stored, left_out = stored_inputs(earlier, update, places)
    inputs = with_map(model.prepare(plan.tables, config, stored), config)
    inputs.notes.extend(lacking_sources(earlier.inputs.notes))
    sampling = {"draws": earlier.parameters.sizes["draw"]}
    if len(inputs.places) <= _FEW_PLACES:
        sampling["place_draws"] = sampling["draws"]
    title = plan.title or f"{model.wording.title}: {listed(inputs.places['name'], 3)}"
    config = with_changes(config, title=title, sampling=sampling)

    sampler, given = (
        make_sampler(config, destination.stages if destination else None),
        earlier.parameters,
    )
    if "whole" not in places:  # Groups take their priors from the config.
        given = with_priors(given, name, update.priors, sampler.rng("own priors"))
    with threadpool_limits(1):
        posterior = model.fit(inputs, config, sampler, given)

    said = {"priors": describe_priors(update), "leaves_out": left_out}
    said = {key: text for key, text in said.items() if text}
    notes = [f"This is a refit: its hyperparameters are those of {earlier.name}.", *said.values()]
    unsound = [] if earlier.info["converged"] else [f"{earlier.name} has not converged"]
    posterior = dataclasses.replace(
        posterior,
        notes=[*posterior.notes, *map(Routine, notes)],
        problems=[*unsound, *posterior.problems],
        inherited=posterior.inherited or inherited(posterior.parameters, given),
    )
    origin = {"name": earlier.name, "created": earlier.info["created"]} | said
    return store_run(
        posterior,
        inputs,
        config,
        sampler,
        destination=destination,
        started=started,
        refit_of=origin,
        when_fitted=when_fitted,
    )


def _earlier_fit(run: Run | Path | str | None, update: Update) -> EarlierFit:
    """The run, or else the shipped fit of this variant of the model that the file suits."""
    data = update.files["observations"]
    found = schema_of_observations(data, schemas(), update.reading)
    stored = None if run is None else open_run(run)
    if stored is not None and schema_of(stored.model).by_age != found.by_age:
        cause = f"holds {found.name} data, but the run {stored.name} is of the other model"
        raise InputError(cause, file=data)
    if stored is not None and "shipped" not in stored.info:
        return fit_of_run(stored)
    of_variant = f"{found.name}-{update.variant}"
    return shipped_world(
        of_variant if is_shipped(of_variant) and not update.has_groups else found.name
    )


def _own_package(earlier: EarlierFit, update: Update) -> str | None:
    """The variant with a package of its own that is named, was fitted before, or suits the file."""
    name, before = earlier.info["model"], earlier.info["config"].get("variant")
    for variant in (variant for model, variant in VARIANTS if model == name):
        if variant in (before, update.variant):
            return variant
        if (
            update.variant is None
            and before != "groups"
            and (update.has_groups or "boundaries" in update.files)  # Or it need not even load.
            and model_named(name, variant).suits(update)
        ):
            return variant
    return None


def _check(model: str, variant: str | None, update: Update) -> None:
    if variant is None:
        check_priors(model, update.priors)
    if "boundaries" in update.files and schema_of(model).by_age:
        raise InputError(
            f"holds {model} data, which have no maps", file=update.files["observations"]
        )
    if "boundaries" in update.files and not update.has_groups:
        raise InputError("--boundaries needs --parent, the country of the map's areas")
    if update.boundary_key and "boundaries" not in update.files:
        raise InputError("--boundary-key needs --boundaries")
    if update.natural is not None and "natural" not in config_class(model, variant).model_fields:
        cause = f"holds {model} data, for which --natural has no meaning"
        raise InputError(cause, file=update.files["observations"])
    if update.open_data and update.replace:
        raise InputError("--open-data joins the open rows to yours, so it cannot go with --replace")
