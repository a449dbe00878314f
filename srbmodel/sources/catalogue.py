"""The catalogue of open sources, from `data/sources.toml`."""

import tomllib
from dataclasses import dataclass, field
from functools import cache
from urllib.parse import quote

from srbmodel.core.resources import DATA


@dataclass(frozen=True)
class Source:
    """A producer's data, and the copy of it that this release was checked against."""

    title: str
    credit: str
    terms: str
    page: str
    folder: str
    files: dict[str, str]
    copy: str = ""
    carried_in: str = ""
    place: str = ""
    names_in_copy: dict[str, str] = field(default_factory=dict)
    extracted: dict[str, str] = field(default_factory=dict)
    yearly_se_log: float = float("nan")

    def address(self, file: str) -> str:
        """Where the pinned copy of a file can be downloaded."""
        parts = [self.names_in_copy.get(part, part) for part in file.split("/")]
        return quote("/".join([self.copy, *parts]), safe="/:")


@cache
def catalogue() -> dict[str, Source]:
    """Every open source, by name."""
    entries = tomllib.loads((DATA / "sources.toml").read_text(encoding="utf-8"))
    return {name: Source(**entry) for name, entry in entries.items()}
