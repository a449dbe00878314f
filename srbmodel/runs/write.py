"""Write a run. It appears whole or not at all, and never costs a user a file."""

import io
import json
import logging
import os
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from srbmodel.core.errors import InputError
from srbmodel.core.files import check_writable, lacks_room, locked
from srbmodel.core.inputs import Inputs, frame_at
from srbmodel.demography.rows import listed
from srbmodel.runs.folder import (
    COVARIATES,
    EXCLUDED,
    FIGURES,
    GIVEN_COVARIATES,
    GIVEN_PLACES,
    GIVEN_ROWS,
    GROUPS,
    INFO,
    OBSERVATIONS,
    ORIGINALS,
    PLACES,
    PRIORS,
    REPORT,
    STAGES,
    TABLES,
    Contents,
    Folder,
    InMemory,
    marks,
    text_checksum,
)

log = logging.getLogger(__name__)
# Far below the Monte Carlo error, and it keeps the tables readable.
_DECIMALS = 6
# Smaller runs keep every digit of their draws.
_PACKED_FROM_BYTES = 200_000_000
STEP = np.float32(2**-14)
"""So a draw is at most 0.00003 off, which is less than the Monte Carlo error of a median."""
_UNKNOWN = np.iinfo(np.int16).min
_ZLIB_HEADER = b"\x78\x01"
_PARTED_FROM_BYTES, _CELLS_IN_A_CHUNK = 4_000_000, 100
# Some file systems keep times to two seconds.
_CLOCK_STEP = 2


