"""A run's sources as a reader meets them: their names and colours, conflicts, and credit."""

import re
import tomllib
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from srbmodel.core.files import DATA
from srbmodel.core.registry import schema_of
from srbmodel.report import style, words
from srbmodel.report.results import Columns, Results, take

CONFLICTS = "conflicts"
Series = tuple[str, str]
"""A source type, and the name of a series."""
_SERIES_COLUMNS = ("source_type", "series", "year_from", "year_to")
_MOST_SERIES = 8
_LONGEST_NAME = 40
_SPAN = re.compile(r"(?: in)? \d{4}-\d{4}$")
# Earlier releases numbered the series that they read from a figure.
_UNNAMED = re.compile(r"Chao et al\. series \S+|")
# In standard errors of the gap. No row counts as more precise than `_LEAST_ERROR`.
_CLEAR_GAP, _LEAST_ERROR = 3.5, 0.005


@dataclass(frozen=True)
class Kind:
    """Source types that err alike. Each kind has one colour in every chart."""

    name: str
    plural: str
    colour: str


REGISTRATION = Kind("registration", "registration", style.VERMILION)
SURVEY = Kind("survey", "surveys", style.SKY)
CENSUS = Kind("census", "censuses", style.PURPLE)
CHILDREN = Kind("children in censuses", "children in censuses", style.AMBER)
OTHER = Kind("other source", "other sources", style.CHARCOAL)
_KINDS = {
    REGISTRATION: "VR|SRS",
    CENSUS: "Census.*",
    CHILDREN: "Children",
    SURVEY: ".*(DHS|MICS|Direct|Indirect|Survey).*",
    OTHER: ".*",
}


@cache
def kind_of(source_type: str) -> Kind:
    return next(kind for kind, types in _KINDS.items() if re.fullmatch(types, source_type, re.S))


def kind_of_source(source_type: str, source: str) -> Kind:
    """One lasting error, such as that of the "surveys", may serve rows of several kinds."""
    return next((kind for kind in _KINDS if kind.plural == source), kind_of(source_type))


def series_name(source_type: str, series: str) -> str:
    """The kind of source, and its name if it has one: "survey (DHS 2011)"."""
    kind = "sample registration" if source_type == "SRS" else kind_of(source_type).name
    if _UNNAMED.fullmatch(series) or series == source_type:
        return kind
    name = words.shortened(_SPAN.sub("", series), _LONGEST_NAME)
    return name if kind[:6] in series.lower() else f"{kind} ({name})"


@dataclass(frozen=True)
class Look:
    label: str
    colour: str
    marker: str


def series_looks(results: Results, place: str) -> dict[Series, Look]:
    """By kind and then by age. Where no legend could hold them, a kind's series share a look."""
    rows = results.select("observed", place=place)
    if "series" not in rows:
        rows = results.select("observations", place=place)
    years: dict[Series, list[float]] = defaultdict(list)
    for kind, series, *span in zip(*(rows[key] for key in _SERIES_COLUMNS), strict=True):
        years[kind, _text(series)] += span
    looks: dict[Series, Look] = {}
    for kind in _KINDS:
        own = [key for key in years if kind_of(key[0]) == kind]
        own.sort(key=lambda key: (min(years[key]), key))
        is_crowded = len(own) > (2 if len(years) > _MOST_SERIES else len(style.MARKERS))
        sharing = [own] if is_crowded else [[key] for key in own]
        for keys, marker in zip(sharing, style.MARKERS, strict=False):
            span = [year for key in keys for year in years[key]]
            name = f"{kind.plural} ({len(keys)} series)" if is_crowded else series_name(*keys[0])
            period = words.period(min(span), max(span))
            label = words.capitalised(name if period in name else f"{name}, {period}")
            if any(look.label == label for look in looks.values()):
                label += f" [{len(looks) + 1}]"
            looks |= dict.fromkeys(keys, Look(label, kind.colour, marker))
    return looks


def series_of(rows: Columns) -> list[Series]:
    return list(zip(map(_text, rows["source_type"]), map(_text, rows["series"]), strict=True))


def _text(cell: Any) -> str:
    return cell if isinstance(cell, str) else ""


def lasting_errors(results: Results, place: str) -> dict[Series, Columns]:
    """By year, as shares of the ratio. The series of one source give their mean."""
    if "source_errors" not in results.run.tables:
        return {}
    rows = results.select("source_errors", place=place)
    sources = rows.get("source", np.array([_source_name(kind) for kind in rows["source_type"]]))
    errors = {}
    for source in dict.fromkeys(sources):
        own = take(rows, sources == source)
        years, at = np.unique(own["year"], return_inverse=True)
        means = {key: np.bincount(at, own[key]) / np.bincount(at) for key in words.interval_keys()}
        shares = {key: np.expm1(mean) for key, mean in means.items()}
        errors[own["source_type"][0], source] = {"year": years, **shares}
    return errors


def _source_name(source_type: str, series: str = "") -> str:
    """Each register is a source of its own, and all other series count by their kind."""
    kind = kind_of(source_type)
    series = "" if source_type == "SRS" else series  # Its series are only editions.
    return series_name(source_type, series) if kind == REGISTRATION else kind.plural


