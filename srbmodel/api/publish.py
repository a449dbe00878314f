"""Hand a run on: compare it, export it, draw it, report it and cite it."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from srbmodel.api.results import Years, check_output, codes_of, period_of, scenario_of
from srbmodel.api.show import full_name, look_up, names_a_run, shipped_groups
from srbmodel.core.config import ReadOptions
from srbmodel.core.errors import InputError
from srbmodel.core.files import check_free, writing
from srbmodel.core.inputs import Tabular, as_path, frame_at
from srbmodel.core.registry import schemas
from srbmodel.report import style
from srbmodel.report.page import report_html
from srbmodel.report.results import Results
from srbmodel.runs import citations, shipped
from srbmodel.runs import folder as layout
from srbmodel.runs.comparison import Comparison, Side, compare_sides
from srbmodel.runs.exports import write_bayespop, write_trajectories
from srbmodel.runs.run import Run, cautions, open_run, scenario_statements
from srbmodel.runs.selection import RunPlaces
from srbmodel.tables.places import Places
from srbmodel.tables.ratios import read_estimates

if TYPE_CHECKING:
    from srbmodel.report.catalogue import Picture

log = logging.getLogger(__name__)
Format = Literal["xlsx", "bayespop", "trajectories", "docx"]


def compare(
    a: Run | Tabular,
    b: Run | Tabular,
    *,
    years: Years | None = None,
    options: ReadOptions | None = None,
) -> Comparison:
    """How the sex ratios of `b` differ from those of `a`, largest changes first.

    Parameters
    ----------
    a, b
        Each is a run, its folder, or a published table of `place, year, value` (and `age`, for
        mortality) as a file or a DataFrame.
    years
        The years to compare, such as (2000, 2020) or "2000-2020".
    options
        How to read a published table.

    Examples
    --------
    >>> import pandas as pd, srbmodel
    >>> published = pd.DataFrame({"place": ["India"], "year": [2010], "value": [1.11]})
    >>> changes = srbmodel.compare(published, srbmodel.world("births")).estimates
    """
    period = None if years is None else period_of(years)
    sources = [run_or_table(a, "a"), run_or_table(b, "b")]
    runs = [source for source in sources if isinstance(source, Run)]
    places: Places = runs[0].inputs.places if runs else "auto"
    first, second = (
        Side.of(source)
        if isinstance(source, Run)
        else Side(str(source), read_estimates(source, schemas(), places, options))
        for source in sources
    )
    return compare_sides(first, second, period)


def run_or_table(source: Run | Tabular, side: str = "") -> Run | Path:
    """A folder is a run; a file is a table."""
    if isinstance(source, Run):
        return source
    path = as_path(source, side)
    return open_run(path) if frame_at(path) is None and path.is_dir() else path


def run_or_shipped(
    run: Run | Path | str | None, model: str | None = None, places: Sequence[str] = ()
) -> tuple[Run, list[str]]:
    """The run or else the shipped fit that has these places, and what it calls them."""
    if run is not None:
        is_shipped = str(run) in shipped_groups() and not names_a_run(str(run))
        opened = shipped.groups(str(run)) if is_shipped else open_run(run)
        if model not in (None, opened.model):
            raise InputError(f"is a {opened.model} run, not one of {model}", file=opened.name)
        return opened, list(places)
    found = []
    for text in places:
        first, *others = look_up(text, model or "births")
        if others:
            choices = " or ".join(f"'{full_name(match)}'" for match in (first, *others))
            raise InputError(f"'{text}' is ambiguous: write {choices}")
        found.append(first)
    fit, *more = {match.fit for match in found} or {""}
    if more:
        raise InputError("these places are in different shipped fits; take one fit's at a time")
    codes = [match.code for match in found if match.code]
    return shipped.groups(fit) if fit else shipped.world(model or "births"), codes


def export(
    run: Run | Path | str | None = None,
    format: Format | None = None,
    out: Path | str | None = None,
    *,
    model: str | None = None,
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
        A run, or its folder. By default, the shipped fit that has the `places`.
    format
        "xlsx", "bayespop", "trajectories", or "docx" for a short brief on the `places`.
    out
        The file to write.
    model
        Without a run: "births", which is the default, or "mortality".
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
    >>> path = srbmodel.export(format="trajectories", out="india.csv", places="India", draws=100)
    """
    if format not in get_args(Format):
        raise InputError(f"the format '{format}' is not one of: {', '.join(get_args(Format))}")
    if five_year and format != "bayespop":
        raise InputError(f"--five-year is for --format bayespop, not {format}")
    for flag, value in {"--draws": draws, "--years": years, "--scenario": scenario}.items():
        if value is not None and format != "trajectories":
            raise InputError(f"{flag} is for --format trajectories, not {format}")
    if places is not None and format not in ("trajectories", "docx"):
        raise InputError(f"--place is for --format trajectories or docx, not {format}")
    if out is None:
        raise InputError("name a file to write in `out`")

    lists = [places] if isinstance(places, str) else list(map(str, places or ()))
    run, out = run if run is None else run_or_shipped(run, model)[0], Path(out)
    names = [name for text in lists for name in _split(text, run, model)]
    run, names = run_or_shipped(run, model, names)
    check_output(out, run, force=force)
    with writing(out, force=force) as path:
        if format == "xlsx":
            from srbmodel.runs.workbook import write_workbook

            write_workbook(run, path)
        elif format == "bayespop":
            write_bayespop(run, path, five_year=five_year)
        elif format == "docx":
            from srbmodel.report.brief import write_brief

            write_brief(Results(run), codes_of(run, names), path)
        else:
            scenario, known = scenario_of(scenario, run), RunPlaces(run.inputs.places)
            write_trajectories(
                run,
                path,
                places=[p for name in names for p in known.select(name).places]
                or list(known.table.index),
                years=None if years is None else period_of(years, run),
                draws=draws,
                scenario=scenario,
            )
    for statement in scenario_statements(run) if scenario is None else ():
        log.info("%s", statement)
    return out


