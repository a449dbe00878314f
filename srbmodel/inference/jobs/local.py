"""Jobs on the processes of this machine."""

import logging
import os
import threading
import time
import warnings
from collections.abc import Callable, Generator, Mapping
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from srbmodel.inference.jobs.worker import RETRIES, run_job

log = logging.getLogger(__name__)


def run(
    work: Callable[[Any], Any], jobs: Mapping[str, Any], workers: int
) -> Generator[tuple[str, Any], None, None]:
    """Each job's name and result, as they finish. A single worker is this process itself."""
    if min(workers, len(jobs)) == 1:
        yield from (_run_here(work, name, job) for name, job in jobs.items())
        return
    waiting = dict(jobs)
    for _ in range(1 + RETRIES):
        try:
            for name, result in _run_on_pool(work, dict(waiting), min(workers, len(jobs))):
                del waiting[name]
                yield name, result
        except BrokenProcessPool:
            log.warning("A worker was lost, with %d jobs to go.", len(waiting))
        else:
            return
    raise ChildProcessError(
        f"a worker was lost {1 + RETRIES} times, perhaps for want of memory; try fewer workers"
    )


def _run_here(work: Callable[[Any], Any], name: str, job: Any) -> tuple[str, Any]:
    notes = logging.getLogger("srbmodel")
    level = notes.level
    try:
        with threadpool_limits(1):
            return run_job(work, name, job)
    finally:
        notes.setLevel(level)


def _run_on_pool(
    work: Callable[[Any], Any], jobs: Mapping[str, Any], workers: int
) -> Generator[tuple[str, Any], None, None]:
    # Unlike the standard library's, joblib's workers do not run the user's script again.
    pool = Parallel(
        workers,
        return_as="generator_unordered",
        batch_size=1,
        max_nbytes=None,
        initializer=_end_with,
        initargs=(os.getpid(),),
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="joblib")  # On jobs cancelled by Ctrl-C.
        yield from pool(delayed(run_job)(work, name, job) for name, job in jobs.items())


def _end_with(parent: int) -> None:
    """Keep a worker from fitting on for nobody after its parent was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