def clearest_conflict(results: Results, place: str, least_gap: float) -> dict[str, Any] | None:
    """The two sources furthest apart in standard errors, and their ratios in the years of both.

    Rows are compared by their distance from the estimate, so that a trend makes no conflict.
    """
    if CONFLICTS in results.run.tables:
        return results.row(CONFLICTS, place=place)
    rows = results.select("observations", place=place)
    names = [f"the {_source_name(*key)}" for key in series_of(rows)]
    if len(set(names)) < 2:
        return None
    rows["source"] = np.array(names)
    found = []
    for age in dict.fromkeys(rows.get("age", [""])):
        own = take(rows, rows["age"] == age) if age else rows
        labels = {"age": age, "quantity": "ratio"} if age else {}
        estimates = results.select("estimates", place=place, **labels)
        if not len(estimates["year"]):
            continue
        own["estimate"] = _mean_estimates(own, estimates)
        own["gap"] = np.log(own[schema_of(results.run.model).value] / own["estimate"])
        sources = [take(own, own["source"] == name) for name in dict.fromkeys(own["source"])]
        pairs = filter(None, (_compare(*pair) for pair in combinations(sources, 2)))
        found += [{"place": place, "age": age, **pair} for pair in pairs]
    clear = [c for c in found if c["z"] > _CLEAR_GAP and np.log(c["high"] / c["low"]) > least_gap]
    return max(clear, key=lambda conflict: conflict["z"], default=None)


def _mean_estimates(rows: Columns, estimates: Columns) -> np.ndarray:
    spans = zip(rows["year_from"], rows["year_to"], strict=True)
    curve = estimates["year"], estimates["median"]
    return np.array([np.interp(np.arange(first, last + 1), *curve).mean() for first, last in spans])


def _compare(one: Columns, other: Columns) -> dict[str, Any] | None:
    first = max(one["year_from"].min(), other["year_from"].min())
    last = min(one["year_to"].max(), other["year_to"].max())
    pair = [take(s, (s["year_to"] >= first) & (s["year_from"] <= last)) for s in (one, other)]
    if first > last or not all(len(source["gap"]) for source in pair):
        return None
    level = np.concatenate([source["estimate"] for source in pair]).mean()
    means = sorted((*_mean_gap(source), str(source["source"][0])) for source in pair)
    (low, low_error, lower), (high, high_error, higher) = means
    return {
        "year_from": int(first),
        "year_to": int(last),
        "higher": higher,
        "lower": lower,
        "high": level * np.exp(high),
        "low": level * np.exp(low),
        "z": (high - low) / np.hypot(low_error, high_error),
    }


def _mean_gap(rows: Columns) -> tuple[float, float]:
    """And its standard error, which grows where the rows scatter more than sampling explains."""
    weights = 1 / (np.nan_to_num(rows["se_log"].astype(float)) ** 2 + _LEAST_ERROR**2)
    mean = np.average(rows["gap"], weights=weights)
    scatter = weights @ (rows["gap"] - mean) ** 2 / max(len(weights) - 1, 1)
    return float(mean), float(np.sqrt(max(scatter, 1) / weights.sum()))


@dataclass(frozen=True)
class Source:
    """The files that share their credit and terms.

    `places` are those whose observations they hold, or None if they serve every place. A source
    that `is_indirect` stands behind no place itself, like one of the world fit behind a refit.
    """

    credit: str
    terms: str
    page: str
    files: list[str]
    places: set[str] | None
    is_indirect: bool = False

    def serves(self, place: str) -> bool:
        return self.places is None or place in self.places


def sources_of(results: Results, place: str | None = None) -> list[Source]:
    """Those behind a place; or all that the run read, without a place or if it cannot tell."""
    inputs, observed = results.run.inputs, results.table("observed")
    rows = observed if "file" in observed else results.table("observations")
    places: dict[str, set[str]] = {words.file_name(str(n)): set() for n in inputs.excluded["file"]}
    for name, own in rows.groupby("file")["place"].unique().items():
        places.setdefault(words.file_name(str(name)), set()).update(own)
    files = defaultdict(list)
    for file in inputs.files:
        files[file.credit, file.terms, file.page].append(words.file_name(file.name))

    # A shipped fit that an earlier release saved does not say which file a row came from.
    is_traced = len(rows) > 0 or observed.empty
    found = []
    for (credit, terms, page), names in files.items():
        served: set[str] | None = set().union(*(places.get(name, ()) for name in names))
        if not credit or (credit in _credits_of_totals() and not served):
            served = None
        source = (credit or "Supplied by the user", terms, page, list(dict.fromkeys(names)))
        found.append(Source(*source, served, is_indirect=is_traced and served == set()))
    if place not in results.names or not is_traced:
        return found
    return [source for source in found if source.serves(str(place))]


@cache
def _credits_of_totals() -> set[str]:
    """Of the sources of total births, fertility and mortality, which stand behind every place."""
    catalogue = tomllib.loads((DATA / "sources.toml").read_text(encoding="utf-8"))
    return {catalogue[name]["credit"] for name in catalogue.keys() & {"wpp", "igme_totals", "wdi"}}
