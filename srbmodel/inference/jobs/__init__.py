"""Many independent fits: on local processes or a Dask cluster, and never twice."""

from srbmodel.inference.jobs.executor import Executor
from srbmodel.inference.jobs.kept import source_digest

__all__ = ["Executor", "source_digest"]
