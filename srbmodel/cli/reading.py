"""The flags of every command that reads a file."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from srbmodel.cli.pairs import parse_pairs
from srbmodel.core.errors import InputError

if TYPE_CHECKING:
    from srbmodel.core.config.reading import ReadOptions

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
    "place": (str, "NAME", "The place, if the file has no column for it."),
    "year": (str, "YEAR", "The year or period, if the file has no column for it."),
    "age": (str, "AGE", "infant, child or under5, if the file has no column for it."),
    "where": (list[str], "COLUMN=VALUE", "Keep only these rows. Repeatable."),
    "sum_over": (list[str], "COLUMN", "Its labels are parts: add their counts. Repeatable."),
    "code": (
        list[str],
        "MEANING=LABEL",
        "The file's label for male, female, total, part, unknown, alive or dead. Repeatable.",
    ),
    "ignore": (list[str], "COLUMN", "Do not interpret this column. Repeatable."),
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


def _options(given: dict[str, Any]) -> "ReadOptions":
    from pydantic import ValidationError

    from srbmodel.core.config.reading import ReadOptions

    columns = {}
    for pair in given.pop("column") or ():
        name, _, heading = pair.partition("=")
        if not name.strip() or not heading.strip():
            raise InputError(f"--column '{pair}' should read OURS=YOURS, as in males=Boys")
        columns[name.strip().lower()] = heading.strip()
    given["where"] = parse_pairs(given.get("where"), "--where", "outcome=live")
    given["codes"] = parse_pairs(given.pop("code", None), "--code", "male=1")
    try:
        stated = {name: value for name, value in given.items() if value is not None}
        return ReadOptions(columns=columns, **stated)
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).replace("_", "-").replace("codes", "code")
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(f"--{flag} '{first['input']}': {cause}") from None


def with_reading_flags(
    *, ratios: bool = False, rows: bool = True, by: bool = False
) -> Callable[[Command], Command]:
    """Replace a command's `options` parameter by flags, and hand it their `ReadOptions`.

    `rows` adds the flags for tables of births or deaths.
    """
    flags = _FLAGS | (_ROW_FLAGS if rows else {}) | (_BY_FLAG if by else {})
    flags |= _RATIO_FLAGS if ratios else {}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def flagged(**arguments: Any) -> None:
            options = _options({name: arguments.pop(name) for name in flags})
            command(**arguments, options=options)

        own = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in own if parameter.name != "options"]
        parameters += [_parameter(name, *flag) for name, flag in flags.items()]
        flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        flagged.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return flagged

    return decorate
