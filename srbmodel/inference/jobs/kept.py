"""Finished results on disk, each valid only for the function and the job that gave it."""

import pickle
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import joblib

from srbmodel import __version__
from srbmodel.core import resources
from srbmodel.core.output_files import writing


@cache
def source_digest(*more: Path) -> str:
    """A name for a folder of kept results, so that none outlives the code that gave it.

    It covers our Python, Stan and priors, and those in `more` folders.
    """
    folders = (resources.PACKAGE, resources.STAN, resources.DATA, *more)
    files = [path for folder in folders for path in sorted(folder.rglob("*"))]
    texts = [path.read_bytes() for path in files if path.suffix in (".py", ".stan", ".toml")]
    return joblib.hash(texts, hash_name="sha1")[:12]


class KeptResults:
    """A pickle per job; with no `folder`, nothing is kept."""

    def __init__(
        self, folder: Path | None, work: Callable[[Any], Any], jobs: Mapping[str, Any]
    ) -> None:
        self._paths: dict[str, Path] = {}
        if folder is not None:
            for name, job in jobs.items():
                key = joblib.hash((__version__, work, name, job), hash_name="sha1")
                readable = re.sub(r"\W+", "-", name)[:80]
                self._paths[name] = folder / f"{readable}.{key}.pickle"

    def load(self) -> dict[str, Any]:
        results = {}
        for name, path in self._paths.items():
            # Missing, damaged, or from other versions of a library: the job simply runs again.
            with suppress(Exception):
                results[name] = pickle.loads(path.read_bytes())
        return results

    def save(self, name: str, result: Any) -> None:
        if name in self._paths:
            with writing(self._paths[name], force=True) as path:
                path.write_bytes(pickle.dumps(result))
