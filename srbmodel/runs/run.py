"""Open a stored run."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import xarray as xr

from srbmodel.core.config.load import check_config
from srbmodel.core.config.run import RunConfig
from srbmodel.core.csv_text import read_csv
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import InputFile, Inputs
from srbmodel.places.groups import with_group_codes
from srbmodel.runs import layout
from srbmodel.runs.display import describe, describe_as_html

log = logging.getLogger(__name__)
_REQUIRED = ("model", "converged", "simulated", "config", "contents", "inputs", "notes")


class Run:
    """A stored run. Files are read when first used.

    `info` is run.json; `tables` maps names such as "estimates" to DataFrames.
    """

    def __init__(self, path: Path, info: dict[str, Any]) -> None:
        self.path = path
        self.info = info
        self.tables: Mapping[str, pd.DataFrame] = _Tables(self)

    @property
    def model(self) -> str:
        """Such as "births" or "mortality"."""
        return self.info["model"]

    @property
    def converged(self) -> bool:
        return self.info["converged"]

    @property
    def level(self) -> float:
        """The probability within the intervals of the tables."""
        return self.info["config"]["output"]["level"]

    @cached_property
    def parameters(self) -> xr.Dataset:
        """Draws of the hyperparameters, over (chain, draw)."""
        return self._read_netcdf(layout.PARAMETERS, "posterior")

    @cached_property
    def sample_stats(self) -> xr.Dataset:
        """The sampler's statistics, over (chain, draw, stage)."""
        return self._read_netcdf(layout.PARAMETERS, "sample_stats")

    @cached_property
    def draws(self) -> xr.Dataset:
        """Draws over (chain, draw, place, year). Only what you select is read from disk."""
        return self._read_netcdf(layout.DRAWS, "posterior", lazily=True)

    @contextmanager
    def reading_draws(self) -> Iterator[xr.Dataset]:
        """`draws`, with a failed checksum reported as a damaged run."""
        try:
            yield self.draws
        except OSError as error:
            raise _damaged(self.path, f"{layout.DRAWS} cannot be read ({error})") from None

    @cached_property
    def inputs(self) -> Inputs:
        """The places, observations and covariates that were fitted."""
        return Inputs(
            places=self._read_table(layout.PLACES).set_index("place"),
            observations=self._read_table(layout.OBSERVATIONS),
            excluded=with_group_codes(self.tables["excluded"]).drop(
                columns=["converged", "simulated"], errors="ignore"
            ),
            covariates=self._read_netcdf(layout.COVARIATES),
            files=[InputFile(**file) for file in self.info["inputs"]],
            notes=list(self.info["input_notes"]),
        )

    def to_arviz(self) -> Any:
        """The hyperparameters as ArviZ data: InferenceData in 0.23, a DataTree in 1.x."""
        from srbmodel.inference.diagnostics import import_arviz

        arviz = import_arviz()
        statistics = self.sample_stats.assign(diverging=self.sample_stats["diverging"].any("stage"))
        groups = {"posterior": self.parameters, "sample_stats": statistics}
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**groups)
        return xr.DataTree.from_dict(groups)

    def __repr__(self) -> str:
        return describe(self)

    def _repr_html_(self) -> str:
        return describe_as_html(self)

    def _read_table(self, name: str) -> pd.DataFrame:
        if layout.text_checksum(self.path / name) != self.info["contents"][name]["sha256"]:
            raise _damaged(self.path, f"{name} has changed since the run was written")
        return read_csv(self.path / name)

    def _read_netcdf(self, name: str, group: str | None = None, lazily: bool = False) -> xr.Dataset:
        read = xr.open_dataset if lazily else xr.load_dataset
        try:
            return read(self.path / name, group=group, engine="h5netcdf")
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise _damaged(self.path, f"{name} cannot be read ({error})") from None


class _Tables(Mapping[str, pd.DataFrame]):
    def __init__(self, run: Run) -> None:
        files = map(PurePosixPath, run.info["contents"])
        self._files = {file.stem: str(file) for file in files if file.parts[0] == layout.TABLES}
        self._run = run
        self._read: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._read:
            self._read[name] = self._run._read_table(self._files[name])
        return self._read[name].copy()

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    def __repr__(self) -> str:
        return f"Tables: {', '.join(self)}"


def config_of(run: Run) -> RunConfig:
    """The run's settings, with the defaults of keys that were added since it was stored."""
    return check_config(run.info["config"])


def open_run(path: "Path | str | Run") -> Run:
    """Open the run folder at `path`, and warn if its fit has not converged."""
    if isinstance(path, Run):
        return path
    run = read_run(Path(path))
    if not run.converged:
        log.warning("Warning: the run %s has not converged; do not rely on its numbers.", path)
    return run


def read_run(path: Path) -> Run:
    """Open a run without a word, refusing one that is newer than this release or damaged."""
    if not (path / layout.INFO).is_file():
        cause = f"is not a run: it has no {layout.INFO}" if path.exists() else "does not exist"
        raise InputError(cause, file=path)
    try:
        info = json.loads((path / layout.INFO).read_bytes())
        version = int(info["format_version"])
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(path, f"{layout.INFO} cannot be read ({error!r})") from None
    if version > layout.FORMAT_VERSION:
        raise InputError(
            f"has format version {version}, which is newer than this srbmodel can read "
            f"(up to {layout.FORMAT_VERSION}); upgrade srbmodel",
            file=path,
        )
    for key in _REQUIRED:
        if key not in info:
            raise _damaged(path, f"{layout.INFO} lacks '{key}'")
    for name, expected in info["contents"].items():
        if not (path / name).is_file():
            raise _damaged(path, f"{name} is missing")
        size = (path / name).stat().st_size
        if size != expected.get("bytes", size):
            raise _damaged(path, f"{name} has {size} bytes, not {expected['bytes']}")
    return Run(path, info)


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"the run is damaged: {cause}. Restore it, or fit again", file=path)
