"""What a command says on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from srbmodel.core.notes import Routine

# What these say below a warning is bookkeeping or progress, which no answer depends on.
_BOOKKEEPING = ("srbmodel.tables.account", "srbmodel.inference.parallel")


class _Notes(logging.Handler):
    is_brief = False

    # Looks standard error up each time, because a progress bar replaces it while it runs.
    def emit(self, record: logging.LogRecord) -> None:
        is_routine = any(isinstance(part, Routine) for part in (record.msg, *(record.args or ())))
        is_routine |= record.name in _BOOKKEEPING and record.levelno < logging.WARNING
        if not (self.is_brief and is_routine):
            print(record.getMessage(), file=sys.stderr)


_HANDLER = _Notes()


@contextmanager
def printing_notes() -> Iterator[None]:
    notes = logging.getLogger("srbmodel")
    notes.addHandler(_HANDLER)
    notes.setLevel(logging.INFO)
    try:
        yield
    finally:
        notes.removeHandler(_HANDLER)
        _HANDLER.is_brief = False


def be_brief(unless: bool) -> None:
    """For the rest of this command, keep back the notes that do not change the answer."""
    _HANDLER.is_brief = not unless
