"""One writer at a time for a folder.

The filelock package would add a tenth of a second to each refit, and only some of its versions
may have their lock file removed.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from srbmodel.core.errors import InputError
from srbmodel.core.output_files import check_writable


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Refuses at once if another writer holds the folder. A process that dies lets go of it."""
    target = folder.resolve()
    check_writable(target.parent, folder)
    absent = [parent for parent in target.parents if not parent.exists()]
    target.parent.mkdir(parents=True, exist_ok=True)
    path = target.with_name(f".{target.name}.lock")
    with path.open("ab") as stream:
        if not _acquire(stream, path):
            cause = "is being written by another srbmodel; wait for that, or write elsewhere"
            raise InputError(cause, file=folder)
        try:
            yield
        finally:
            if sys.platform == "win32":
                stream.close()  # Windows removes no file that is open.
            with suppress(OSError):
                path.unlink()
                for parent in absent:
                    parent.rmdir()


def _acquire(stream: BinaryIO, path: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed the file between our opening and our locking it.
        return os.path.samestat(os.fstat(stream.fileno()), path.stat())
    except (BlockingIOError, PermissionError, FileNotFoundError):
        return False
    except OSError:
        return True  # Some network drives have no locks, and must still be usable.
