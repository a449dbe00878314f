"""What the commands share: flags, notes on standard error, and how they end."""

import functools
import inspect
import logging
import re
import sys
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srbmodel.core.errors import InputError, Routine

if TYPE_CHECKING:
    import pandas as pd

    from srbmodel.core.config import ReadOptions
    from srbmodel.runs.run import Run


NOT_CONVERGED = 3

Out = Annotated[Path, typer.Option(help="The run folder to write.", show_default=False)]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there already.")]
EngineName = Annotated[
    str | None, typer.Option("--engine", help="auto (CmdStan if installed), cmdstan or stanli.")
]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same results.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Also print the notes that do not change the answer.")
]
DataDir = Annotated[
    Path | None, typer.Option(help="A local copy of the open sources, instead of downloading.")
]


def _summary(run: "Run") -> str:
    try:
        from srbmodel.api.results import summary_of

        return summary_of(run)
    except Exception as error:  # The run is written all the same, and the exit status must say so.
        return f"The run is kept, but it could not be summed up: {error!r}"


def print_answer(run: "Run") -> None:
    print(_summary(run), end="\n\n", flush=True)


def announce(*runs: "Run", is_answered: bool = False) -> None:
    """Say where each run is and what it found. Exit with status 3 if one has not converged."""
    for number, run in enumerate(runs):
        print("\n" * bool(number) + str(run) + ("" if is_answered else f"\n\n{_summary(run)}"))
    failed = [run for run in runs if not run.converged]
    for run in failed:
        advice = f"To sample on: srbmodel continue {run.path} --out {run.path} --force"
        can_help = any("effective particles" not in problem for problem in run.info["problems"])
        advice = advice if can_help and "refit_of" not in run.info else ""
        print(f"Warning: {run.path} has not converged. {advice}", file=sys.stderr)
    if failed:
        raise typer.Exit(NOT_CONVERGED)


def parse_pairs(pairs: list[str] | None, flag: str, example: str) -> dict[str, list[str]]:
    """Each name, with all the values given for it."""
    parsed: dict[str, list[str]] = {}
    for pair in pairs or ():
        name, _, value = (part.strip() for part in pair.partition("="))
        if not name or not value:
            raise InputError(f"{flag} '{pair}' should read NAME=VALUE, as in {example}")
        parsed.setdefault(name, []).append(value)
    return parsed


def parse_priors(pairs: list[str] | None) -> dict[str, Any]:
    """Each value is a number, or a prior as a config writes it: {mean = 1.05, sd = 0.01}."""
    priors = {}
    for name, values in parse_pairs(pairs, "--prior", "rho=0.9").items():
        if len(values) > 1:
            raise InputError(f"--prior names '{name}' twice")
        try:
            is_table = values[0].startswith("{")
            priors[name] = tomllib.loads(f"x={values[0]}")["x"] if is_table else float(values[0])
        except ValueError:
            raise InputError(
                f"--prior '{name}={values[0]}' needs a number with a decimal point, or a prior "
                "such as {mean=1.05,sd=0.01}"
            ) from None
    return priors


# What these say below a warning is bookkeeping or progress, which no answer depends on.
_BOOKKEEPING = ("srbmodel.tables.account", "srbmodel.inference.parallel")


class _Notes(logging.Handler):
    is_brief = False

    # Looks standard error up each time, because a progress bar replaces it while it runs.
    def emit(self, record: logging.LogRecord) -> None:
        is_routine = any(isinstance(part, Routine) for part in (record.msg, *(record.args or ())))
        is_routine |= record.name in _BOOKKEEPING and record.levelno < logging.WARNING
        if not (self.is_brief and is_routine):
            print(record.getMessage(), file=sys.stderr)


_HANDLER = _Notes()


@contextmanager
def printing_notes() -> Iterator[None]:
    notes = logging.getLogger("srbmodel")
    notes.addHandler(_HANDLER)
    notes.setLevel(logging.INFO)
    try:
        yield
    finally:
        notes.removeHandler(_HANDLER)
        _HANDLER.is_brief = False


def be_brief(unless: bool) -> None:
    """For the rest of this command, keep back the notes that do not change the answer."""
    _HANDLER.is_brief = not unless


log = logging.getLogger(__name__)
PANEL = "Hand over"

StoredRun = Annotated[Path, typer.Argument(help="A run folder.", show_default=False)]
CsvOut = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write CSV here, not to standard output.")
]
GROUP_EXAMPLE = "Caucasus=ARM,AZE,GEO"
BirthsRun = Annotated[
    Path | None, typer.Argument(help="A births run; by default, the world fit in the package.")
]
MortalityRun = Annotated[Path | None, typer.Argument(help="A mortality run; by default, likewise.")]
GroupPairs = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=PLACES", help=f"A group, as in {GROUP_EXAMPLE}. Repeatable."),
]
GroupsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table with the columns group and place.")
]
Periods = Annotated[
    list[str] | None,
    typer.Option(metavar="FROM-TO", help="As in 2010-2014. Repeatable. By default, each year."),
]
Scenario = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="For births: S1, S2 or S3, instead of the main tables."),
]


def grouped(pairs: list[str] | None, run: "Run") -> dict[str, list[str]]:
    """The members of each --group."""
    from srbmodel.runs.selection import RunPlaces

    known = RunPlaces(run.inputs.places)
    return {
        name: [member for members in lists for member in known.split(members)]
        for name, lists in parse_pairs(pairs, "--group", GROUP_EXAMPLE).items()
    }


