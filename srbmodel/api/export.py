"""Hand a stored run on, as a workbook, as bayesPop's input, or as draws."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, get_args

import xarray as xr

from srbmodel.api.choices import Years, check_output, period_of, scenario_of
from srbmodel.core.errors import InputError
from srbmodel.core.output_files import writing
from srbmodel.core.registry import model_named
from srbmodel.runs.bayespop import write_bayespop
from srbmodel.runs.run import Run, open_run
from srbmodel.runs.selection import RunPlaces
from srbmodel.runs.statements import scenario_label, scenario_statements
from srbmodel.runs.trajectories import write_trajectories
from srbmodel.runs.workbook import write_workbook

log = logging.getLogger(__name__)
Format = Literal["xlsx", "bayespop", "trajectories"]


def export(
    run: Run | Path | str,
    format: Format,
    out: Path | str,
    *,
    five_year: bool = False,
    draws: int | None = None,
    places: Sequence[str] | str | None = None,
    years: Years | None = None,
    scenario: str | None = None,
    force: bool = False,
) -> Path:
    """Write one file from a run, and return its path.

    Parameters
    ----------
    run
        A run, or its folder.
    format
        "xlsx", "bayespop" or "trajectories".
    out
        The file to write.
    five_year
        For "bayespop": five-year periods instead of years.
    draws
        For "trajectories", as are the next three: how many. By default as many as fit a million
        rows, and at least 100.
    places, years
        The places or regions, and the period; by default all.
    scenario
        For births: "S1", "S2" or "S3", instead of the main tables.
    force
        Whether to replace what is there already.

    Examples
    --------
    >>> import srbmodel
    >>> world = srbmodel.world("births")
    >>> path = srbmodel.export(world, "trajectories", "india.csv", places="India", draws=100)
    """
    if format not in get_args(Format):
        raise InputError(f"the format '{format}' is not one of: {', '.join(get_args(Format))}")
    if five_year and format != "bayespop":
        raise InputError(f"--five-year is for --format bayespop, not {format}")
    chosen = {"--draws": draws, "--place": places, "--years": years, "--scenario": scenario}
    for flag, value in chosen.items():
        if value is not None and format != "trajectories":
            raise InputError(f"{flag} is for --format trajectories, not {format}")

    run, out = open_run(run), Path(out)
    check_output(out, run, force=force)
    with writing(out, force=force) as path:
        if format == "xlsx":
            write_workbook(run, path)
        elif format == "bayespop":
            write_bayespop(run, path, five_year=five_year)
        else:
            _trajectories(run, path, draws, places, years, scenario_of(scenario, run))
    for statement in scenario_statements(run) if scenario is None else ():
        log.info("%s", statement)
    return out


def _trajectories(
    run: Run,
    path: Path,
    draws: int | None,
    places: Sequence[str] | str | None,
    years: Years | None,
    scenario: str | None,
) -> None:
    def ratios_of(stored: xr.Dataset, place: str) -> xr.DataArray:
        return model_named(run.model).ratios(stored, place, scenario)

    write_trajectories(
        run,
        path,
        ratios_of,
        places=_selected(run, places),
        years=None if years is None else period_of(years, run),
        draws=draws,
        labels=scenario_label(run, scenario),
    )


def _selected(run: Run, places: Sequence[str] | str | None) -> list[str]:
    if places is None:
        return list(run.inputs.places.index)
    known = RunPlaces(run.inputs.places)
    texts = known.split(places) if isinstance(places, str) else places
    return [place for text in texts for place in known.select(str(text)).places]
