"""Inflations of the sex ratio at birth: their shape, and each place's."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from srbmodel.models.births.report.place import is_robust, scenario_note
from srbmodel.report import marks, rows, style, words
from srbmodel.report.forest import Column, Forest, forest_figure
from srbmodel.report.results import NothingToDraw, Results
from srbmodel.report.sheet import new_sheet

_PHASES = {"rise": "Rise", "flat": "Plateau", "fall": "Fall"}
# The drawing is a diagram: its corners are the same whatever the fit.
_CORNERS = (0.0, 1.0, 2.05, 3.1)


def inflation(results: Results) -> Figure:
    table = results.table("inflation")
    judged = table[table["evidence"] != "prior"].sort_values("probability", ascending=False)
    if judged.empty:
        raise NothingToDraw("has no place at risk with data", file=results.run.path)
    shown = judged[judged["reported"]].sort_values("start", kind="stable")["place"]
    strong = "Named as inflated" if is_robust(results) else "Inflation shown in the estimates"
    which = "the places assessed" if is_robust(results) else "places at risk"
    sections = {
        strong: rows.place_rows(results, "inflation", list(shown)),
        "Evidence too weak": rows.place_rows(
            results, "inflation", list(judged["place"][~judged["reported"]])
        ),
    }
    threshold = results.config["inflation"]["strong_evidence"]
    columns = [Column("Probability", value="probability", guides=[0, threshold])]
    has_timing = judged["start"].notna().any()
    if has_timing:
        columns += [Column(name.title(), value=name) for name in ("start", "end", "height")]
    if results.config["variant"] == "2016":
        columns = columns[1:]
    unjudged = results.listed(table["place"][table["evidence"] == "prior"])
    forest = Forest(
        title=f"Inflation of the sex ratio at birth in {which}",
        subtitle=f"Timing and height (the rise in the ratio) are medians and {results.interval}s, "
        "given that there is an inflation, past or future."
        if has_timing
        else "",
        sections={heading: own for heading, own in sections.items() if own},
        columns=columns,
        series={"": {}},
        note=words.sentences(
            scenario_note(results),
            f"Also at risk, but with no data to judge by: {unjudged}." if unjudged else "",
        ),
    )
    return forest_figure(results, forest)


@style.styled()
def trapezoid(results: Results) -> Figure:
    centres = {n: results.row("parameters", parameter=f"{n}_mean") for n in ("height", *_PHASES)}
    if not all(centres.values()):
        raise NothingToDraw("has no inflation with a start and an end", file=results.run.path)
    sheet = new_sheet(
        results.run,
        "The shape of an inflation",
        "Sex selection adds a trapezoid to a place's natural sex ratio at birth. Not to scale."
        + (" A real inflation wanders round it." if is_robust(results) else ""),
        body_height=2.55,
        note="The numbers are the centres of the distributions across places, before these are "
        f"cut off at zero: medians and {results.interval}s. Each place has its own.",
    )
    axes = sheet.panel(0.15, 0.05, 6.9, 2.4)
    axes.set(xlim=(-0.75, 3.5), ylim=(-0.55, 1.1))
    axes.set_axis_off()
    axes.fill(_CORNERS, [0, 1, 1, 0], color=style.BLUE, alpha=0.15, linewidth=0)
    axes.plot([-0.75, *_CORNERS, 3.5], [0, 0, 1, 1, 0, 0], color=style.BLUE, linewidth=1.7)
    axes.vlines(_CORNERS, -0.2, [0, 1, 1, 0], style.GREY, marks.DOTTED, linewidth=0.7)
    axes.text(-0.75, 0.04, "Natural ratio", color=style.MUTED)
    axes.text(_CORNERS[0] - 0.02, 0.04, "Start", ha="right", weight="bold")
    axes.text(_CORNERS[-1] + 0.02, 0.04, "End", weight="bold")
    for (name, label), left, right in zip(_PHASES.items(), _CORNERS, _CORNERS[1:], strict=False):
        years = words.with_interval(centres[name], words.year)
        _arrow(axes, (left, -0.15), (right, -0.15))
        axes.text((left + right) / 2, -0.23, f"{label}\n{years} years", ha="center", va="top")
    _arrow(axes, (1.08, 0), (1.08, 1))
    axes.text(1.13, 0.5, f"Height\n{words.with_interval(centres['height'])}", va="center", size=7.5)
    return sheet


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    look = {"arrowstyle": "<->", "color": style.INK, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", start, end, arrowprops=look)
