"""Finding a source's files in a local folder, or downloading and caching them."""

import hashlib
import logging
import os
from dataclasses import dataclass
from pathlib import Path

from srbmodel.core.errors import InputError
from srbmodel.core.frames import frame_at
from srbmodel.core.inputs import InputFile
from srbmodel.core.resources import DATA, cache_folder
from srbmodel.sources.catalogue import Source, catalogue
from srbmodel.tables.frames import frame_checksum

logger = logging.getLogger(__name__)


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
    local = _local_folder(data_dir)
    checksums = source.extracted if _has_extracted(source, local) else source.files
    paths = {file: _locate(source, file, local) for file in checksums}
    files = [
        InputFile(
            f"{source.folder}/{file}", _sha256(path), source.credit, source.terms, source.page
        )
        for file, path in paths.items()
    ]
    changed = [
        record.name
        for record, pinned in zip(files, checksums.values(), strict=True)
        if record.sha256 != pinned
    ]
    return Fetched(paths, files, [_changed_note(changed)] if changed else [])


def files_at_hand(source: Source, data_dir: Path | str | None = None) -> int:
    """How many of a source's files `fetch` would find without downloading."""
    local = _local_folder(data_dir)
    if source.carried_in or _has_extracted(source, local):
        return len(source.files)
    folder = local or cache_folder("data")
    return sum((folder / source.folder / file).is_file() for file in source.files)


def describe_file(path: Path) -> InputFile:
    """The record of one of the user's own files."""
    frame = frame_at(path)
    return InputFile(path.name, _sha256(path) if frame is None else frame_checksum(frame, path))


def _local_folder(data_dir: Path | str | None) -> Path | None:
    local = data_dir or os.environ.get("SRBMODEL_DATA")
    return Path(local).expanduser() if local else None


def _has_extracted(source: Source, local: Path | None) -> bool:
    if local is None or not source.extracted:
        return False
    return all((local / source.folder / file).is_file() for file in source.extracted)


def _locate(source: Source, file: str, local: Path | None) -> Path:
    if source.carried_in and not (local and (local / source.folder / file).is_file()):
        return DATA / source.carried_in / file
    if local:
        return _find(source, file, local)
    from srbmodel.sources.download import download  # Slow to import, and seldom needed.

    return download(source, file)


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
