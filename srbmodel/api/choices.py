"""Check the periods, scenario and output file that a user asks for, against a stored run."""

from pathlib import Path

from srbmodel.core.errors import InputError
from srbmodel.core.output_files import check_free
from srbmodel.core.registry import model_named
from srbmodel.runs import layout
from srbmodel.runs.run import Run
from srbmodel.tables.period_text import parse_period

Years = tuple[int, int] | int | str
"""A first and a last year, both included; one year; or either as text, such as "2010-2014"."""


def period_of(years: Years, run: Run | None = None) -> tuple[int, int]:
    """The first and last year, which must be among the run's."""
    text = "-".join(map(str, years)) if isinstance(years, tuple | list) else str(years).strip()
    period = parse_period(text)
    if period is None:
        raise InputError(f"'{text}' is not a year, or a period such as 2010-2014")
    if period[0] > period[1]:
        raise InputError(f"the period '{text}' ends before it starts")
    if run is not None:
        first, last = run.inputs.covariates["year"].values[[0, -1]]
        if period[0] < first or period[1] > last:
            raise InputError(f"'{text}' is not within the run's years, {first}-{last}")
    return period


def scenario_of(text: str | None, run: Run) -> str | None:
    """The scenario's full name, from that or from S1, S2 or S3. None is the main tables'."""
    if text is None:
        return None
    scenarios = model_named(run.model).scenarios
    short = {f"s{number}": name for number, name in enumerate(scenarios, start=1)}
    name = short.get(text.lower(), text.lower())
    if scenarios and name not in scenarios:
        known = ", ".join(f"{label.upper()} or {full}" for label, full in short.items())
        raise InputError(f"the scenario '{text}' is not one of: {known}")
    if "scenario_estimates" not in run.tables:
        cause = (
            "scenarios belong to births runs with places at risk, except in the variants 2016 and "
            "levels; leave out --scenario"
        )
        raise InputError(f"has no scenario '{text}': {cause}", file=run.path)
    if "shipped" in run.info:
        raise InputError(
            "the shipped fit has the scenarios' tables, but not their draws; "
            "`make world` gives those"
        )
    return name


def check_output(out: Path, *sources: Run | Path, force: bool) -> None:
    """Refuse a path that is taken, and even with `force` any file of a run or table being read."""
    files: list[Path] = []
    for source in sources:
        if not isinstance(source, Run):
            files.append(source)
        elif source.path is not None:
            files += [source.path / name for name in (layout.INFO, *source.info["contents"])]
    for file in files:
        check_free(out, force=True, source=file)
    check_free(out, force=force)
