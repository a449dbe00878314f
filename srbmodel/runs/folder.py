"""The files of a run, and how they are read. A file is open only while it is being read."""

import hashlib
import io
import json
import logging
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from srbmodel.core.errors import InputError
from srbmodel.core.files import read_csv, write_csv
from srbmodel.tables.formats import read_text

log = logging.getLogger(__name__)
# A change to any file of a run needs a new version, and a step in `migrate`.
FORMAT_VERSION = 3
INFO = "run.json"
PARAMETERS = "posterior.nc"
DRAWS = "draws.nc"
PLACES = "inputs/places.csv"
OBSERVATIONS = "inputs/observations.csv"
COVERAGE = "inputs/coverage.csv"  # Only where the observations are withheld.
COVARIATES = "inputs/covariates.nc"
PRIORS = "inputs/priors.csv"
GIVEN_PLACES = "inputs/given_places.csv"
GIVEN_ROWS = "inputs/given_rows.csv"
GIVEN_COVARIATES = "inputs/given_covariates.nc"
GROUPS = {PARAMETERS: ("posterior", "sample_stats"), DRAWS: ("posterior",)}
TABLES = "tables"
EXCLUDED = f"{TABLES}/excluded.csv"
ORIGINALS = "inputs/originals.zip"
"""A second copy of the tables that the draws cannot give back."""
STAGES = "stages"
FIGURES = "figures"
REPORT = "report.html"
_REQUIRED = ("model", "converged", "simulated", "config", "contents", "inputs", "notes")


