"""The wider fit that a refit leans on: a stored run, or the world fit in the package."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from srbmodel import places as known_places
from srbmodel.core import resources
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import InputFile, Inputs
from srbmodel.runs.run import Run

SHIPPED = resources.DATA / "world"
KEPT_INFO = ("model", "converged", "created", "config", "inputs", "versions")


@dataclass(frozen=True)
class EarlierFit:
    """`info` has at least the KEPT_INFO of its run.json. `baselines` is empty for mortality."""

    name: str
    info: dict[str, Any]
    parameters: xr.Dataset
    inputs: Inputs
    baselines: pd.Series

    def national_baseline(self, place: str) -> float:
        if place not in self.baselines:
            raise InputError(f"{self.name} has no baseline for the parent country '{place}'")
        return float(self.baselines[place])


def world_of_run(run: Run) -> EarlierFit:
    baselines = pd.Series(dtype=float)
    if run.model == "births":
        baselines = run.tables["baselines"].set_index("place")["median"]
    return EarlierFit(f"the run {run.path}", run.info, run.parameters, run.inputs, baselines)


def shipped_world(model: str, folder: Path = SHIPPED) -> EarlierFit:
    """It holds only what we derived: no observations, fertility, births or total mortality."""
    path = folder / f"{model}.nc"
    parameters = xr.load_dataset(path, group="posterior", engine="h5netcdf").astype(float)
    by_place = xr.load_dataset(path, group="places", engine="h5netcdf")
    info = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    baselines = pd.Series(dtype=float)
    if model == "births":
        baselines = np.exp(by_place["log_baseline_mean"].to_series())
    files = [InputFile(**file) for file in info["inputs"]]
    inputs = Inputs(all_countries(model), pd.DataFrame(), pd.DataFrame(), by_place, files)
    return EarlierFit("the world fit that ships with srbmodel", info, parameters, inputs, baselines)


def all_countries(model: str, variant: str = "2021") -> pd.DataFrame:
    """Every country, as a table of places."""
    table = known_places.countries()
    if model == "mortality":
        return table[["name"]].assign(region=table["mortality_region"])
    at_risk = table.index.isin(known_places.at_risk(variant))
    return table[["name", "region"]].assign(at_risk=at_risk, parent="")
