"""The one way to run many jobs."""

import logging
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from srbmodel.core.errors import InputError
from srbmodel.inference.jobs import cluster, local
from srbmodel.inference.jobs.kept import KeptResults
from srbmodel.inference.jobs.progress import counting
from srbmodel.inference.parallel import available_cores

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Executor:
    """Runs jobs on `workers` local processes (one per core), or on the cluster of a `scheduler`.

    Each result is kept in `folder` as it arrives. Only this process needs to see that folder.
    """

    folder: Path | None = None
    scheduler: str | None = None
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"the number of workers must be at least 1, not {self.workers}")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("a scheduler brings its own workers; give one or the other")

    def map(
        self, work: Callable[[Job], Outcome], jobs: Mapping[str, Job], title: str = "Fitting"
    ) -> dict[str, Outcome]:
        """`work(job)` for each named job, unless it is kept already; in the order of `jobs`.

        `work` is a function at the top of a module that the workers can import. A job holds all
        that its result depends on, its seed too, and should use one core. A result that
        is kept must suit `plain_data`; if it is a dataclass, `work` declares that it returns it.
        """
        kept = KeptResults(self.folder, work, jobs)
        results = kept.load()
        waiting = {name: job for name, job in jobs.items() if name not in results}
        if results:
            log.info("%s: %d of %d are already finished.", title, len(results), len(jobs))
        if waiting:
            if self.scheduler is None:
                arrivals = local.run(work, waiting, self.workers or available_cores())
            else:
                arrivals = cluster.run(work, waiting, self.scheduler)
            with closing(arrivals), counting(title, len(waiting)) as finished:
                for name, result in arrivals:
                    kept.save(name, result)
                    results[name] = result
                    finished(name)
        return {name: results[name] for name in jobs}