class Destination:
    """Where a run will go. Until it is there, its work is kept in a hidden folder beside it."""

    def __init__(self, out: Path | str, *, force: bool = False, keep: Iterable[Path] = ()) -> None:
        """Refuses at once if `out` is taken, or if replacing it would delete any of `keep`."""
        self.out = Path(out)
        self._force = force
        self._target = self.out.resolve()
        self._workspace = self._target.parent / f".{self._target.name}.unfinished"
        self.stages = self._workspace / STAGES
        self._check_free()
        for path in (Path.cwd(), *keep):
            if frame_at(path) is None and path.resolve().is_relative_to(self._target):
                raise InputError(f"holds {path}, which would be lost; write elsewhere", file=out)
        check_writable(self._target.parent, self.out)

    def _check_free(self) -> None:
        target = self._target
        if not target.exists() or (target.is_dir() and not any(target.iterdir())):
            return
        if not (target / INFO).is_file():
            raise InputError("exists and is not a run, so it is never replaced", file=self.out)
        if not self._force:
            raise InputError("holds a run already; use --force to replace it", file=self.out)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A folder to fill, which becomes the run if the block ends without an error."""
        folder = self._workspace / f"writing-{os.getpid()}" / self._target.name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        try:
            if self.stages.is_dir():
                shutil.copytree(self.stages, folder / STAGES)
            yield folder
            self._swap(folder)
        finally:
            shutil.rmtree(folder.parent, ignore_errors=True)
        shutil.rmtree(self._workspace, ignore_errors=True)

    def _swap(self, folder: Path) -> None:
        self._check_free()
        earlier = self._workspace / f"replaced-{os.getpid()}"
        try:
            if self._target.exists():
                carry_over(self._target, folder, self.out)
                self._move_aside(earlier)
            folder.rename(self._target)
        finally:
            if earlier.exists() and not self._target.exists():
                earlier.rename(self._target)

    def _move_aside(self, earlier: Path) -> None:
        try:
            self._target.rename(earlier)
        except OSError as error:
            raise InputError(
                f"cannot be replaced ({error.strerror}). Close any of its files that a program "
                "has open, and repeat the command: the finished stages are kept",
                file=self.out,
            ) from None


@contextmanager
def destination_for(
    out: Path | str | None, *, force: bool = False, keep: Iterable[Path] = ()
) -> Iterator[Destination | None]:
    """A destination that no other process can write meanwhile; None for a run in memory."""
    if out is None:
        yield None
        return
    destination = Destination(out, force=force, keep=keep)
    try:
        with locked(destination.out):
            yield destination
    except (OSError, InputError) as error:
        if not lacks_room(error):
            raise
        cause = "cannot be written: the disk is full. Nothing was replaced; make room, and repeat"
        raise InputError(cause, file=out) from None


def carry_over(old: Path, new: Path, shown: Path) -> None:
    """Put into `new` all of `old` that we did not write, under another name where one is taken."""
    kept = []
    for name in list(_not_ours(old, shown)):
        copy = _free(new / name)
        copy.parent.mkdir(parents=True, exist_ok=True)
        _link_or_copy(old / name, copy)
        kept.append(copy.relative_to(new).as_posix())
    if kept:
        log.warning(
            "Kept in %s, and not updated, since srbmodel did not write them: %s.",
            shown,
            listed(kept),
        )


def _not_ours(folder: Path, shown: Path) -> Iterator[PurePosixPath]:
    try:
        info = json.loads((folder / INFO).read_bytes())
        contents, figures = dict(info["contents"]), info.get("figures")
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"has a {INFO} that does not say which files are the run's, so it is never "
            "replaced; remove the folder yourself, or write elsewhere",
            file=shown,
        ) from None
    finished = (folder / INFO).stat().st_mtime + _CLOCK_STEP

    def is_ours(name: PurePosixPath, path: Path) -> bool:
        if path.is_dir():
            return str(name) in (STAGES, FIGURES)
        if expected := contents.get(str(name)):
            return "sha256" not in expected or text_checksum(path) == expected["sha256"]
        if str(name.parent) == STAGES:
            return name.suffix == ".npz"
        if str(name.parent) == FIGURES and figures is not None:
            return name.name in figures
        if str(name.parent) == FIGURES:
            # Format 1 does not list its figures, but wrote them just before run.json.
            return name.suffix == ".png" and path.stat().st_mtime <= finished
        return str(name) in (INFO, REPORT)

    for path in sorted(folder.rglob("*")):
        name = PurePosixPath(path.relative_to(folder).as_posix())
        is_filled = path.is_dir() and not path.is_symlink() and any(path.iterdir())
        if path.is_symlink() or not (is_filled or is_ours(name, path)):
            yield name


def _free(path: Path) -> Path:
    others = (path.with_name(f"{path.stem}.yours-{n}{path.suffix}") for n in count(1))
    return next(p for p in others if not os.path.lexists(p)) if os.path.lexists(path) else path


def _link_or_copy(source: Path, copy: Path) -> None:
    if source.is_symlink():
        copy.symlink_to(source.readlink())
    elif source.is_dir():
        copy.mkdir()
    else:
        try:
            os.link(source, copy)
        except OSError:
            shutil.copy2(source, copy)


def gathered(
    inputs: Inputs,
    priors: pd.DataFrame,
    tables: Mapping[str, pd.DataFrame],
    draws: Mapping[tuple[str, str], xr.Dataset],
    info: Mapping[str, Any],
) -> InMemory:
    """All that a run holds, as it will be stored. `draws` go by their file and group."""
    texts = {
        PLACES: inputs.places.rename_axis("place").reset_index(),
        OBSERVATIONS: inputs.observations,
        PRIORS: priors,
        **{f"{TABLES}/{name}.csv": as_shown(t, info) for name, t in tables.items()},
    }
    datasets: dict[tuple[str, str | None], xr.Dataset] = {
        key: _marked(values, info) for key, values in draws.items()
    }
    datasets[COVARIATES, None] = inputs.covariates
    if given := inputs.given:
        texts[GIVEN_PLACES] = given.places.rename_axis("place").reset_index()
        texts[GIVEN_ROWS] = given.rows
        datasets[GIVEN_COVARIATES, None] = given.covariates
    return InMemory(texts, datasets)


def as_shown(table: pd.DataFrame, info: Mapping[str, Any]) -> pd.DataFrame:
    return table.round(_DECIMALS).assign(**marks(info))


def _marked(draws: xr.Dataset, info: Mapping[str, Any]) -> xr.Dataset:
    draws = draws.transpose("chain", "draw", ...).copy(deep=False)
    draws.encoding = {}
    for values in draws.variables.values():
        values.encoding = {}  # Some versions of xarray copy the draws in `drop_encoding`.
    draws.attrs = {key: str(info[key]).lower() for key in ("converged", "simulated")}
    return draws


def write_contents(folder: Path, contents: Contents, info: Mapping[str, Any]) -> None:
    """Every file of the contents, and run.json."""
    for name in contents.names:
        path = folder / name
        path.parent.mkdir(exist_ok=True)
        if path.suffix == ".csv":
            contents.write_table(name, path)
        elif groups := GROUPS.get(name):
            write_groups(path, {group: contents.dataset(name, group) for group in groups}, info)
        else:
            _write_netcdf(contents.dataset(name).drop_encoding(), path)
    with zipfile.ZipFile(folder / ORIGINALS, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copies:
        for path in [*folder.glob("inputs/*.csv"), *folder.glob(EXCLUDED)]:
            copies.write(path, path.relative_to(folder).as_posix())
    write_info(folder, info)


def copy_run(source: Folder, folder: Path) -> None:
    with source.reading(INFO) as path:
        original = path.parent
    if folder.resolve().is_relative_to(original.resolve()):
        raise InputError("cannot be saved inside itself", file=source.path)
    shutil.copytree(original, folder, symlinks=True, dirs_exist_ok=True)


def write_info(folder: Path, info: Mapping[str, Any]) -> None:
    """run.json, with what is needed to notice later that a file is missing or changed."""
    contents = {
        path.relative_to(folder).as_posix(): (
            {"sha256": text_checksum(path)}
            if path.suffix == ".csv"
            else {"bytes": path.stat().st_size}
        )
        for pattern in ("*.nc", "inputs/*", f"{TABLES}/*")
        for path in sorted(folder.glob(pattern))
    }
    figures = sorted(path.name for path in folder.glob(f"{FIGURES}/*"))
    whole = {**info, "contents": contents, "figures": figures}
    text = json.dumps(whole, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / INFO).write_text(text + "\n", encoding="utf-8")


def is_packed(draws: xr.Dataset) -> bool:
    """Whether they are so many that they are stored with fewer digits."""
    return draws.nbytes >= _PACKED_FROM_BYTES


def write_groups(path: Path, groups: Mapping[str, xr.Dataset], info: Mapping[str, Any]) -> None:
    """Draws in ArviZ's layout, checksummed, and chunked so that one place reads quickly."""
    for name, group in groups.items():
        group = _marked(group, info)
        is_large = is_packed(group)
        parted = {key: v.variable for key, v in group.items() if _is_parted(v.variable)}
        rest = group.drop_vars(parted)
        for values in filter(_is_float, (rest.variables[key] for key in rest.data_vars)):
            values.encoding = {"fletcher32": True, "chunksizes": values.shape}
            values.encoding |= {"dtype": "float32"} if is_large else {}
        _write_netcdf(rest, path, name)
        if parted:
            _write_in_parts(parted, path, name, is_large=is_large)


