"""The wider fit that a refit starts from, and what the refit takes from it."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.files import DATA, WORLD
from srbmodel.core.inputs import GivenTables, InputFile, Inputs
from srbmodel.core.model import KEPT_INFO, EarlierFit, PosteriorDraws, Update
from srbmodel.core.registry import model_of, schema_of
from srbmodel.core.schema import Schema
from srbmodel.inference.priors import Prior, Priors, indexed_name
from srbmodel.inference.summaries import SAMPLE
from srbmodel.places import countries
from srbmodel.runs import folder as layout
from srbmodel.runs import migrate
from srbmodel.runs.run import Run, config_of


def fit_of_run(run: Run) -> EarlierFit:
    inputs = inputs_with_given(run)
    return EarlierFit(f"the run {run.name}", run.info, run.parameters, inputs, run.tables)


def inputs_with_given(run: Run) -> Inputs:
    """The run's inputs with their `given`, which only refits need."""
    inputs = run.inputs
    if layout.GIVEN_ROWS not in run.info["contents"]:
        return replace(inputs, given=migrate.given(inputs, schema_of(run.model)))
    given = GivenTables(
        run._contents.table(layout.GIVEN_PLACES).set_index("place"),
        run._contents.table(layout.GIVEN_ROWS),
        run._contents.dataset(layout.GIVEN_COVARIATES),
        inputs.files,
    )
    return replace(inputs, given=given)


def is_shipped(model: str) -> bool:
    return (WORLD / f"{model}.nc").exists()


def shipped_world(model: str, folder: Path = WORLD) -> EarlierFit:
    """It holds only what we derived: no observations, fertility, births or total mortality."""
    path = folder / f"{model}.nc"
    parameters, by_place = (
        group.copy(deep=True) for group in _groups(path, path.stat().st_mtime_ns)
    )
    info = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    info = migrate.info(info, lambda: parameters)
    files = [InputFile(**file) for file in info["inputs"]]
    none = pd.DataFrame()
    given = GivenTables(none, none, xr.Dataset(), files)
    inputs = Inputs(none, none, none, by_place, files, given=given)
    return EarlierFit("the world fit that ships with srbmodel", info, parameters, inputs)


@lru_cache(4)
def _groups(path: Path, _written: int) -> tuple[xr.Dataset, xr.Dataset]:
    """Kept, since a script may refit one country after another."""
    parameters = xr.load_dataset(path, group="posterior", engine="h5netcdf").astype(float)
    return parameters, xr.load_dataset(path, group="places", engine="h5netcdf")


def ship(run: Run, folder: Path = WORLD, name: str = "") -> None:
    """Store a run's hyperparameters, and what its model needs to know of each place."""
    posterior = PosteriorDraws(run.parameters, run.draws)
    by_place = model_of(run).to_ship(posterior, run.inputs, config_of(run))

    folder.mkdir(exist_ok=True)
    path = folder / f"{name or run.model}.nc"
    path.unlink(missing_ok=True)
    for group, values in {"posterior": run.parameters, "places": by_place}.items():
        compact = {name: {"zlib": True, "dtype": "float32"} for name in values.data_vars}
        values.drop_encoding().to_netcdf(
            path, "a", group=group, engine="h5netcdf", encoding=compact
        )
    info = json.dumps({key: run.info[key] for key in KEPT_INFO}, indent=1, ensure_ascii=False)
    path.with_suffix(".json").write_text(info + "\n", encoding="utf-8")


def refit_settings(earlier: EarlierFit, update: Update, rules: Iterable[str]) -> dict[str, Any]:
    """The earlier fit's config on the user's files. Of [data], it keeps only these `rules`."""
    settings = earlier.info["config"]
    data = {key: settings["data"][key] for key in rules if key in settings["data"]}
    output = settings["output"] | {"figures": "main"}
    settings = settings | {"priors": settings["priors"] | dict(update.priors)}
    settings |= {} if update.natural is None else {"natural": update.natural}
    return settings | {"data": data | update.data, "output": output, "engine": "auto"}


