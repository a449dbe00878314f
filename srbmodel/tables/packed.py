"""The file inside a gzip or zip archive."""

import gzip
import io
import logging
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from srbmodel.core.errors import InputError, Mendable
from srbmodel.tables import limits

logger = logging.getLogger(__name__)

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".dta", ".sav", ".zsav", ".json", ".px", "")
_ABOUT_THE_DATA = ("meta", "readme", "read me", "licen", "__macosx")


def unpack(content: bytes, path: Path, wanted: str | None) -> tuple[bytes, str, bool]:
    """The content, its own name, and whether `wanted` chose it. Other files stay as they are."""
    try:
        if content.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(content)) as stream:
                return _bounded(stream, path), path.stem, False
        if content.startswith(b"PK\x03\x04") and path.suffix.lower() != ".xlsx":
            archive = zipfile.ZipFile(io.BytesIO(content))
            if "[Content_Types].xml" not in (names := archive.namelist()):
                name = wanted if wanted in names else _only_table(names, path)
                with archive.open(name) as member:
                    return _bounded(member, path), name, name == wanted
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"is an archive that cannot be opened ({error})", file=path) from None
    return content, path.name, False


def _bounded(stream: IO[bytes] | gzip.GzipFile, path: Path) -> bytes:
    content = stream.read(limits.MAX_BYTES + 1)
    if len(content) > limits.MAX_BYTES:
        raise InputError(f"unpacks to over {limits.MAX_BYTES / 1e6:g} MB, the limit", file=path)
    return content


def _only_table(names: list[str], path: Path) -> str:
    if "content.xml" in names:
        raise InputError("is an OpenDocument file; save it as xlsx or CSV", file=path)
    files = [name for name in names if not name.endswith("/")]
    tables = [
        name
        for name in files
        if PurePosixPath(name).suffix.lower() in _TABLES
        and not any(word in name.lower() for word in _ABOUT_THE_DATA)
    ] or files
    if len(tables) != 1:
        cause = f"holds {len(tables)} tables ({', '.join(tables)}); choose with `sheet` (--sheet)"
        raise Mendable(cause, ["--sheet", *tables[:1]] if tables else [], file=path)
    logger.info("%s: read the file '%s'.", path, tables[0])
    return tables[0]