def _is_parted(values: xr.Variable) -> bool:
    is_long = values.ndim > 2 and values.nbytes > _PARTED_FROM_BYTES
    return _is_float(values) and ("year" in values.dims or is_long)


def _is_float(values: xr.Variable) -> bool:
    return bool(values.size and values.ndim and values.dtype.kind == "f")


def _write_in_parts(
    variables: Mapping[Any, xr.Variable], path: Path, group: str, *, is_large: bool
) -> None:
    """A chunk at a time, where xarray would copy all the draws, and thrice if it packed them."""
    offsets = {
        k: _offset(v) if is_large and "year" in v.dims else None for k, v in variables.items()
    }
    with _opened(path) as file, h5netcdf.File(file, "a") as netcdf:
        for key, values in variables.items():
            _declare(netcdf[group], key, values, offsets[key], is_large=is_large)
    with _opened(path) as file, h5py.File(file, "r+") as hdf:
        for key, values in variables.items():
            stored, offset, data = hdf[group][key], offsets[key], values.values
            for part in stored.iter_chunks():
                if offset is None:
                    stored[part] = data[part]
                else:
                    corner = [along.start for along in part]
                    stored.id.write_direct_chunk(corner, _packed(data[part], offset))


def _declare(
    group: Any, key: str, values: xr.Variable, offset: np.float32 | None, *, is_large: bool
) -> None:
    group.dimensions.update({at: n for at, n in values.sizes.items() if at not in group.dimensions})
    whole, most = ("chain", "draw", "year"), 1 if "year" in values.dims else _CELLS_IN_A_CHUNK
    chunks = tuple(n if at in whole else min(n, most) for at, n in values.sizes.items())
    if offset is None:
        kind = np.float32 if is_large and "year" not in values.dims else values.dtype.type
        form: dict[str, Any] = {"dtype": kind, "fillvalue": kind("nan"), "fletcher32": True}
    else:  # A zlib stream has a checksum of its own.
        form = {"dtype": np.dtype("<i2"), "fillvalue": np.int16(_UNKNOWN)}
        form |= {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    stored = group.create_variable(key, values.dims, chunks=chunks, **form)
    scale = {} if offset is None else {"scale_factor": STEP, "add_offset": offset}
    stored.attrs.update(values.attrs | scale)


def _offset(values: xr.Variable) -> np.float32 | None:
    """From which 16-bit steps reach every draw, unless those span too much."""
    low, high = (end.reduce(values.data, axis=None) for end in (np.fmin, np.fmax))
    offset = np.float32(np.round((low + high) / 2))  # A whole number keeps zeros exact.
    return offset if max(high - offset, offset - low) < STEP * np.iinfo(np.int16).max else None


def _packed(chunk: np.ndarray, offset: np.float32) -> bytes:
    """As 16-bit steps, shuffled and deflated as HDF5 would, so any NetCDF reader unpacks them.

    HDF5 takes five times as long, most of it in searching the low bytes, which are noise.
    """
    steps = np.fmax(np.rint((chunk - offset) / STEP), _UNKNOWN).astype("<i2", order="C")
    low, high = np.ascontiguousarray(steps.view(np.uint8).reshape(-1, 2).T)
    is_noise = np.count_nonzero(low) > len(low) / 2
    first, second = (
        zlib.compressobj(level, wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
        for level in (int(not is_noise), 1)
    )
    blocks = first.compress(low.data), first.flush(zlib.Z_SYNC_FLUSH), second.compress(high.data)
    checksum = zlib.adler32(high.data, zlib.adler32(low.data))
    return b"".join([_ZLIB_HEADER, *blocks, second.flush(), checksum.to_bytes(4)])


class _Forgiving(io.FileIO):
    """Keeps a failure to write from HDF5, which could then not close the file, and would crash."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        whole = left = memoryview(content).cast("B")
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def _opened(path: Path) -> Iterator[_Forgiving]:
    with _Forgiving(path, "r+" if path.exists() else "w+") as file:
        try:
            yield file
        finally:
            if file.error:
                raise file.error


def _write_netcdf(dataset: xr.Dataset, path: Path, group: str | None = None) -> None:
    mode: Any = "a" if path.exists() else "w"
    with _opened(path) as file:
        dataset.to_netcdf(file, mode=mode, group=group, engine="h5netcdf")