def _split(text: str, run: Run | None, model: str | None) -> list[str]:
    """The names in a list of places."""
    if run is not None:
        return RunPlaces(run.inputs.places).split(text)
    with suppress(InputError):
        look_up(text, model or "births")
        return [text]
    return _split(text, shipped.world(model or "births"), model)


def cite(
    run: Run | Path | str | None = None, *, bibtex: bool = False, model: str | None = None
) -> str:
    """What to cite for a run: srbmodel, the papers of its methods, and its open data.

    Parameters
    ----------
    run
        A run, or its folder. By default, the world fit that ships with srbmodel.
    bibtex
        Whether to give BibTeX entries instead of text.
    model
        Without a run: "births", which is the default, or "mortality".

    Examples
    --------
    >>> import srbmodel
    >>> "@article" in srbmodel.cite(bibtex=True)
    True
    """
    run, _ = run_or_shipped(run, model)
    blocks = [f"% {text}" if bibtex else text for text in cautions(run)]
    for heading, entries in citations.references(run).items():
        if bibtex:
            blocks += [citations.as_bibtex(key, entry) for key, entry in entries.items()]
        else:
            blocks.append(
                "\n".join([heading, *(f"- {citations.as_text(e)}" for e in entries.values())])
            )
    return "\n\n".join(blocks)