def deliver(table: "pd.DataFrame", out: Path | None, *, force: bool) -> None:
    from srbmodel.core.files import write_csv, writing

    if out is None:
        write_csv(table, sys.stdout)
        return
    with writing(out, force=force) as path:
        write_csv(table, path)
    log.info("Wrote %s.", out)


def finish(*runs: "Run") -> None:
    """Say if a run is simulated, and exit with status 3 if one has not converged."""
    from srbmodel.runs.run import cautions

    for caution in dict.fromkeys(caution for run in runs for caution in cautions(run)):
        log.warning("%s", caution)
    if not all(run.converged for run in runs):
        raise typer.Exit(NOT_CONVERGED)


Command = Callable[..., None]

_FLAGS: dict[str, tuple[Any, str, str]] = {
    "encoding": (str, "NAME", "The code page of a file that is not Unicode, such as cp1250."),
    "delimiter": (str, "MARK", "What separates cells: one character, tab or space."),
    "decimal": (str, "MARK", "The decimal mark: . or ,"),
    "sheet": (str, "NAME", "A workbook's sheet, by name or by position from 1."),
    "header_row": (int, "ROW", "The row that holds the column names, counted from 1."),
    "column": (list[str], "OURS=YOURS", "A column's heading, as in males=Garçons. Repeatable."),
}
_ROW_FLAGS: dict[str, tuple[Any, str, str]] = {
    "kind": (str, "NAME", "What the file counts, if it does not say: births, children, mortality."),
    "place": (str, "NAME", "The place, if the file has no column for it."),
    "year": (str, "YEAR", "The year or period, if the file has no column for it."),
    "age": (str, "AGE", "infant, child or under5; or the ages of children, such as 0-6."),
    "where": (
        list[str],
        "COLUMN=VALUE",
        "Keep only these rows; also with !=, <, <=, >, >=. Repeatable.",
    ),
    "sum_over": (list[str], "COLUMN", "Its labels are parts: add their counts. Repeatable."),
    "code": (
        list[str],
        "MEANING=LABEL",
        "The file's label for male, female, total, part, unknown, alive or dead. Repeatable.",
    ),
    "ignore": (list[str], "COLUMN", "Do not interpret this column. Repeatable."),
    "counts_unit": (str, "UNIT", "units or thousands: what the counts by sex are in."),
    "one_row_a_birth": (bool, "", "Count each row as one birth."),
}
_BY_FLAG = {"by": (list[str], "COLUMN", "Keep this column's labels apart, as groups. Repeatable.")}
_RATIO_FLAGS: dict[str, tuple[Any, str, str]] = {
    "scale": (
        str,
        "SCALE",
        "How ratios are written: males_per_female, males_per_100_females, "
        "females_per_1000_males, and the like.",
    ),
    "births_unit": (str, "UNIT", "births or thousands: what a table of total births is in."),
    "interval_level": (float, "LEVEL", "The level of the file's intervals, if not 0.95."),
}


def _parameter(name: str, kind: Any, metavar: str, text: str) -> inspect.Parameter:
    flag = f"--{name.replace('_', '-')}"
    option = typer.Option(
        flag, metavar=metavar or None, help=text, rich_help_panel="Reading the file"
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


def _conditions(texts: Sequence[str]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for text in texts:
        found = re.fullmatch(r"(?s)([^!<>=]+)([!<>]?=|[<>])(?!=)(.*)", text)
        if not found or not found[1].strip():
            raise InputError(f"--where '{text}' should read COLUMN=VALUE, or have !=, <, <=, >, >=")
        name = found[1].strip() + ("" if found[2] == "=" else found[2])
        where.setdefault(name, []).append(found[3].strip())
    return where


def _options(given: dict[str, Any]) -> "ReadOptions":
    from pydantic import ValidationError

    from srbmodel.core.config import ReadOptions

    columns = {}
    for pair in given.pop("column") or ():
        name, _, heading = pair.partition("=")
        if not name.strip() or not heading.strip():
            raise InputError(f"--column '{pair}' should read OURS=YOURS, as in males=Boys")
        columns[name.strip().lower()] = heading.strip()
    given["where"] = _conditions(given.get("where") or ())
    given["codes"] = {}
    for pair in given.pop("code", None) or ():
        meaning, equals, label = pair.partition("=")
        if not equals:
            raise InputError(f"--code '{pair}' should read MEANING=LABEL, as in male=1")
        given["codes"].setdefault(meaning.strip(), []).append(label.strip())
    try:
        stated = {name: value for name, value in given.items() if value is not None}
        return ReadOptions(columns=columns, **stated)
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).replace("_", "-").replace("codes", "code")
        cause = first["msg"].removeprefix("Value error, ")
        shown = "" if flag == "where" else f" '{first['input']}'"
        raise InputError(f"--{flag}{shown}: {cause}") from None


def with_reading_flags(
    *, ratios: bool = False, rows: bool = True, by: bool = False
) -> Callable[[Command], Command]:
    """Replace a command's `options` parameter by flags, and hand it their `ReadOptions`.

    `rows` adds the flags for tables of births or deaths.
    """
    flags = _FLAGS | (_ROW_FLAGS if rows else {}) | (_BY_FLAG if by else {})
    flags |= _RATIO_FLAGS if ratios else {}

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters
        added = {name: flag for name, flag in flags.items() if name not in own}

        @functools.wraps(command)
        def flagged(**arguments: Any) -> None:
            options = _options({name: arguments.pop(name) for name in added})
            command(**arguments, options=options)

        parameters = [parameter for name, parameter in own.items() if name != "options"]
        parameters += [_parameter(name, *flag) for name, flag in added.items()]
        flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return flagged

    return decorate