def text_checksum(path: Path) -> str:
    """SHA-256 of a table, the same after git or a transfer has changed its line ends."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def marks(info: Mapping[str, Any]) -> dict[str, bool]:
    """A table travels without its run, so each row carries these warnings as columns."""
    return {"converged": info["converged"]} | ({"simulated": True} if info["simulated"] else {})


class Contents(ABC):
    @property
    @abstractmethod
    def names(self) -> list[str]:
        """Of all the files."""

    @abstractmethod
    def table(self, name: str) -> pd.DataFrame:
        """Such as "tables/estimates.csv"."""

    @abstractmethod
    def dataset(self, name: str, group: str | None = None) -> xr.Dataset:
        """Such as the group "posterior" of "draws.nc"."""

    def write_table(self, name: str, path: Path) -> None:
        write_csv(self.table(name), path)


class InMemory(Contents):
    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        datasets: Mapping[tuple[str, str | None], xr.Dataset],
    ) -> None:
        self._tables, self._datasets = tables, datasets
        self._as_stored: dict[str, pd.DataFrame] = {}

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*(name for name, _ in self._datasets), *sorted(self._tables)]))

    def write_table(self, name: str, path: Path) -> None:
        write_csv(self._tables[name], path)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._as_stored:
            self._as_stored[name] = as_stored(self._tables[name])
        return self._as_stored[name].copy()

    def dataset(self, name: str, group: str | None = None) -> xr.Dataset:
        return self._datasets[name, group].copy()


def as_stored(table: pd.DataFrame) -> pd.DataFrame:
    """With the types and the empty cells that the table would have if it were read from a file."""
    text = io.StringIO()
    write_csv(table, text)
    text.seek(0)
    return read_csv(text)


class ChangedTable(InputError):
    """A table is not as it was written, and the folder has no copy of it."""


class Folder(Contents):
    def __init__(self, path: Path) -> None:
        """Refuses a run that is newer than this release, or damaged."""
        if not (path / INFO).is_file():
            cause = f"is not a run: it has no {INFO}" if path.exists() else "does not exist"
            raise InputError(cause, file=path)
        # The working directory may change before a file is read.
        self.path, self._root = path, path.absolute()
        self._written = (path / INFO).read_bytes()
        self.info = self._checked_info()
        for name, expected in self.info["contents"].items():
            if not (path / name).is_file():
                raise self.damaged(f"{name} is missing")
            size = (path / name).stat().st_size
            if size != expected.get("bytes", size):
                raise self.damaged(f"{name} has {size} bytes, not {expected['bytes']}")

    @property
    def names(self) -> list[str]:
        return list(self.info["contents"])

    def _checked_info(self) -> dict[str, Any]:
        try:
            info = json.loads(self._written)
            version = int(info["format_version"])
        except (ValueError, KeyError, TypeError) as error:
            raise self.damaged(f"{INFO} cannot be read ({error!r})") from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"has format version {version}, which is newer than this srbmodel can read "
                f"(up to {FORMAT_VERSION}); upgrade srbmodel",
                file=self.path,
            )
        for key in _REQUIRED:
            if key not in info:
                raise self.damaged(f"{INFO} lacks '{key}'")
        return info

    def damaged(self, cause: str) -> InputError:
        return InputError(f"the run is damaged: {cause}. Restore it, or fit again", file=self.path)

    @contextmanager
    def reading(self, name: str) -> Iterator[Path]:
        """A file of this very fit: another that took the folder must not be mixed with it."""
        info = self._root / INFO
        if not info.is_file() or info.read_bytes() != self._written:
            cause = "was replaced or removed after it was opened; open the run again"
            raise InputError(cause, file=self.path)
        try:
            yield self._root / name
        except (OSError, KeyError, ValueError, RuntimeError, zipfile.BadZipFile) as error:
            raise self.damaged(f"{name} cannot be read ({error})") from None

    def table(self, name: str) -> pd.DataFrame:
        with self.reading(name) as path:
            if text_checksum(path) == self.info["contents"][name]["sha256"]:
                return read_csv(path)
        if (original := self._original(name)) is None:
            raise ChangedTable(str(self.damaged(f"{name} has changed since the run was written")))
        self.warn_of_change(name, "its original is used")
        return read_csv(io.StringIO(original))

    def _original(self, name: str) -> str | None:
        if ORIGINALS not in self.names:
            return None
        with self.reading(ORIGINALS) as path, zipfile.ZipFile(path) as copies:
            return copies.read(name).decode("utf-8-sig") if name in copies.namelist() else None

    def as_it_stands(self, name: str) -> pd.DataFrame:
        """A changed table of which there is no copy, in any form that a spreadsheet saves."""
        with self.reading(name) as path:
            text = read_text(path)
        is_continental = ";" in text.partition("\n")[0]
        marks = {"sep": ";", "decimal": ","} if is_continental else {}
        with self.reading(name):
            cells = read_csv(io.StringIO(text), **marks)
        if not {"place", "reason"} <= set(cells):
            raise self.damaged(f"{name} has lost columns since the run was written")
        self.warn_of_change(name, "mistakes in it would go unnoticed")
        return cells

    def warn_of_change(self, name: str, remedy: str) -> None:
        log.warning(
            "Warning: %s has changed since the run was written, so %s. The file is left alone.",
            self.path / name,
            remedy,
        )

    def dataset(self, name: str, group: str | None = None) -> xr.Dataset:
        with self.reading(name) as path:
            if name == DRAWS:
                return xr.open_dataset(path, engine=_OnDemand, folder=self, group=group)
            return xr.load_dataset(path, group=group, engine="h5netcdf")


class _OnDemand(BackendEntrypoint):
    """xarray's own lazy arrays keep their file open, which on Windows pins its folder."""

    def open_dataset(  # type: ignore[override]
        self, path: Path, *, folder: Folder, group: str, drop_variables: Any = None
    ) -> xr.Dataset:
        with xr.open_dataset(path, group=group, engine="h5netcdf") as stored:
            variables = {
                name: (
                    xr.Variable(values.dims, _lazy(folder, f"{group}/{name}", values), values.attrs)
                    if values.dtype.kind == "f" and values.size and values.ndim
                    else values.variable.load()
                )
                for name, values in stored.data_vars.items()
            }
            return xr.Dataset(variables, stored.coords.to_dataset().load().coords, stored.attrs)


def _lazy(folder: Folder, key: str, values: xr.DataArray) -> indexing.LazilyIndexedArray:
    return indexing.LazilyIndexedArray(_StoredDraws(folder, key, values.shape, values.dtype))


class _StoredDraws(BackendArray):
    def __init__(self, folder: Folder, key: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._folder, self._key, self.shape, self.dtype = folder, key, shape, dtype

    def __getitem__(self, selection: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(selection, self.shape, support, self._read)

    def _read(self, selection: tuple) -> np.ndarray:

        with self._folder.reading(DRAWS) as path, h5py.File(path, "r") as file:
            stored = file[self._key]
            values, attrs = np.asarray(stored[selection]), stored.attrs
            if "scale_factor" in attrs:
                keys = ("scale_factor", "add_offset", "_FillValue")
                step, offset, unknown = (np.float32(np.ravel(attrs[key])[0]) for key in keys)
                values = np.where(values == unknown, np.float32("nan"), values * step + offset)
            return np.asarray(values, self.dtype)
