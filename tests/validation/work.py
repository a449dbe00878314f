"""Jobs for the executor's tests. They leave a mark each time that they start."""

import os
import random
import signal
import time
from pathlib import Path

from threadpoolctl import threadpool_info

from srbmodel.core.errors import InputError


def starts(folder):
    """The number of each job that has started, once per start."""
    return sorted(int(mark.name.split("-")[1]) for mark in Path(folder).glob("start-*"))


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def numbered(folder, count):
    return {f"job {number}": (number, str(folder)) for number in range(count)}


def expected(count):
    return {f"job {n}": random.Random(n).random() for n in range(count)}


def draw(job):
    number, folder = job
    Path(folder, f"start-{number}-{time.time_ns()}-{os.getpid()}").touch()
    return random.Random(number).random()


def draw_or_die_once(job):
    """Job 2 kills its worker the first time."""
    result = draw(job)
    if job[0] == 2 and starts(job[1]).count(2) == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    return result


def draw_at_gate(job):
    """Jobs from 2 on wait for a file named `gate`."""
    result = draw(job)
    wait_until(lambda: job[0] < 2 or Path(job[1], "gate").exists())
    return result


def die(job):
    os.kill(os.getpid(), signal.SIGKILL)


def refuse_job_2(job):
    if job[0] == 2:
        raise InputError("is no ratio", file="births.csv", row=3)
    return draw(job)


def threads(job):
    return {pool["num_threads"] for pool in threadpool_info()}


def total(frame):
    return frame["value"].sum()
