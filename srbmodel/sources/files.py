"""Finding a source's files in a local folder, or downloading and caching them."""

import hashlib
import logging
import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from srbmodel.core.errors import InputError
from srbmodel.core.inputs import InputFile
from srbmodel.core.resources import cache_folder
from srbmodel.sources.catalogue import Source, catalogue

logger = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 60


@dataclass(frozen=True)
class Fetched:
    """A source's files on this computer, with the record of each and any notes for the run."""

    paths: dict[str, Path]
    files: list[InputFile]
    notes: list[str]

    def path(self, file: str | None = None) -> Path:
        """A file by its name in the catalogue; by default the first."""
        return self.paths[file or next(iter(self.paths))]


def fetch(source_name: str, data_dir: Path | str | None = None) -> Fetched:
    """The files of an open source.

    They come from `data_dir`, else from the folder named in SRBMODEL_DATA, else from the cache,
    which downloads what it lacks. A download must match its pinned checksum. A local file need
    not, so that a newer release can be dropped in; it then gets a note.
    """
    if source_name not in catalogue():
        raise InputError(f"unknown source '{source_name}'; choose from {', '.join(catalogue())}")
    source = catalogue()[source_name]
    logger.info("%s. Credit: %s. Terms: %s", source.title, source.credit, source.terms)
    local = data_dir or os.environ.get("SRBMODEL_DATA")
    paths = {
        file: _find(source, file, Path(local).expanduser()) if local else _download(source, file)
        for file in source.files
    }
    files = [
        InputFile(
            f"{source.folder}/{file}", _sha256(path), source.credit, source.terms, source.page
        )
        for file, path in paths.items()
    ]
    changed = [
        record.name
        for record, pinned in zip(files, source.files.values(), strict=True)
        if record.sha256 != pinned
    ]
    return Fetched(paths, files, [_changed_note(changed)] if changed else [])


def files_at_hand(source: Source, data_dir: Path | str | None = None) -> int:
    """How many of a source's files `fetch` would find without downloading."""
    local = data_dir or os.environ.get("SRBMODEL_DATA")
    folder = Path(local).expanduser() if local else cache_folder("data")
    return sum((folder / source.folder / file).is_file() for file in source.files)


def describe_file(path: Path) -> InputFile:
    """The record of one of the user's own files."""
    return InputFile(path.name, _sha256(path))


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _changed_note(names: list[str]) -> str:
    others = f" (and {len(names) - 1} more files)" if len(names) > 1 else ""
    note = (
        f"{names[0]}{others} is not the copy that this release was checked against. It is used "
        "as it stands, so results may differ from the documented ones."
    )
    logger.warning(note)
    return note


def _find(source: Source, file: str, data_dir: Path) -> Path:
    if not data_dir.is_dir():
        raise InputError("this data folder does not exist", file=data_dir)
    path = data_dir / source.folder / file
    if not path.is_file():
        raise InputError(
            f"the data folder lacks this file. Its producer's page is {source.page}, and the "
            f"pinned copy is {source.address(file)}",
            file=path,
        )
    return path


def _download(source: Source, file: str) -> Path:
    import pooch

    mirror = os.environ.get("SRBMODEL_MIRROR", "").rstrip("/")
    address = f"{mirror}/{quote(f'{source.folder}/{file}')}" if mirror else source.address(file)
    target = cache_folder("data") / source.folder / file
    if not target.exists():
        logger.info("Downloading %s", address)
    pooch.get_logger().setLevel(logging.WARNING)
    way_out = (
        f"Or get the file from {source.page}, save it as {source.folder}/{file} in a folder of "
        "your own, and name that folder in SRBMODEL_DATA"
    )
    try:
        pooch.retrieve(
            address,
            known_hash=f"sha256:{source.files[file]}",
            fname=target.name,
            path=target.parent,
            downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS),
        )
    except OSError as error:
        raise InputError(f"cannot download {address} ({error}). Try again. {way_out}") from error
    except ValueError as error:
        raise InputError(
            f"{address} does not have the pinned SHA-256 checksum {source.files[file]}, so it "
            f"was discarded. Try again. {way_out}"
        ) from error
    return target