def write_report(
    run: Run | Path | str,
    out: Path | str | None = None,
    *,
    force: bool = False,
    account_with: Run | Path | str | None = None,
) -> Path:
    """Rebuild a run's own report.html, or write the report to `out`. Gives the file's path.

    Parameters
    ----------
    run
        A run, or its folder.
    out
        The file to write. A run without a folder needs it.
    force
        Whether to replace a file at `out`.
    account_with
        A run of the other model, to add up the girls who were never born and those who died.

    Examples
    --------
    >>> import srbmodel
    >>> path = srbmodel.write_report(srbmodel.world("births"), "world.html")
    """
    results = Results(open_run(run))
    path = _folder_of(results.run) / layout.REPORT if out is None else Path(out)
    check_free(path, force=force or out is None)
    account = None
    if account_with is not None:
        from srbmodel.api.results import pair_of
        from srbmodel.report.account import AccountView

        account = AccountView(*pair_of(results.run, account_with))
    return _write(path, report_html(results, account).encode())


def write_figures(
    run: Run | Path | str | None = None,
    out: Path | str = "figures",
    *,
    model: str | None = None,
    places: Sequence[str] = (),
    all_places: bool = False,
    format: str = "png",
    force: bool = False,
) -> list[Path]:
    """Draw figures into the folder `out`, as "png", "svg" or "pdf". Gives the files' paths.

    Parameters
    ----------
    run
        A run, or its folder. By default, the shipped fit that has the `places`.
    out
        The folder for the figures.
    model
        Without a run: "births", which is the default, or "mortality".
    places
        Codes or names: only these are drawn. Otherwise the overviews are, with the most notable
        places.
    all_places
        Whether to draw every place beside the overviews.
    format
        "png", "svg" or "pdf".
    force
        Whether to replace what is there already.

    Examples
    --------
    >>> import srbmodel
    >>> paths = srbmodel.write_figures(out="figures", places=["India"])
    """
    from srbmodel.report import catalogue
    from srbmodel.report.drawing import FORMATS

    format, out = format.lower().lstrip("."), Path(out)
    if format not in FORMATS:
        raise InputError(f"'{format}' is no figure format; use {', '.join(FORMATS)}")
    if places and all_places:
        raise InputError("name some places or ask for all of them, but not both")
    if out.exists() and not out.is_dir():
        raise InputError("is not a folder; name a folder for the figures", file=out)
    run, texts = run_or_shipped(run, model, [places] if isinstance(places, str) else places)
    results = Results(run)
    named = [results.find(text) for text in texts]
    chosen = list(dict.fromkeys(named)) or _usual_places(results, all_places)
    overviews = [] if named else list(catalogue.overview_pictures(results, format))

    stems = catalogue.place_stems(results.names)
    for stem in [*(picture.stem for picture in overviews), *(stems[place] for place in chosen)]:
        check_free(out / f"{stem}.{format}", force=force)
    style.note_missing_glyphs("".join(results.names[place] for place in chosen))
    return _save(chain(overviews, catalogue.place_pictures(results, chosen, format)), out, format)


def illustrate(run: Run, figures: str) -> None:
    """What every fit writes: the report, and the figures that `output.figures` asks for."""
    results, folder = Results(run), _folder_of(run) / layout.FIGURES
    folder.mkdir()
    _write(_folder_of(run) / layout.REPORT, report_html(results).encode())
    if figures != "none":
        from srbmodel.report import catalogue

        places = catalogue.place_pictures(results, _usual_places(results, figures == "all"))
        style.note_missing_glyphs("".join(results.names.values()))
        _save(chain(catalogue.overview_pictures(results), places), folder, "png")


def _folder_of(run: Run) -> Path:
    if run.path is None:
        raise InputError("this run has no folder; name a file for its report with --out")
    return run.path


def _usual_places(results: Results, all_places: bool) -> list[str]:
    from srbmodel.report.catalogue import main_places

    return list(results.names) if all_places else main_places(results)


def _save(pictures: Iterable["Picture"], folder: Path, format: str) -> list[Path]:
    return [_write(folder / f"{picture.stem}.{format}", picture.content) for picture in pictures]


def _write(path: Path, content: bytes) -> Path:
    with writing(path, force=True) as unfinished:
        unfinished.write_bytes(content)
    return path
