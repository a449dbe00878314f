"""The flags of every command that reads a file."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the file")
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
    try:
        return ReadOptions(columns=columns, **given)
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).replace("_", "-")
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(f"--{flag} '{first['input']}': {cause}") from None


def with_reading_flags(*, ratios: bool = False) -> Callable[[Command], Command]:
    """Replace a command's `options` parameter by flags, and hand it their `ReadOptions`."""
    flags = _FLAGS | (_RATIO_FLAGS if ratios else {})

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
