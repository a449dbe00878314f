import errno
import os
import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from srbmodel.inference import spool


@pytest.fixture(autouse=True)
def spooled_always(monkeypatch, tmp_path):
    monkeypatch.setattr(spool, "_SPOOLED_FROM_BYTES", 1)
    monkeypatch.setenv("SRBMODEL_CACHE", str(tmp_path))


def resident_bytes(draws):
    mappings = Path("/proc/self/smaps").read_text()
    return 1024 * int(re.search(rf"(?ms)^0*{draws.ctypes.data:x}-.*?^Rss: *(\d+)", mappings)[1])


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_spooled_draws_leave_memory_and_keep_their_values(tmp_path):
    values = np.random.default_rng(0).random((50, 151, 100), np.float32)
    draws = spool.empty_draws(values.shape)
    draws[:] = values
    for _ in range(1000):
        if not resident_bytes(draws):
            break
        time.sleep(0.05)
    assert resident_bytes(draws) == 0
    np.testing.assert_array_equal(draws, values)
    assert not any((tmp_path / "draws").iterdir())


def test_without_room_on_the_disk_they_stay_in_memory(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "posix_fallocate", full, raising=False)
    assert spool.empty_draws((3, 4)).flags.owndata
