"""What a refit starts from: an earlier fit, and the user's new files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs

KEPT_INFO = ("model", "converged", "created", "config", "inputs", "versions")


@dataclass(frozen=True)
class EarlierFit:
    """A stored run, or the world fit in the package, which has no `tables` and no rows.

    `info` has at least the KEPT_INFO of its run.json.
    """

    name: str
    info: dict[str, Any]
    parameters: xr.Dataset
    inputs: Inputs
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True)
class Update:
    """The arguments of a refit. `files` go by their keys under [data]."""

    files: Mapping[str, Path]
    reading: ReadOptions = field(default_factory=ReadOptions)
    screen: bool = True
    at_risk: bool = False
    parent: str | None = None
    all_provinces: bool = False
    variant: str | None = None
    priors: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @property
    def data(self) -> dict[str, Any]:
        """Its part of a config's [data]."""
        return {**self.files, "screen": self.screen, "reading": self.reading}

    def refuse_others(self, model: str, *allowed: str) -> None:
        """Refuse any of the flags that only some models take, unless it is `allowed`."""
        given = {"--at-risk": self.at_risk, "--parent": self.parent}
        given |= {"--all-provinces": self.all_provinces, "--variant": self.variant}
        given |= {f"--{key}": key in self.files for key in ("fertility", "totals")}
        for flag, value in given.items():
            if value and flag not in allowed:
                cause = f"holds {model} data, for which {flag} has no meaning"
                raise InputError(cause, file=self.files["observations"])
