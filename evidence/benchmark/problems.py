"""A model with its data, in one form that srbmodel and the other samplers are all given."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from srbmodel.core.config import RunConfig
from srbmodel.core.inputs import Inputs
from srbmodel.core.registry import load_config, model_named, with_changes
from srbmodel.models.births.config import BirthsConfig

CELLS = 200


@dataclass(frozen=True)
class Problem:
    inputs: Inputs
    config: RunConfig

    @classmethod
    def load(cls, file: Path, data_dir: Path | None, changes: Mapping[str, Any]) -> "Problem":
        """The whole model of a config file."""
        config = with_changes(load_config(file), **changes)
        return cls(model_named(config.model).load_inputs(config, data_dir), config)

    @property
    def births_config(self) -> BirthsConfig:
        assert isinstance(self.config, BirthsConfig)
        return self.config

    @property
    def key(self) -> object:
        """The data and priors, for a fingerprint."""
        rows = self.inputs.observations
        values = rows.filter(["place", "year", "age", "source_type", "srb", "ratio", "se_log"])
        return values.round(9).to_csv(), self.inputs.places.to_csv(), self.config.prior_overrides

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The reported ratios that are compared: evenly spaced among the sorted ones with rows."""
        rows, keys = self.inputs.observations, ["place", "year"]
        if self.config.model == "mortality":
            rows, keys = rows[rows["age"] != "under5"], ["place", "age", "year"]
        cells = rows[keys].drop_duplicates().sort_values(keys)
        count = min(CELLS, len(cells))
        return cells.iloc[np.arange(count) * len(cells) // count]

    @property
    def cell_names(self) -> list[str]:
        return [f"ratio[{','.join(map(str, cell))}]" for cell in self.cells.to_numpy()]
