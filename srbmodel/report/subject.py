"""What each model must supply for its figures and its report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from srbmodel.report.chart import Chart
from srbmodel.report.results import Results

# Orange is always the side on which girls are missing or die more.
BLUES = ("#2b6ca8", "#7fb0d6", "#c6ddee")
NEUTRAL = "#e9e6df"
ORANGES = ("#fbd3a4", "#ee9a4d", "#a8480a")


@dataclass(frozen=True)
class Finding:
    """A result in plain words: one short sentence, and what qualifies it."""

    headline: str
    detail: str = ""


@dataclass(frozen=True)
class Fact:
    """A cell of the report's table: its text, the number that it sorts by, and small print."""

    text: str
    order: float | None = None
    detail: str = ""


@dataclass(frozen=True)
class Measure:
    """What the report's overview can show: the estimate in one panel of each place's chart.

    There is one more of `colours` than of `breaks`. `flags` picks rows of outliers.csv, and
    `flag_names` words their directions, of which `upward_flag` means a high value. `qualifier`
    tells apart measures with one label.
    """

    label: str
    explanation: str
    panel: tuple[int, int]
    breaks: Sequence[float]
    colours: Sequence[str]
    decimals: int = 3
    flags: Mapping[str, object] | None = None
    flag_names: Mapping[str, str] | None = None
    upward_flag: str = "high"
    qualifier: str = ""


@dataclass(frozen=True)
class Subject:
    """`overviews` draw the whole run, and `for_one_place` names those that suit a single place.

    `method` credits the model's authors. `place_figures` are drawn only when asked for by name.
    """

    method: Callable[[Results], str]
    place_chart: Callable[[Results, str], Chart]
    page_chart: Callable[[Results, str], Chart]
    overviews: Mapping[str, Callable[..., Figure]]
    for_one_place: Sequence[str]
    notable_places: Callable[[Results], list[str]]
    findings: Callable[[Results], list[Finding]]
    measures: Callable[[Results], list[Measure]]
    facts: Callable[[Results, str], dict[str, Fact]]
    place_figures: Mapping[str, Callable[[Results, str], Figure]] = field(default_factory=dict)
