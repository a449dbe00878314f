"""A file that we write appears whole or not at all, and replaces another only when told to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from srbmodel.core.errors import InputError


def check_free(path: Path, *, force: bool, source: Path | None = None) -> None:
    """Refuse a path that is taken. Not even `force` replaces the `source` that is being read."""
    if not path.exists():
        return
    if not path.is_file():
        raise InputError("is not an ordinary file; name a file to write", file=path)
    if source is not None and source.exists() and path.samefile(source):
        raise InputError("is the file being read; write elsewhere", file=path)
    if not force:
        raise InputError("exists already; use --force to replace it", file=path)


@contextmanager
def writing(path: Path, *, force: bool) -> Iterator[Path]:
    """A path to write to, which becomes `path` if the block ends without an error."""
    check_free(path, force=force)
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".unfinished-{os.getpid()}-{path.name}")
    try:
        yield unfinished
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
