"""What the commands need from a model. Each has a module of its own name beside this one."""

import importlib
from pathlib import Path
from typing import Any, Protocol, cast

import pandas as pd
import xarray as xr

from srbmodel.core.config.run import RunConfig
from srbmodel.core.inputs import Inputs
from srbmodel.core.posterior import Posterior
from srbmodel.inference.engines import choose_engine
from srbmodel.inference.sampler import Sampler
from srbmodel.inference.stages import StageStore


class Model(Protocol):
    def load_inputs(self, config: Any, data_dir: Path | None) -> Inputs:
        """Read, check and prepare all that the config names."""

    def fit(self, inputs: Inputs, config: Any, sampler: Sampler) -> Posterior:
        """Fit every stage. Bad input is refused before the first one."""

    def refit(self, inputs: Inputs, config: Any, sampler: Sampler, world: xr.Dataset) -> Posterior:
        """Fit these places alone, given `world`, the hyperparameter draws of a wider fit."""

    def tabulate(
        self, posterior: Posterior, inputs: Inputs, config: Any
    ) -> dict[str, pd.DataFrame]:
        """The model's own tables, by name."""

    def write_simulated(self, folder: Path, *, places: int, seed: int) -> Path:
        """Write a simulated world's input files and its truth; return its config's path."""


def model_named(name: str) -> Model:
    return cast(Model, importlib.import_module(f"srbmodel.models.{name}.model"))


def make_sampler(config: RunConfig, stages: Path | None = None) -> Sampler:
    """A sampler with the config's settings, which keeps finished stages in `stages`."""
    settings = config.sampling.model_dump(exclude={"place_draws"}, exclude_none=True)
    return Sampler(choose_engine(config.engine), config.seed, store=StageStore(stages), **settings)
