"""`srbmodel stats`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from srbmodel.cli.commands.stats.flags import Counts, ListCommand, with_counts
from srbmodel.core.errors import InputError


def _choice(*choices: str, text: str) -> Any:
    return typer.Option(metavar="|".join(choices), help=text, parser=str.lower)


def _ratio(text: str) -> Any:
    return typer.Option(metavar="RATIO", help=f"{text}, as 1.05 or 105.")


Json = Annotated[bool, typer.Option("--json", help="Print JSON, with ratios as males per female.")]
Level = Annotated[float, typer.Option(help="The confidence level.")]
Power = Annotated[float, typer.Option(help="The chance of detection; 0.8 is usual for planning.")]
Reference = Annotated[float, _ratio("The ratio to test against")]
# The functions check these choices, for Python's users too.
Alternative = Annotated[Any, _choice("two-sided", "greater", "less", text="The test's sidedness.")]
HomogeneityMethod = Annotated[
    Any, _choice("fellman-eriksson", "krackow", text="Test the ratios, or the proportions male.")
]


def _show(result: Any, as_json: bool) -> None:
    from srbmodel.cli.commands.stats.statements import show

    show(result, as_json)


def _show_each(results: list[Any], counts: Counts, as_json: bool) -> None:
    _show(results if counts.by or len(results) > 1 else results[0], as_json)


@with_counts
def interval(
    counts: Counts,
    method: Annotated[
        Any, _choice("fellman-eriksson", "visaria", "exact", text="The kind of interval.")
    ] = "fellman-eriksson",
    level: Level = 0.95,
    as_json: Json = False,
) -> None:
    """Each group's ratio, with its standard error and confidence interval."""
    from srbmodel.classical import interval

    results = [interval(sample, method=method, level=level) for sample in counts.samples()]
    _show_each(results, counts, as_json)


@with_counts
def test(
    counts: Counts,
    reference: Reference,
    alternative: Alternative = "two-sided",
    method: Annotated[Any, _choice("normal", "exact", text="The kind of test.")] = "normal",
    as_json: Json = False,
) -> None:
    """Test each group's ratio against a reference."""
    from srbmodel.classical import against_reference

    results = [
        against_reference(sample, reference, alternative=alternative, method=method)
        for sample in counts.samples()
    ]
    _show_each(results, counts, as_json)


@with_counts
def compare(
    counts: Counts,
    method: Annotated[Any, _choice("wald", "exact", text="The odds ratio's interval.")] = "wald",
    level: Level = 0.95,
    as_json: Json = False,
) -> None:
    """Compare two groups: chi-square, odds ratio, and difference in the proportion male."""
    from srbmodel.classical import compare

    samples = counts.samples()
    if len(samples) != 2:
        advice = (
            "for more, use `srbmodel stats homogeneity`"
            if len(samples) > 2
            else "give two values after each flag, or group a table with --by"
        )
        raise InputError(f"a comparison takes 2 groups, not {len(samples)}: {advice}")
    _show(compare(samples[0], samples[1], method=method, level=level), as_json)


@with_counts
def mantel_haenszel(
    counts: Counts,
    strata: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="A table's strata. Repeatable.")
    ] = None,
    level: Level = 0.95,
    as_json: Json = False,
) -> None:
    """Compare two groups within strata. In flags, each pair of values is one stratum."""
    from srbmodel.classical import mantel_haenszel

    _show(mantel_haenszel(counts.strata(strata), level=level), as_json)


@with_counts
def homogeneity(
    counts: Counts,
    method: HomogeneityMethod = "fellman-eriksson",
    reference: Annotated[float | None, _ratio("The common ratio, if it is given")] = None,
    as_json: Json = False,
) -> None:
    """Test whether several groups share one ratio: Fellman and Eriksson's test, or Krackow's."""
    from srbmodel.classical import homogeneity

    _show(homogeneity(counts.samples(), reference=reference, method=method), as_json)


@with_counts
def trend(
    counts: Counts,
    band: Annotated[Any, _choice("observed", "pooled", text="The band's centre.")] = "observed",
    method: HomogeneityMethod = "fellman-eriksson",
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the trend: .png, .svg or .pdf.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing figure.")] = False,
    level: Level = 0.95,
    as_json: Json = False,
) -> None:
    """The ratio across periods, ages or birth orders, with a confidence band."""
    from srbmodel.api.stats import label_positions, save_trend_figure
    from srbmodel.classical import trend

    if len(counts.by or ()) > 1:
        raise InputError("a trend runs along one --by column; choose rows with --where")
    samples = counts.samples()
    result = trend(samples, label_positions(samples), band=band, method=method, level=level)
    if figure:
        save_trend_figure(result, figure, axis_label="".join(counts.by or ()), force=force)
    _show(result, as_json)


@with_counts
def missing(
    counts: Counts,
    natural: Annotated[float, _ratio("The ratio without sex selection")] = 1.05,
    level: Level = 0.95,
    as_json: Json = False,
) -> None:
    """Each group's missing female births, reckoned from its male births."""
    from srbmodel.classical import missing_girls

    results = [missing_girls(sample, natural, level=level) for sample in counts.samples()]
    _show_each(results, counts, as_json)


def sample_size(
    reference: Reference,
    srb: Annotated[float | None, _ratio("The ratio to detect")] = None,
    births: Annotated[
        int | None, typer.Option(help="Or a sample size, to find the ratio that it detects.")
    ] = None,
    power: Power = 0.5,
    alternative: Alternative = "two-sided",
    level: Level = 0.95,
    as_json: Json = False,
) -> None:
    """The births needed to detect a ratio, or the ratio that so many births detect."""
    from srbmodel.classical import detectable_ratio, sample_size

    design = {"alternative": alternative, "level": level, "power": power}
    if srb is not None and births is None:
        _show(sample_size(srb, reference, **design), as_json)
    elif births is not None and srb is None:
        _show(detectable_ratio(births, reference, **design), as_json)
    else:
        raise InputError("give either --srb, to find the births, or --births, to find the ratio")


def register(app: typer.Typer) -> None:
    stats = typer.Typer(no_args_is_help=True, help="Intervals, tests and sample sizes from counts.")
    for command in (interval, test, compare, mantel_haenszel, homogeneity, trend, missing):
        stats.command(cls=ListCommand)(command)
    stats.command()(sample_size)
    app.add_typer(stats, name="stats")
