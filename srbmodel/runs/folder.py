"""The contents of a run folder. A file is open only while it is being read."""

import io
import json
import logging
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from srbmodel.core.csv_text import read_csv
from srbmodel.core.errors import InputError
from srbmodel.runs import layout
from srbmodel.runs.contents import Contents
from srbmodel.runs.packed_draws import unpacked
from srbmodel.tables.decoding import read_text

log = logging.getLogger(__name__)
_REQUIRED = ("model", "converged", "simulated", "config", "contents", "inputs", "notes")


class ChangedTable(InputError):
    """A table is not as it was written, and the folder has no copy of it."""


class Folder(Contents):
    def __init__(self, path: Path) -> None:
        """Refuses a run that is newer than this release, or damaged."""
        if not (path / layout.INFO).is_file():
            cause = f"is not a run: it has no {layout.INFO}" if path.exists() else "does not exist"
            raise InputError(cause, file=path)
        # The working directory may change before a file is read.
        self.path, self._root = path, path.absolute()
        self._written = (path / layout.INFO).read_bytes()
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
            raise self.damaged(f"{layout.INFO} cannot be read ({error!r})") from None
        if version > layout.FORMAT_VERSION:
            raise InputError(
                f"has format version {version}, which is newer than this srbmodel can read "
                f"(up to {layout.FORMAT_VERSION}); upgrade srbmodel",
                file=self.path,
            )
        for key in _REQUIRED:
            if key not in info:
                raise self.damaged(f"{layout.INFO} lacks '{key}'")
        return info

    def damaged(self, cause: str) -> InputError:
        return InputError(f"the run is damaged: {cause}. Restore it, or fit again", file=self.path)

    @contextmanager
    def reading(self, name: str) -> Iterator[Path]:
        """A file of this very fit: another that took the folder must not be mixed with it."""
        info = self._root / layout.INFO
        if not info.is_file() or info.read_bytes() != self._written:
            cause = "was replaced or removed after it was opened; open the run again"
            raise InputError(cause, file=self.path)
        try:
            yield self._root / name
        except (OSError, KeyError, ValueError, RuntimeError, zipfile.BadZipFile) as error:
            raise self.damaged(f"{name} cannot be read ({error})") from None

    def table(self, name: str) -> pd.DataFrame:
        with self.reading(name) as path:
            if layout.text_checksum(path) == self.info["contents"][name]["sha256"]:
                return read_csv(path)
        if (original := self._original(name)) is None:
            raise ChangedTable(str(self.damaged(f"{name} has changed since the run was written")))
        self.warn_of_change(name, "its original is used")
        return read_csv(io.StringIO(original))

    def _original(self, name: str) -> str | None:
        if layout.ORIGINALS not in self.names:
            return None
        with self.reading(layout.ORIGINALS) as path, zipfile.ZipFile(path) as copies:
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
            if name == layout.DRAWS:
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
        import h5py

        with self._folder.reading(layout.DRAWS) as path, h5py.File(path, "r") as file:
            stored = file[self._key]
            return np.asarray(unpacked(stored[selection], stored.attrs), self.dtype)
