"""Write the contents of a run folder."""

import json
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import Inputs
from srbmodel.runs import layout
from srbmodel.runs.contents import Contents, InMemory
from srbmodel.runs.folder import Folder
from srbmodel.runs.packed_draws import Packing

# Far below the Monte Carlo error, and it keeps the tables readable.
_DECIMALS = 6
# Smaller runs keep every digit of their draws.
_PACKED_FROM_BYTES = 200_000_000


def gathered(
    inputs: Inputs,
    priors: pd.DataFrame,
    tables: Mapping[str, pd.DataFrame],
    draws: Mapping[tuple[str, str], xr.Dataset],
    info: Mapping[str, Any],
) -> InMemory:
    """All that a run holds, as it will be stored. `draws` go by their file and group."""
    texts = {
        layout.PLACES: inputs.places.rename_axis("place").reset_index(),
        layout.OBSERVATIONS: inputs.observations,
        layout.PRIORS: priors,
        **{f"{layout.TABLES}/{name}.csv": as_shown(t, info) for name, t in tables.items()},
    }
    datasets: dict[tuple[str, str | None], xr.Dataset] = {
        key: _marked(values, info) for key, values in draws.items()
    }
    datasets[layout.COVARIATES, None] = inputs.covariates
    if given := inputs.given:
        texts[layout.GIVEN_PLACES] = given.places.rename_axis("place").reset_index()
        texts[layout.GIVEN_ROWS] = given.rows
        datasets[layout.GIVEN_COVARIATES, None] = given.covariates
    return InMemory(texts, datasets)


def as_shown(table: pd.DataFrame, info: Mapping[str, Any]) -> pd.DataFrame:
    return table.round(_DECIMALS).assign(**layout.marks(info))


def _marked(draws: xr.Dataset, info: Mapping[str, Any]) -> xr.Dataset:
    draws = draws.drop_encoding().transpose("chain", "draw", ...)
    draws.attrs = {key: str(info[key]).lower() for key in ("converged", "simulated")}
    return draws


def write_contents(folder: Path, contents: Contents, info: Mapping[str, Any]) -> None:
    """Every file of the contents, and run.json."""
    for name in contents.names:
        path = folder / name
        path.parent.mkdir(exist_ok=True)
        if path.suffix == ".csv":
            contents.write_table(name, path)
        elif groups := layout.GROUPS.get(name):
            write_groups(path, {group: contents.dataset(name, group) for group in groups}, info)
        else:
            contents.dataset(name).drop_encoding().to_netcdf(path, engine="h5netcdf")
    with zipfile.ZipFile(
        folder / layout.ORIGINALS, "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as copies:
        for path in [*folder.glob("inputs/*.csv"), *folder.glob(layout.EXCLUDED)]:
            copies.write(path, path.relative_to(folder).as_posix())
    write_info(folder, info)


def copy_run(source: Folder, folder: Path) -> None:
    with source.reading(layout.INFO) as path:
        original = path.parent
    if folder.resolve().is_relative_to(original.resolve()):
        raise InputError("cannot be saved inside itself", file=source.path)
    shutil.copytree(original, folder, symlinks=True, dirs_exist_ok=True)


def write_groups(path: Path, groups: Mapping[str, xr.Dataset], info: Mapping[str, Any]) -> None:
    """Draws in ArviZ's layout, checksummed, and chunked so that one place reads quickly."""
    for name, group in groups.items():
        group = _marked(group, info)
        floats = {
            str(variable): values
            for variable, values in group.data_vars.items()
            if values.size and values.ndim and values.dtype.kind == "f"
        }
        yearly = {variable: values for variable, values in floats.items() if "year" in values.dims}
        is_large = group.nbytes >= _PACKED_FROM_BYTES
        single = {"dtype": "float32"} if is_large else {}
        encoding = {
            variable: {"fletcher32": True, "chunksizes": floats[variable].shape, **single}
            for variable in floats.keys() - yearly.keys()
        }
        mode: Any = "a" if path.exists() else "w"
        rest = group.drop_vars(list(yearly))
        rest.to_netcdf(path, mode=mode, group=name, engine="h5netcdf", encoding=encoding)
        for variable, values in yearly.items():
            packing = Packing.of(values.values) if is_large else None
            _write_by_chunk(path, name, variable, values, packing)


def _write_by_chunk(
    path: Path, group: str, name: str, values: xr.DataArray, packing: Packing | None
) -> None:
    """In memory the draws vary fastest, so xarray would first copy gigabytes into this order."""
    is_whole = [dimension in ("chain", "draw", "year") for dimension in values.dims]
    chunk = tuple(np.where(is_whole, values.shape, 1).tolist())
    with h5netcdf.File(path, "a") as file:
        plain = {"dtype": values.dtype, "fillvalue": np.nan, "fletcher32": True}
        storage = packing.storage if packing else plain
        variable = file[group].create_variable(name, values.dims, chunks=chunk, **storage)
        variable.attrs.update(packing.attrs if packing else {})
    # h5netcdf would look every dimension up again for each chunk.
    with h5py.File(path, "a") as file:
        stored, source = file[group][name], values.values
        for position in np.ndindex(*np.where(is_whole, 1, values.shape)):
            at = tuple(slice(None) if w else i for w, i in zip(is_whole, position, strict=True))
            if packing:
                stored.id.write_direct_chunk(position, packing.chunk(source[at]))
            else:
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
    figures = sorted(path.name for path in folder.glob(f"{layout.FIGURES}/*"))
    whole = {**info, "format_version": layout.FORMAT_VERSION}
    whole |= {"contents": contents, "figures": figures}
    text = json.dumps(whole, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / layout.INFO).write_text(text + "\n", encoding="utf-8")