def all_countries(schema: Schema) -> pd.DataFrame:
    """Every country, as a table of places."""
    return countries()[["name"]].assign(region=countries()[schema.region_column])


def candidates(earlier: EarlierFit, countries: pd.DataFrame) -> pd.DataFrame:
    """The places that the earlier fit knows and, if these are countries, all other countries."""
    places = earlier.inputs.places if earlier.inputs.given is None else earlier.inputs.given.places
    if places.empty:
        return countries
    if not places.index.isin(countries.index).all():
        return places
    return pd.concat([places, countries[~countries.index.isin(places.index)]])


def check_priors(model: str, priors: Mapping[str, Mapping[str, Any]]) -> None:
    """A value must be one that some variant's default prior allows."""
    for name, prior in priors.items():
        for number in prior.values():
            if not isinstance(number, Real) or not np.isfinite(float(number)):
                raise InputError(f"the prior of '{name}' must be a number, not {number!r}")
        lower, upper = _bounds(model, name)
        if prior.keys() == {"value"} and not lower <= prior["value"] <= upper:
            cause = f"'{name}' must lie between {lower} and {upper}, not at {prior['value']}"
            raise InputError(cause)


def _bounds(model: str, name: str) -> tuple[float, float]:
    """The widest of a parameter's default priors."""
    text = (DATA / "priors" / f"{model}.toml").read_text(encoding="utf-8")
    rows = [
        row
        for section in tomllib.loads(text).values()
        for key, row in section.items()
        if key.partition("[")[0] == name.partition("[")[0]
    ]
    lower = min((row["lower"] for row in rows), default=-np.inf)
    return lower, max((row["upper"] for row in rows), default=np.inf)


def describe_priors(update: Update) -> str:
    texts = [
        f"{name} = {prior['value']:g}"
        if "value" in prior
        else f"{name} with {', '.join(f'{key} {number:g}' for key, number in prior.items())}"
        for name, prior in update.priors.items()
    ]
    if update.natural is not None:
        texts.append(f"a natural level of {100 * update.natural:g} boys per 100 girls")
    return f"Your own priors: {'; '.join(texts)}." if texts else ""


def with_priors(
    draws: xr.Dataset,
    model: str,
    priors: Mapping[str, Mapping[str, float]],
    rng: np.random.Generator,
) -> xr.Dataset:
    """A wider fit's draws, of which those with a user's own prior are drawn from that instead.

    `omega[DHS]` goes before `omega`, which leaves alone the elements that were fixed. Names that
    the draws do not have are for the model to use or refuse.
    """
    changed = {}
    for family, values in draws.items():
        values = values.transpose(..., *SAMPLE).copy()
        labels = [values[dimension].values for dimension in values.dims[:-2]]
        for at in np.ndindex(values.shape[:-2]):
            name = indexed_name(str(family), [own[i] for own, i in zip(labels, at, strict=True)])
            key = name if name in priors or not np.ptp(values.values[at]) else str(family)
            if key in priors:
                default = {key: Prior(*_bounds(model, key))}
                prior = Priors.resolve({key: {}}, default, {key: priors[key]}).by_name[key]
                values.values[at] = prior.quantile(rng.random(values.shape[-2:]))
                changed[family] = values.transpose(*draws[family].dims)
    if unbounded := [str(name) for name, v in changed.items() if not np.isfinite(v).all()]:
        raise InputError(f"the prior of '{unbounded[0]}' needs a `lower` and an `upper` bound")
    return draws.assign(changed)


def inherited(drawn: xr.Dataset, given: xr.Dataset) -> tuple[str, ...]:
    """The parameters of a refit whose draws are those that it was given."""
    drawn, given = xr.align(drawn, given)
    shared = (name for name in drawn.data_vars if name in given and drawn[name].size)
    return tuple(str(n) for n in shared if drawn.variables[n].broadcast_equals(given.variables[n]))
