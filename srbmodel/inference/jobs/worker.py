"""What happens around a job, wherever it runs."""

import logging
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

# A job that loses its worker more often than this is probably the cause.
RETRIES = 2


def run_job(work: Callable[[Any], Any], name: str, job: Any) -> tuple[str, Any]:
    """Run a job quietly, on one thread: with more, sums would round differently by machine.

    Neither setting is put back, since another job may be running in the same process.
    """
    threadpool_limits(1)
    logging.getLogger("srbmodel").setLevel(logging.ERROR)
    try:
        return name, work(job)
    except Exception as error:
        error.add_note(f"In the job '{name}'.")
        raise
