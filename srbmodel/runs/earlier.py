"""The fit whose hyperparameters a refit reuses: a stored run, or the world fit in the package."""

import json
from pathlib import Path

import pandas as pd
import xarray as xr

from srbmodel.core.earlier import KEPT_INFO, EarlierFit
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import GivenTables, InputFile, Inputs
from srbmodel.core.posterior import PosteriorDraws
from srbmodel.core.registry import model_named
from srbmodel.core.resources import WORLD
from srbmodel.runs.given import inputs_with_given
from srbmodel.runs.run import Run, config_of


def fit_of_run(run: Run) -> EarlierFit:
    inputs = inputs_with_given(run)
    return EarlierFit(f"the run {run.name}", run.info, run.parameters, inputs, run.tables)


def is_shipped(model: str) -> bool:
    return (WORLD / f"{model}.nc").exists()


def shipped_world(model: str, folder: Path = WORLD) -> EarlierFit:
    """It holds only what we derived: no observations, fertility, births or total mortality."""
    path = folder / f"{model}.nc"
    parameters = xr.load_dataset(path, group="posterior", engine="h5netcdf").astype(float)
    by_place = xr.load_dataset(path, group="places", engine="h5netcdf")
    info = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    files = [InputFile(**file) for file in info["inputs"]]
    none = pd.DataFrame()
    given = GivenTables(none, none, xr.Dataset(), files)
    inputs = Inputs(none, none, none, by_place, files, given=given)
    return EarlierFit("the world fit that ships with srbmodel", info, parameters, inputs)


def ship(run: Run, folder: Path = WORLD, name: str = "") -> None:
    """Store a run's hyperparameters, and what its model needs to know of each place."""
    if not run.converged or run.info["simulated"]:
        raise InputError("only a converged fit of real data may be shipped", file=run.path)
    posterior = PosteriorDraws(run.parameters, run.draws)
    by_place = model_named(run.model).to_ship(posterior, run.inputs, config_of(run))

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
