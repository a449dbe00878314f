"""Update a few places in seconds, from a wider fit's hyperparameters."""

import dataclasses
import time
from pathlib import Path
from typing import Any, cast

from srbmodel.api import refit_inputs
from srbmodel.api.fit import fit_and_store
from srbmodel.api.store import store_run
from srbmodel.core.config.load import check_config, with_changes
from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.config.run import RunConfig
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.core.model import make_sampler, model_named
from srbmodel.demography.rows import listed
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.data_config import BirthsPreparation
from srbmodel.models.births.provinces import province_fit
from srbmodel.models.mortality.config import MortalityConfig
from srbmodel.models.mortality.data_config import MortalityPreparation
from srbmodel.runs.destination import Destination
from srbmodel.runs.display import SUBJECTS
from srbmodel.runs.earlier import EarlierFit, shipped_world, world_of_run
from srbmodel.runs.run import Run, open_run
from srbmodel.tables.observations import kind_of_observations

# Up to this many places, every draw of the wider fit gets a path.
_FEW_PLACES = 10


def refit(
    run: Run | Path | str | None = None,
    *,
    data: Path | str,
    out: Path | str,
    replace: bool = False,
    at_risk: bool = False,
    parent: str | None = None,
    totals: Path | str | None = None,
    births: Path | str | None = None,
    fertility: Path | str | None = None,
    places: Path | str | None = None,
    screen: bool = True,
    options: ReadOptions | None = None,
    engine: str | None = None,
    seed: int | None = None,
    force: bool = False,
) -> Run:
    """Fit only the places in `data`, from the posterior of `run` or of the shipped world fit.

    The rows join those of `run`, unless `replace`. `at_risk` lets every place of the file have an
    inflation. With `parent`, the places are provinces of that country. `totals`, `births`,
    `fertility` and `places` are files as in a config, and go before what the wider fit knows.
    """
    started = time.perf_counter()
    named = {"observations": data, "totals": totals, "births": births}
    named |= {"fertility": fertility, "places": places}
    files = {key: Path(path) for key, path in named.items() if path is not None}
    destination = Destination(out, force=force, keep=files.values())

    kind = kind_of_observations(data, options)
    world = shipped_world(kind) if run is None else world_of_run(open_run(run))
    if kind != world.info["model"]:
        raise InputError(f"holds {kind} data, but {world.name} is of the other model", file=data)
    only_births = {"--at-risk": at_risk, "--parent": parent, "--fertility": fertility}
    for flag, value in (only_births if kind == "mortality" else {"--totals": totals}).items():
        if value:
            raise InputError(f"holds {kind} data, for which {flag} has no meaning", file=data)

    own_data = {**files, "screen": screen, "reading": options or ReadOptions()}
    if parent is not None:
        inputs, config = province_fit(world, parent, own_data)
        config = with_changes(config, engine=engine, seed=seed)
        return fit_and_store(inputs, config, destination, started)

    config = with_changes(_refit_config(world, own_data), engine=engine, seed=seed)
    if kind == "births":
        inputs = refit_inputs.births_inputs(world, cast(BirthsConfig, config), at_risk, not replace)
    else:
        inputs = refit_inputs.mortality_inputs(world, cast(MortalityConfig, config), not replace)
    return _refit_and_store(world, inputs, config, destination, started)


def _refit_config(world: EarlierFit, own_data: dict[str, Any]) -> RunConfig:
    """The wider fit's model, priors and rules of preparation, on the user's files."""
    settings = dict(world.info["config"])
    is_births = settings["model"] == "births"
    rules = (BirthsPreparation if is_births else MortalityPreparation).model_fields
    data = {key: settings["data"][key] for key in rules if key != "exclusions"}
    if not is_births and "totals" not in own_data:
        data["covariates"] = "igme"  # Stands for the totals that the run holds; nothing is fetched.
    for key in ("at_risk", "regions", "births_run"):
        settings.pop(key, None)
    output = settings["output"] | {"figures": "main"}
    return check_config(settings | {"data": data | own_data, "output": output, "engine": "auto"})


def _refit_and_store(
    world: EarlierFit, inputs: Inputs, config: RunConfig, destination: Destination, started: float
) -> Run:
    sampling = {"draws": world.parameters.sizes["draw"]}
    if len(inputs.places) <= _FEW_PLACES:
        sampling["place_draws"] = sampling["draws"]
    title = f"{SUBJECTS[config.model]}: {listed(inputs.places['name'], 3)}"
    config = with_changes(config, title=title, sampling=sampling)

    sampler = make_sampler(config, destination.stages)
    posterior = model_named(config.model).refit(inputs, config, sampler, world.parameters)
    inherited = [] if world.info["converged"] else [f"{world.name} has not converged"]
    note = f"This is a refit: its hyperparameters are those of {world.name}."
    posterior = dataclasses.replace(
        posterior, notes=[*posterior.notes, note], problems=[*inherited, *posterior.problems]
    )
    origin = {"name": world.name, "created": world.info["created"]}
    return store_run(destination, posterior, inputs, config, sampler, started, refit_of=origin)
