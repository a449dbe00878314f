"""Where a run's tables and draws are. Each goes by its file's name in `layout`."""

import io
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

from srbmodel.core.csv_text import read_csv, write_csv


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

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*(name for name, _ in self._datasets), *sorted(self._tables)]))

    def write_table(self, name: str, path: Path) -> None:
        write_csv(self._tables[name], path)

    def table(self, name: str) -> pd.DataFrame:
        return as_stored(self._tables[name])

    def dataset(self, name: str, group: str | None = None) -> xr.Dataset:
        return self._datasets[name, group].copy()


def as_stored(table: pd.DataFrame) -> pd.DataFrame:
    """With the types and the empty cells that the table would have if it were read from a file."""
    text = io.StringIO()
    write_csv(table, text)
    text.seek(0)
    return read_csv(text)
