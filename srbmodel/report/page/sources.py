"""Which sources stand behind a run, and behind each of its places."""

import tomllib
from collections import defaultdict
from dataclasses import dataclass
from html import escape

from srbmodel.core.resources import DATA
from srbmodel.report import words
from srbmodel.report.page.markup import each
from srbmodel.report.results import Results


@dataclass(frozen=True)
class Source:
    """The files that share their credit and terms. `places` is None if they serve every place."""

    credit: str
    terms: str
    page: str
    files: list[str]
    places: set[str] | None

    def serves(self, place: str) -> bool:
        return self.places is None or place in self.places


def sources_of(results: Results) -> list[Source]:
    """A refit also lists the sources of its wider fit. Those serve none of its own places."""
    inputs = results.run.inputs
    catalogue = tomllib.loads((DATA / "sources.toml").read_text(encoding="utf-8")).values()
    of_one = {entry["credit"]: {entry["place"]} for entry in catalogue if "place" in entry}
    places: dict[str, set[str]] = {words.file_name(str(n)): set() for n in inputs.excluded["file"]}
    for name, own in inputs.observations.groupby("file")["place"].unique().items():
        places[words.file_name(str(name))] = set(own)

    files = defaultdict(list)
    for file in inputs.files:
        files[file.credit, file.terms, file.page].append(words.file_name(file.name))
    found = []
    for (credit, terms, page), names in files.items():
        served: set[str] | None
        if not credit:
            served = None
        elif "refit_of" in results.run.info or places.keys() & names:
            served = set().union(*(places.get(name, ()) for name in names))
        else:
            served = of_one.get(credit)
        credit = credit or "Supplied by the user"
        found.append(Source(credit, terms, page, list(dict.fromkeys(names)), served))
    return found


def source_list(sources: list[Source]) -> str:
    entries = []
    for source in sources:
        link = f'<a href="{escape(source.page)}" rel="noreferrer">{escape(source.page)}</a>'
        entries.append(
            f"<li>{each('strong', [source.credit])} "
            + each("p", [source.terms and f"Terms: {source.terms}"])
            + (f"<p>{link}</p>" if source.page.startswith(("https://", "http://")) else "")
            + f'<p class="quiet">{escape(words.listed(source.files, 6))}</p></li>'
        )
    return "".join(entries)
