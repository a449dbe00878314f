"""Write the contents of a run folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.csv_text import write_csv
from srbmodel.core.inputs import Inputs
from srbmodel.runs import layout

# Far below the Monte Carlo error, and it keeps the tables readable.
_DECIMALS = 6


def write_inputs(folder: Path, inputs: Inputs, priors: pd.DataFrame) -> None:
    (folder / layout.PLACES).parent.mkdir()
    write_csv(inputs.places.rename_axis("place").reset_index(), folder / layout.PLACES)
    write_csv(inputs.observations, folder / layout.OBSERVATIONS)
    write_csv(priors, folder / layout.PRIORS)
    inputs.covariates.drop_encoding().to_netcdf(folder / layout.COVARIATES, engine="h5netcdf")
    if given := inputs.given:
        write_csv(given.places.rename_axis("place").reset_index(), folder / layout.GIVEN_PLACES)
        write_csv(given.rows, folder / layout.GIVEN_ROWS)
        covariates = given.covariates.drop_encoding()
        covariates.to_netcdf(folder / layout.GIVEN_COVARIATES, engine="h5netcdf")


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame], info: Mapping[str, Any]) -> None:
    (folder / layout.TABLES).mkdir()
    for name, table in tables.items():
        marked = table.round(_DECIMALS).assign(**layout.marks(info))
        write_csv(marked, folder / layout.TABLES / f"{name}.csv")


def write_groups(path: Path, groups: Mapping[str, xr.Dataset], info: Mapping[str, Any]) -> None:
    """Draws in ArviZ's layout, checksummed, and chunked so that one place reads quickly."""
    for name, group in groups.items():
        group = group.drop_encoding().transpose("chain", "draw", ...)
        group.attrs = {key: str(info[key]).lower() for key in ("converged", "simulated")}
        floats = {
            str(variable): values
            for variable, values in group.data_vars.items()
            if values.size and values.ndim and values.dtype.kind == "f"
        }
        yearly = {variable: values for variable, values in floats.items() if "year" in values.dims}
        encoding = {
            variable: {"fletcher32": True, "chunksizes": floats[variable].shape}
            for variable in floats.keys() - yearly.keys()
        }
        mode: Any = "a" if path.exists() else "w"
        rest = group.drop_vars(list(yearly))
        rest.to_netcdf(path, mode=mode, group=name, engine="h5netcdf", encoding=encoding)
        for variable, values in yearly.items():
            _write_by_chunk(path, name, variable, values)


def _write_by_chunk(path: Path, group: str, name: str, values: xr.DataArray) -> None:
    """In memory the draws vary fastest, so xarray would first copy gigabytes into this order."""
    is_whole = [dimension in ("chain", "draw", "year") for dimension in values.dims]
    chunk = tuple(np.where(is_whole, values.shape, 1).tolist())
    with h5netcdf.File(path, "a") as file:
        file[group].create_variable(
            name, values.dims, values.dtype, fillvalue=np.nan, chunks=chunk, fletcher32=True
        )
    # h5netcdf would look every dimension up again for each chunk.
    with h5py.File(path, "a") as file:
        stored, source = file[group][name], values.values
        for position in np.ndindex(*np.where(is_whole, 1, values.shape)):
            at = tuple(slice(None) if w else i for w, i in zip(is_whole, position, strict=True))
            stored[at] = source[at]


def write_info(folder: Path, info: Mapping[str, Any]) -> None:
    """run.json, with what is needed to notice later that a file is missing or changed."""
    contents = {
        path.relative_to(folder).as_posix(): (
            {"sha256": layout.text_checksum(path)}
            if path.suffix == ".csv"
            else {"bytes": path.stat().st_size}
        )
        for pattern in ("*.nc", "inputs/*", f"{layout.TABLES}/*")
        for path in sorted(folder.glob(pattern))
    }
    whole = {"format_version": layout.FORMAT_VERSION, **info, "contents": contents}
    text = json.dumps(whole, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / layout.INFO).write_text(text + "\n", encoding="utf-8")
