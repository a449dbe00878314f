"""Write the figures and the report of a stored run. Only figures wait for matplotlib to load."""

from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from srbmodel.core.errors import InputError
from srbmodel.core.output_files import check_free, writing
from srbmodel.report import style
from srbmodel.report.page.document import report_html
from srbmodel.report.results import Results
from srbmodel.runs import layout
from srbmodel.runs.run import Run, open_run

if TYPE_CHECKING:
    from srbmodel.report.catalogue import Picture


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
        from srbmodel.api.account import pair_of
        from srbmodel.report.account import AccountView

        account = AccountView(*pair_of(results.run, account_with))
    return _write(path, report_html(results, account).encode())


def write_figures(
    run: Run | Path | str,
    out: Path | str,
    *,
    places: Sequence[str] = (),
    all_places: bool = False,
    format: str = "png",
    force: bool = False,
) -> list[Path]:
    """Draw figures into the folder `out`, as "png", "svg" or "pdf". Gives the files' paths.

    Parameters
    ----------
    run
        A run, or its folder.
    out
        The folder for the figures.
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
    >>> paths = srbmodel.write_figures(srbmodel.world("births"), "figures", places=["India"])
    """
    from srbmodel.report import catalogue
    from srbmodel.report.sheet import FORMATS

    format, out = format.lower().lstrip("."), Path(out)
    if format not in FORMATS:
        raise InputError(f"'{format}' is no figure format; use {', '.join(FORMATS)}")
    if places and all_places:
        raise InputError("name some places or ask for all of them, but not both")
    if out.exists() and not out.is_dir():
        raise InputError("is not a folder; name a folder for the figures", file=out)
    results = Results(open_run(run))
    named = [results.find(place) for place in ([places] if isinstance(places, str) else places)]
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
