"""How far a batch of jobs has come."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

log = logging.getLogger(__name__)


@contextmanager
def counting(title: str, total: int) -> Iterator[Callable[[str], None]]:
    """A function to call with each finished job's name: it moves a bar, or else writes a note."""
    console = Console(stderr=True)
    if log.isEnabledFor(logging.INFO) and (console.is_terminal or console.is_jupyter):
        columns = (title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=console) as progress:
            task = progress.add_task(title, total=total)
            yield lambda name: progress.advance(task)
    else:
        log.info("%s: %d to go ...", title, total)
        done = count(1)
        yield lambda name: log.info("Finished %s (%d of %d).", name, next(done), total)
