"""Where `srbmodel stats` gets its counts: from flags that take several values, or from a table."""

import functools
import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from srbmodel.cli.reading import Command, with_reading_flags
from srbmodel.core.errors import InputError

if TYPE_CHECKING:
    from srbmodel.classical import Sample
    from srbmodel.core.config.reading import ReadOptions

_LIST_FLAGS = ("--males", "--females", "--srb", "--births", "--labels")


class ListCommand(TyperCommand):
    """Reads `--males 1 2` as `--males 1 --males 2`, which is all that Typer knows."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        flag = ""
        for argument in args:
            if argument.startswith("--"):
                flag = argument.partition("=")[0]
            elif flag in _LIST_FLAGS and spread[-1] != flag:
                spread.append(flag)
            spread.append(argument)
        return super().parse_args(ctx, spread)


def _flag(metavar: str, text: str, **settings: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Counts", **settings)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(
            f"'{text}' is not a number: write no commas, and put spaces between groups"
        ) from None


def _numbers(metavar: str, text: str) -> Any:
    return _flag(metavar, text, parser=_number)


@dataclass(frozen=True, kw_only=True)
class Counts:
    """The command-line parameters that every question about samples shares."""

    file: Annotated[
        Path | None, typer.Argument(help="A table with males and females, or with sex and value.")
    ] = None
    males: Annotated[list[float] | None, _numbers("N...", "Male births of each group.")] = None
    females: Annotated[list[float] | None, _numbers("N...", "Female births of each group.")] = None
    srb: Annotated[list[float] | None, _numbers("RATIO...", "Or each ratio: 1.05 or 105.")] = None
    births: Annotated[list[float] | None, _numbers("N...", "The births behind each --srb.")] = None
    labels: Annotated[list[str] | None, _flag("NAME...", "The groups' names or years.")] = None
    by: Annotated[list[str] | None, _flag("COLUMN", "Group a table's rows. Repeatable.")] = None
    options: "ReadOptions"

    def __post_init__(self) -> None:
        ways = (self.file, self.males or self.females, self.srb or self.births)
        if sum(map(bool, ways)) != 1:
            raise InputError("give just one of: a table; --males and --females; --srb and --births")
        if self.file and self.labels:
            raise InputError("--labels is for counts in flags; a table's groups come from --by")
        if not self.file and (self.by or self.options.where):
            raise InputError("--by and --where need a table; name groups in flags with --labels")

    def samples(self) -> list["Sample"]:
        from srbmodel.api.stats import read_samples
        from srbmodel.classical import Sample

        if self.file:
            return read_samples(self.file, self.by or (), options=self.options)
        from_counts = bool(self.males or self.females)
        names = ["males", "females"] if from_counts else ["srb", "births"]
        values = {name: getattr(self, name) or [] for name in names}
        groups = len(values[names[0]])
        numbered = [str(number + 1) if groups > 1 else "" for number in range(groups)]
        for name, given in (values | {"labels": self.labels or numbered}).items():
            if len(given) != groups:
                raise InputError(
                    f"--{names[0]} has {groups} and --{name} has {len(given)} values; "
                    "give each of them one value for each group"
                )
        build = Sample if from_counts else Sample.from_ratio
        return list(map(build, *values.values(), self.labels or numbered))

    def strata(self, columns: list[str] | None) -> list[tuple["Sample", "Sample"]]:
        from srbmodel.api.stats import read_strata

        if self.file:
            if not columns or not self.by or len(self.by) > 1:
                raise InputError("give one --by column, with the two groups, and --strata")
            return read_strata(self.file, self.by[0], columns, options=self.options)
        if columns:
            raise InputError("--strata needs a table; in flags, each pair of values is a stratum")
        samples = self.samples()
        if len(samples) % 2:
            raise InputError(f"each stratum needs 2 groups, but there are {len(samples)} in all")
        return list(zip(samples[::2], samples[1::2], strict=True))


def with_counts(command: Command) -> Command:
    """Replace a command's first parameter by the parameters of `Counts`."""
    shared = inspect.signature(Counts).parameters
    _, *own = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def flagged(**arguments: Any) -> None:
        command(Counts(**{name: arguments.pop(name) for name in shared}), **arguments)

    flagged.__signature__ = inspect.Signature([*own, *shared.values()])  # type: ignore[attr-defined]
    return with_reading_flags()(flagged)
