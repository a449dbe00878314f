"""Rebuild the world fits in data/world/: `python -m srbmodel.api.shipped RUN...`."""

import json
import sys
from pathlib import Path

import numpy as np
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.inference.draws import SAMPLE
from srbmodel.models.births.config import BirthsConfig
from srbmodel.models.births.inflation.start_years import fertility_milestones
from srbmodel.runs.earlier import KEPT_INFO, SHIPPED
from srbmodel.runs.run import Run, open_run


def ship(run: Run, folder: Path = SHIPPED) -> None:
    """Store a run's hyperparameters and, for births, its baselines and start-year priors."""
    if not run.converged or run.info["simulated"]:
        raise InputError("only a converged fit of real data may be shipped", file=run.path)
    by_place = xr.Dataset()
    if run.model == "births":
        config = BirthsConfig.model_validate(run.info["config"])
        log_baseline = xr.apply_ufunc(np.log, run.draws["national_baseline"].load())
        by_place = fertility_milestones(run.inputs.covariates, config).assign(
            log_baseline_mean=log_baseline.mean(SAMPLE), log_baseline_sd=log_baseline.std(SAMPLE)
        )

    folder.mkdir(exist_ok=True)
    path = folder / f"{run.model}.nc"
    path.unlink(missing_ok=True)
    for group, values in {"posterior": run.parameters, "places": by_place}.items():
        compact = {name: {"zlib": True, "dtype": "float32"} for name in values.data_vars}
        values.drop_encoding().to_netcdf(
            path, "a", group=group, engine="h5netcdf", encoding=compact
        )
    info = json.dumps({key: run.info[key] for key in KEPT_INFO}, indent=1, ensure_ascii=False)
    path.with_suffix(".json").write_text(info + "\n", encoding="utf-8")


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        ship(open_run(argument))
