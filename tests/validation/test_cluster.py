"""Against a real Dask scheduler and two workers, all started here on loopback."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
from distributed import Client

from srbmodel.api.validate import validate
from srbmodel.core.errors import InputError
from srbmodel.inference import jobs
from srbmodel.inference.jobs import Executor
from tests.tiny import tiny_config
from tests.validation import work

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
BATCH = """
import sys
from pathlib import Path
from srbmodel.inference.jobs import Executor
from tests.validation import work

folder, where = Path(sys.argv[1]), eval(sys.argv[2])
Executor(folder / "kept", **where).map(work.draw_at_gate, work.numbered(folder, 4))
"""


@pytest.fixture
def start():
    """Starts Python with some arguments, and ends it after the test."""
    started = []

    def start(*arguments):
        command, environment = [sys.executable, *map(str, arguments)], {"PYTHONPATH": str(ROOT)}
        started.append(subprocess.Popen(command, env=os.environ | environment))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def dask(start, tmp_path):
    file = tmp_path / "scheduler.json"
    scheduler = start("-m", "dask", "scheduler", "--port", 0, "--scheduler-file", file, *LOOPBACK)
    work.wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    options = ("--nthreads", 1, "--no-nanny", "--local-directory", tmp_path, *LOOPBACK)
    workers = [start("-m", "dask", "worker", address, *options) for _ in range(2)]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    return SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


def test_a_validation_is_the_same_wherever_it_runs(dask, tmp_path):
    config = tiny_config("births", tmp_path / "world", places=4)
    places = {"here": {"workers": 1}, "pool": {"workers": 2}, "dask": {"scheduler": dask.address}}
    here, *others = (
        validate(config, tmp_path / name, exercises=["recent", "random"], repeats=1, **where)
        for name, where in places.items()
    )
    for other in others:
        pd.testing.assert_frame_equal(here.predictions, other.predictions, check_exact=True)
        pd.testing.assert_frame_equal(here.scores, other.scores, check_exact=True)


def test_a_calibration_is_the_same_on_the_cluster(dask, start, tmp_path):
    smoke = ("-m", "evidence.calibration", "--smoke", "--part", "M1", "--out")
    assert start(*smoke, tmp_path / "here").wait() == 0
    assert start(*smoke, tmp_path / "dask", "--scheduler", dask.address).wait() == 0
    here, there = (pd.read_csv(tmp_path / n / "smoke/calibration-m1.csv") for n in ("here", "dask"))
    assert len(here) > 1
    pd.testing.assert_frame_equal(here, there, check_exact=True)


def test_the_other_worker_takes_over_from_a_killed_one(dask, tmp_path):
    executor = Executor(scheduler=dask.address)
    assert executor.map(work.draw_or_die_once, work.numbered(tmp_path, 6)) == work.expected(6)
    assert sorted(str(worker.poll()) for worker in dask.workers) == ["-9", "None"]
    with pytest.raises(InputError, match="row 3: is no ratio"):
        executor.map(work.refuse_job_2, work.numbered(tmp_path, 3))


def two_are_kept(folder):
    return len(list((folder / "kept").glob("job-*"))) == 2


def assert_resumes(folder, **where):
    (folder / "gate").touch()
    results = Executor(folder / "kept", **where).map(work.draw_at_gate, work.numbered(folder, 4))
    assert results == work.expected(4)
    assert [number for number in work.starts(folder) if number < 2] == [0, 1]


def test_a_killed_batch_resumes_on_the_cluster(dask, start, tmp_path):
    batch = start("-c", BATCH, tmp_path, {"scheduler": dask.address})
    work.wait_until(lambda: two_are_kept(tmp_path))
    batch.kill()
    assert_resumes(tmp_path, scheduler=dask.address)


def test_a_killed_local_batch_leaves_no_worker_and_resumes(start, tmp_path):
    batch = start("-c", BATCH, tmp_path, {"workers": 2})
    work.wait_until(lambda: two_are_kept(tmp_path) and len(work.starts(tmp_path)) == 4)
    children = psutil.Process(batch.pid).children()
    batch.kill()
    work.wait_until(lambda: not any(map(is_working, children)), seconds=30)
    assert_resumes(tmp_path, workers=1)


def is_working(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_lost_scheduler_ends_the_batch_which_resumes_locally(dask, start, tmp_path, capfd):
    batch = start("-c", BATCH, tmp_path, {"scheduler": dask.address})
    work.wait_until(lambda: two_are_kept(tmp_path))
    dask.scheduler.kill()
    assert batch.wait(timeout=120) == 1
    assert "was lost; run the same command" in capfd.readouterr().err
    assert_resumes(tmp_path, workers=1)


def test_an_unreachable_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(jobs, "CONNECT_SECONDS", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Held, but not listening.
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at '{address}'"):
            Executor(scheduler=address).map(len, {"a": ""})
