"""Room for the draws of thousands of places: a nameless file, of which little stays in memory."""

import math
import mmap
import os
import tempfile
import threading
import time
import weakref
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from srbmodel.core.files import cache_folder

_SPOOLED_FROM_BYTES = 300_000_000
_SECONDS_HELD = 0.1


def empty_draws(shape: Sequence[int]) -> np.ndarray:
    """As `numpy.empty` in single precision, but on disk if it is large and the disk has room."""
    size = 4 * math.prod(map(int, shape))
    # Where room cannot be reserved, a full disk would kill the process in the middle of a write.
    if size >= _SPOOLED_FROM_BYTES and hasattr(os, "posix_fallocate"):
        with suppress(OSError), tempfile.TemporaryFile(dir=cache_folder("draws")) as file:
            os.posix_fallocate(file.fileno(), 0, size)
            pages = mmap.mmap(file.fileno(), size)
            threading.Thread(target=_hand_back, args=[weakref.ref(pages)], daemon=True).start()
            return np.frombuffer(pages, np.float32).reshape(shape)
    return np.empty(shape, np.float32)


def _hand_back(spool: "weakref.ref[mmap.mmap]") -> None:
    """The file keeps what the pages held. Unasked, Linux would take them only when short."""
    while (pages := spool()) is not None:
        pages.madvise(mmap.MADV_DONTNEED)
        del pages
        time.sleep(_SECONDS_HELD)
