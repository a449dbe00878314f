"""A file that we write appears whole or not at all, and replaces another only when told to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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


def check_writable(folder: Path, shown: Path) -> None:
    """Refuse a `folder` that can neither be written nor made."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"cannot be written: {existing} is not a writable folder", file=shown)


@contextmanager
def writing(path: Path, *, force: bool) -> Iterator[Path]:
    """A path to write to, which becomes `path` if the block ends without an error."""
    check_free(path, force=force)
    check_writable(path.parent, path)
    unfinished = path.with_name(f".unfinished-{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished.touch()
        yield unfinished
        unfinished.replace(path)
    except OSError as error:
        # A failure to read some other file is not ours to explain.
        if str(error.filename) not in map(str, (None, unfinished, *path.parents)):
            raise
        advice = ". Is it open in another program?" if isinstance(error, PermissionError) else ""
        advice = advice if path.exists() else ""
        raise InputError(f"cannot be written: {error.strerror}{advice}", file=path) from None
    finally:
        with suppress(OSError):
            unfinished.unlink()
