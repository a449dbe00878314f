"""Threads under a progress bar. Stan and NumPy do their work outside Python's lock."""

import logging
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from threadpoolctl import threadpool_limits

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
log = logging.getLogger(__name__)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(work: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
    """Short jobs on all cores, unless this is already a worker's thread."""
    if len(jobs) < 2 or threading.current_thread() is not threading.main_thread():
        return [work(job) for job in jobs]
    with ThreadPoolExecutor(available_cores()) as pool:
        return list(pool.map(work, jobs))


def run_with_progress(
    title: str,
    work: Callable[[Job, Callable[[int], None]], Outcome],
    jobs: Sequence[Job],
    total: int,
    cores: int,
) -> list[Outcome]:
    """Call `work(job, advance)` for each job; the calls to `advance` add up to `total`.

    After an error or Ctrl-C, each running job stops at its next `advance`.
    """
    console = Console(stderr=True)
    shown = log.isEnabledFor(logging.INFO) and (console.is_terminal or console.is_jupyter)
    if not shown:
        log.info("%s ...", title)
    stopped = threading.Event()
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with (
        Progress(*columns, console=console, disable=not shown) as progress,
        # The jobs fill the cores already; more threads inside them would only wait on each other.
        threadpool_limits(1),
        ThreadPoolExecutor(cores) as pool,
    ):
        task = progress.add_task(title, total=total)

        def advance(steps: int) -> None:
            if stopped.is_set():
                raise CancelledError
            progress.advance(task, steps)

        try:
            return list(pool.map(lambda job: work(job, advance), jobs))
        finally:
            stopped.set()
