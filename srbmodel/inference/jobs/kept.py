"""Finished results on disk, each valid only for the function and the job that gave it."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

import joblib

from srbmodel import __version__
from srbmodel.core import resources
from srbmodel.core.output_files import writing
from srbmodel.inference.jobs import plain_data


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
    """A file of plain data per job; with no `folder`, nothing is kept."""

    def __init__(
        self, folder: Path | None, work: Callable[[Any], Any], jobs: Mapping[str, Any]
    ) -> None:
        self._paths: dict[str, Path] = {}
        self._kind = get_type_hints(work).get("return")
        if folder is not None:
            for name, job in jobs.items():
                key = joblib.hash((__version__, work, name, job), hash_name="sha1")
                readable = re.sub(r"\W+", "-", name)[:80]
                self._paths[name] = folder / f"{readable}.{key}.json"

    def load(self) -> dict[str, Any]:
        results = {}
        for name, path in self._paths.items():
            # Missing or damaged: the job simply runs again.
            with suppress(Exception):
                results[name] = plain_data.loads(path.read_text(encoding="utf-8"), self._kind)
        return results

    def save(self, name: str, result: Any) -> None:
        if name in self._paths:
            with writing(self._paths[name], force=True) as path:
                path.write_text(plain_data.dumps(result), encoding="utf-8")
