"""A fitted model with its results, on disk or in memory."""

import logging
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import xarray as xr

import srbmodel
from srbmodel.core.config.load import check_config
from srbmodel.core.config.run import RunConfig
from srbmodel.core.errors import InputError
from srbmodel.core.inputs import InputFile, Inputs
from srbmodel.places.groups import with_group_codes, with_group_column
from srbmodel.runs import layout
from srbmodel.runs.contents import Contents, as_stored
from srbmodel.runs.display import describe, describe_as_html
from srbmodel.runs.folder import ChangedTable, Folder

if TYPE_CHECKING:
    from srbmodel.inference.priors import Priors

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
        if self.path is None and "shipped" in self.info:
            return f'world("{self.model}")'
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
            coverage=(
                self._contents.table(layout.COVERAGE)
                if layout.COVERAGE in self.info["contents"]
                else None
            ),
        )

    def save(self, out: Path | str, *, force: bool = False) -> "Run":
        """Write the run to the folder `out`, with its figures and report, and open it there.

        Parameters
        ----------
        out
            The run folder to write.
        force
            Whether to replace a run that is there. Your own files in it are kept.

        Examples
        --------
        >>> import srbmodel
        >>> stored = srbmodel.refit(data="births.csv").save("runs/mine")  # doctest: +SKIP
        """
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
        (self._illustrate or srbmodel.write_report)(read_run(folder))
        write_info(folder, self.info)

    def close(self) -> None:
        """Free the draws that were read from disk. No file stays open, with or without this."""
        self.__dict__.pop("draws", None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def to_arviz(
        self, *, predictive: bool = True, prior: bool = False, stage: str | None = None
    ) -> Any:
        """The run in ArviZ's schema: InferenceData in ArviZ 0.23, and a DataTree in 1.x.

        Parameters
        ----------
        predictive
            Whether to work out `posterior_predictive` and `log_likelihood`, for the draws of
            `run.draws`. The log likelihood is each row's density given its place's other rows.
        prior
            Whether to draw `prior` and `prior_predictive` too. For a refit, the prior is what the
            wider fit expects of these places.
        stage
            The stage of `run.sample_stats` to give. By default, energies and steps are summed.

        Examples
        --------
        >>> import pandas as pd, srbmodel
        >>> import arviz
        >>> rows = pd.DataFrame({"year": [2019, 2020], "males": [5400, 5310], "females": 5000})
        >>> run = srbmodel.refit(data=rows.assign(place="Nepal"))
        >>> score = arviz.loo(run.to_arviz())
        """
        from srbmodel.runs import inference_data as schema

        groups = {"posterior": self.parameters, **schema.sampler_group(self.sample_stats, stage)}
        inputs, config = self.inputs, config_of(self)
        if len(inputs.observations):
            groups |= schema.observed_groups(inputs, config)
            if predictive:
                groups |= schema.predictive_groups(self.parameters, self.draws, inputs, config)
            if prior:
                priors = None if "refit_of" in self.info else self._priors
                groups |= schema.prior_groups(self.parameters, priors, inputs, config)
        elif prior:
            raise InputError("holds no observations to predict", file=self.path)
        marks = {key: str(self.info[key]).lower() for key in ("converged", "simulated")}
        return schema.assembled(groups, {"inference_library": "srbmodel", **marks})

    @property
    def _priors(self) -> "Priors":
        from srbmodel.runs.tabulation import stored_priors

        return stored_priors(self._contents.table(layout.PRIORS))

    def _table(self, file: str) -> pd.DataFrame:
        try:
            return self._contents.table(file)
        except ChangedTable:
            assert isinstance(self._contents, Folder)
            if file == layout.EXCLUDED:
                return self._contents.as_it_stands(file)
            if (rebuilt := self._rebuilt.get(PurePosixPath(file).stem)) is None:
                raise
            self._contents.warn_of_change(file, "it is rebuilt from the draws")
            return as_stored(rebuilt)

    @cached_property
    def _rebuilt(self) -> dict[str, pd.DataFrame]:
        from srbmodel.core.posterior import Posterior
        from srbmodel.runs.tabulation import tabulated
        from srbmodel.runs.write import as_shown

        details = self.info.get("details", {})
        posterior = Posterior(self.parameters, self.draws.compute(), self._priors, details=details)
        inputs, is_refit = self.inputs, "refit_of" in self.info
        tables = tabulated(posterior, inputs, config_of(self), is_refit=is_refit)
        return {
            name: as_shown(with_group_column(table, inputs.places), self.info)
            for name, table in tables.items()
        }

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
            self._read[name] = self._run._table(self._files[name])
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
    """Open the run folder at `path`, and warn if its fit has not converged.

    Parameters
    ----------
    path
        A run folder. A `Run` is given back as it is.

    Examples
    --------
    >>> import srbmodel
    >>> run = srbmodel.open_run("runs/demo-births")  # doctest: +SKIP
    """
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
