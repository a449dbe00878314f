"""A DataFrame in the place of a file."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from srbmodel.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    _ConcretePath = Path
else:
    _ConcretePath = type(Path())  # Python 3.11 cannot subclass Path itself.

Tabular: TypeAlias = Union[Path, str, "pd.DataFrame"]
"""A table's file, or the table itself."""


class FramePath(_ConcretePath):
    """It travels through configs and messages as a file's name does, and brings its content."""

    frame: "pd.DataFrame | None" = None


def is_frame(source: Any) -> bool:
    # Without pandas loaded there is no DataFrame, and a command should not wait for it.
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def as_path(source: Tabular, holds: str = "") -> Path:
    """What the readers take. `holds` tells one DataFrame from another in messages."""
    if isinstance(source, Path):
        return source
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if not is_frame(source):
        kind = type(source).__name__
        raise InputError(f"{holds or 'a table'} must be a path or a pandas DataFrame, not {kind}")
    path = FramePath(f"DataFrame ({holds})" if holds else "DataFrame")
    path.frame = source
    return path


def frame_at(path: Path) -> "pd.DataFrame | None":
    return path.frame if isinstance(path, FramePath) else None
