"""A fitted model with its results, on disk or in memory."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, Self

import pandas as pd
import xarray as xr

from srbmodel.core.config.load import check_config
from srbmodel.core.config.run import RunConfig
from srbmodel.core.inputs import InputFile, Inputs
from srbmodel.places.groups import with_group_codes
from srbmodel.runs import layout
from srbmodel.runs.contents import Contents
from srbmodel.runs.display import describe, describe_as_html
from srbmodel.runs.folder import Folder

log = logging.getLogger(__name__)


class Run:
    """A fitted model and its results. A stored run reads each file when it is first used.

    `info` is run.json; `tables` maps names such as "estimates" to DataFrames. `path` is the run's
    folder, or None for a run in memory.
    """

    def __init__(
        self,
        path: Path | None,
        info: dict[str, Any],
        contents: Contents | None = None,
        illustrate: "Callable[[Run], None] | None" = None,
    ) -> None:
        self.path = path
        self.info = info
        self._illustrate = illustrate
        if contents is not None:
            self._contents = contents
        self.tables: Mapping[str, pd.DataFrame] = _Tables(self)

    @cached_property
    def _contents(self) -> Contents:
        assert self.path is not None
        return Folder(self.path)

    @property
    def name(self) -> str:
        """What messages call the run."""
        return "in memory" if self.path is None else str(self.path)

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
        return self._contents.dataset(layout.PARAMETERS, "posterior")

    @cached_property
    def sample_stats(self) -> xr.Dataset:
        """The sampler's statistics, over (chain, draw, stage)."""
        return self._contents.dataset(layout.PARAMETERS, "sample_stats")

    @cached_property
    def draws(self) -> xr.Dataset:
        """Draws over (chain, draw, place, year). Only what you select is read from disk."""
        return self._contents.dataset(layout.DRAWS, "posterior")

    @contextmanager
    def reading_draws(self) -> Iterator[xr.Dataset]:
        """`draws`, for a block of work."""
        yield self.draws

    @cached_property
    def inputs(self) -> Inputs:
        """The places, observations and covariates that were fitted."""
        return Inputs(
            places=self._contents.table(layout.PLACES).set_index("place"),
            observations=self._contents.table(layout.OBSERVATIONS),
            excluded=with_group_codes(self.tables["excluded"]).drop(
                columns=["converged", "simulated"], errors="ignore"
            ),
            covariates=self._contents.dataset(layout.COVARIATES),
            files=[InputFile(**file) for file in self.info["inputs"]],
            notes=list(self.info["input_notes"]),
        )

    def save(self, out: Path | str, *, force: bool = False) -> "Run":
        """Write the run to the folder `out`, with its figures and report, and open it there."""
        from srbmodel.runs.destination import destination_for
        from srbmodel.runs.write import copy_run

        with destination_for(out, force=force) as destination:
            assert destination is not None
            with destination.writing() as folder:
                if isinstance(self._contents, Folder):
                    copy_run(self._contents, folder)
                else:
                    self._write(folder)
            return read_run(destination.out)

    def _write(self, folder: Path) -> None:
        from srbmodel.runs.write import write_contents, write_info

        write_contents(folder, self._contents, self.info)
        if self._illustrate is not None:
            self._illustrate(read_run(folder))
        write_info(folder, self.info)

    def close(self) -> None:
        """Free the draws that were read from disk. No file stays open, with or without this."""
        self.__dict__.pop("draws", None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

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


class _Tables(Mapping[str, pd.DataFrame]):
    def __init__(self, run: Run) -> None:
        files = map(PurePosixPath, run.info["contents"])
        self._files = {file.stem: str(file) for file in files if file.parts[0] == layout.TABLES}
        self._run = run
        self._read: dict[str, pd.DataFrame] = {}

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._read:
            self._read[name] = self._run._contents.table(self._files[name])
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
    folder = Folder(path)
    return Run(path, folder.info, folder)
