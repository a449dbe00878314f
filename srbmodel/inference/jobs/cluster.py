"""Jobs on a Dask cluster. Its scheduler gives the jobs of a lost worker to another."""

import logging
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import CancelledError
from functools import partial
from typing import TYPE_CHECKING, Any

from srbmodel import __version__
from srbmodel.core.errors import InputError
from srbmodel.inference.jobs.worker import run_job

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
CONNECT_SECONDS = 10


def run(
    work: Callable[[Any], Any], jobs: Mapping[str, Any], scheduler: str
) -> Generator[tuple[str, Any], None, None]:
    """Each job's name and result, as they finish."""
    with _connect(scheduler) as client:
        from distributed import KilledWorker, as_completed

        _check_workers(client, scheduler)
        # Bound in advance, or Dask would look inside each job for tasks of its own.
        futures = [
            client.submit(partial(run_job, work, name, job), pure=False)
            for name, job in jobs.items()
        ]
        try:
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
                future.release()
        except KilledWorker:
            raise ChildProcessError(
                "one job lost its worker again and again, perhaps for want of memory"
            ) from None
        except CancelledError:
            raise ConnectionError(
                f"the Dask scheduler at '{scheduler}' was lost; run the same command to carry on"
            ) from None


def _connect(scheduler: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            f"the scheduler '{scheduler}' needs Dask: pip install 'srbmodel[dask]'"
        ) from None
    try:
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at '{scheduler}' ({error}). "
            "Give the address that `dask scheduler` prints, as tcp://HOST:PORT"
        ) from None


def _check_workers(client: "Client", scheduler: str) -> None:
    def installed() -> str:
        # Nested, so that it travels whole to a worker that lacks this package.
        try:
            import srbmodel
        except ImportError:
            return "no srbmodel"
        return f"srbmodel {srbmodel.__version__}"

    found = client.run(installed)
    if not found:
        log.warning("The scheduler at '%s' has no workers yet; waiting for one.", scheduler)
    for worker, version in found.items():
        if version != f"srbmodel {__version__}":
            raise InputError(f"the worker at {worker} has {version}; install {__version__} there")
