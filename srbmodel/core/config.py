"""The settings of a run, checked before any work starts."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from srbmodel.core.errors import InputError


class Section(BaseModel):
    """A table of a config. An unknown key is an error, so a typo cannot pass.

    The text under each key goes into the manual's reference.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _located(source: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Path:
    from srbmodel.core.inputs import (  # Late, since `stats` needs no pandas.
        FramePath,
        as_path,
        is_frame,
    )

    if is_frame(source) or isinstance(source, FramePath):
        return as_path(source, info.field_name or "")
    path, folder = check(source), (info.context or {}).get("folder")
    return path if folder is None else (folder / path.expanduser()).resolve()


ConfigPath = Annotated[Path, WrapValidator(_located)]
"""A path that, if relative, starts at the config file's folder. In Python, also a DataFrame."""


Scale = Literal[
    "males_per_female",
    "males_per_100_females",
    "males_per_1000_females",
    "females_per_male",
    "females_per_100_males",
    "females_per_1000_males",
]
_MEANINGS = ("male", "female", "total", "part", "unknown", "alive", "dead")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


class ReadOptions(Section):
    """Every option is detected when it is left out."""

    kind: Literal["births", "children", "mortality"] | None = None
    """What the table counts, if it does not say. Children are those counted in a census."""
    encoding: str | None = None
    """The code page of files that are not Unicode, such as "cp1250"."""
    delimiter: str | None = None
    """One character, or "tab" or "space"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other mark then separates thousands."""
    sheet: str | None = Field(default=None, coerce_numbers_to_str=True)
    """A workbook's sheet, by name or by position from 1."""
    header_row: int | None = Field(default=None, ge=1)
    """The row that holds the column names, counted from 1."""
    scale: Scale | None = None
    """How ratios are written."""
    interval_level: float | None = Field(default=None, ge=0.5, lt=1)
    """The level of intervals around ratios: 0.95, unless their heading gives another."""
    births_unit: Literal["births", "thousands"] | None = None
    """The unit of a table of total births."""
    counts_unit: Literal["units", "thousands"] | None = None
    """The unit of counts by sex."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Our column names, each with the heading that the file gives it."""
    place: str | None = Field(default=None, coerce_numbers_to_str=True)
    """The place, if the file has no column for it."""
    year: str | None = Field(default=None, coerce_numbers_to_str=True)
    """The year or period, if the file has no column for it."""
    age: str | None = Field(default=None, coerce_numbers_to_str=True)
    """For mortality, "infant", "child" or "under5"; for children, their ages, such as "0-6"."""
    where: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Headings, each with the value or values of the rows to keep. A heading may end in !=, <, <=,
    > or >=."""
    by: tuple[str, ...] = ()
    """Headings of the columns whose labels are groups, to be kept apart."""
    sum_over: tuple[str, ...] = ()
    """Headings of the columns whose labels are parts, to be added up."""
    codes: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """The file's labels for male, female, total, part or unknown; in surveys, alive and dead."""
    ignore: tuple[str, ...] = ()
    """Headings of the columns not to interpret."""
    one_row_a_birth: bool = False
    """Whether each row is one birth, although a column could be a count."""

    def changed(self, **changes: Any) -> Self:
        """A checked copy. None changes nothing."""
        given = {name: value for name, value in changes.items() if value is not None}
        return self.model_validate(self.model_dump(exclude_defaults=True) | given)

    def of_kind(self, kind: str | None) -> Self:
        if kind not in (None, "births", "children", "mortality"):
            raise InputError(f"the kind is 'births', 'children' or 'mortality', not '{kind}'")
        return self.changed(kind=kind)

    @property
    def model(self) -> str | None:
        """The model that the `kind` is for."""
        return "births" if self.kind == "children" else self.kind

    @property
    def conditions(self) -> list[tuple[str, str, tuple[str, ...]]]:
        """`where`, as each heading, its operator and its values."""
        found = []
        for name, values in self.where.items():
            heading = re.sub(r"(?:[!<>]?=|[<>])$", "", name)
            found.append((heading.strip(), name[len(heading) :] or "=", values))
        return found

    @field_validator("where")
    @classmethod
    def _known_operators(cls, where: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        for name in where:
            if not re.fullmatch(r"(?s).*[^\s=!<>~^*$|&:≠≤≥]\s*(?:[!<>]?=|[<>])?", name):
                raise ValueError(f"'{name}' is not a heading, with or without =, !=, <, <=, >, >=")
        return where

    @field_validator("by", "sum_over", "ignore", mode="before")
    @classmethod
    def _one_or_several(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names

    @field_validator("where", "codes", mode="before")
    @classmethod
    def _labels(cls, pairs: Any) -> Any:
        if not isinstance(pairs, dict):
            return pairs
        return {
            name: tuple(map(str, labels if isinstance(labels, list | tuple) else [labels]))
            for name, labels in pairs.items()
        }

    @field_validator("codes")
    @classmethod
    def _known_meanings(cls, codes: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        if strange := [meaning for meaning in codes if meaning not in _MEANINGS]:
            raise ValueError(f"takes {', '.join(_MEANINGS)}, not '{strange[0]}'")
        return codes

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, UnicodeError):
            raise ValueError(f"'{name}' is not an encoding; examples are cp1252 and gbk") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, name: str | None) -> str | None:
        mark = None if name is None else _DELIMITER_NAMES.get(name.lower(), name)
        if mark is not None and (len(mark) != 1 or mark in '"\r\n'):
            raise ValueError(f"{name!r} is not a delimiter; give one character, 'tab' or 'space'")
        return mark


class Sampling(Section):
    """How long and how carefully to sample."""

    method: Literal["auto", "nuts"] = "auto"
    """`auto` takes a quicker sampler of the same posterior where there is one."""
    chains: int = Field(4, ge=2, le=64)
    """Number of chains; convergence cannot be judged from one."""
    warmup: int = Field(140, ge=1)
    """Warm-up iterations per chain. Under 150, stanli keeps the metric found at the mode."""
    draws: int = Field(1000, ge=10)
    """Draws of the hyperparameters per chain."""
    place_draws: int = Field(500, ge=10)
    """How many of those, per chain, get a path for every place. Sets the size of the run."""
    target_accept: float = Field(0.9, gt=0, lt=1)
    """Stan's `adapt_delta`. Raise it if there are divergences."""
    max_depth: int = Field(10, ge=1, le=20)
    """Stan's `max_treedepth`."""
    extensions: int = Field(3, ge=0, le=6)
    """How often a stage that has not converged is run twice as long, or with smaller steps."""
    cores: int | None = Field(None, ge=1)
    """Chains to run at once; by default, one per core. It does not change the results."""


class PriorOverride(Section):
    """One prior: uniform between its bounds, unless more is given."""

    lower: float | None = None
    """The lower bound."""
    upper: float | None = None
    """The upper bound."""
    mean: float | None = None
    """With `sd`, a normal prior within the bounds."""
    sd: float | None = Field(None, gt=0)
    """The standard deviation of that normal prior."""
    shape: float | None = Field(None, gt=0)
    """With `rate`, a gamma prior on one over the parameter squared."""
    rate: float | None = Field(None, gt=0)
    """The rate of that gamma prior."""
    value: float | None = None
    """Fixes the parameter."""

    @model_validator(mode="after")
    def _one_distribution(self) -> Self:
        given = set(self.model_dump(exclude_none=True)) - {"lower", "upper"}
        if given not in (set(), {"mean", "sd"}, {"shape", "rate"}, {"value"}):
            raise ValueError(
                f"give `mean` with `sd`, `shape` with `rate`, or `value`, not {sorted(given)}"
            )
        return self


class Output(Section):
    """What is reported."""

    level: float = Field(0.95, gt=0, lt=1)
    """The probability within each equal-tailed interval."""
    figures: Literal["main", "all", "none"] = "main"
    """`main` draws the overviews and the most notable places; `all` draws every place."""


class RunConfig(Section):
    """A whole config."""

    model: str
    """`births` or `mortality`."""
    title: str = ""
    """The heading of the report."""
    simulated: bool = False
    """Makes every output say that the data are simulated."""
    seed: int = Field(1, ge=0)
    """The same seed, engine and versions give the same results."""
    engine: Literal["auto", "cmdstan", "stanli"] = "auto"
    """`auto` takes CmdStan if it is installed."""
    notes: tuple[str, ...] = ()
    """Sentences that go with the results, such as where a prior comes from."""
    sampling: Sampling = Sampling()
    priors: dict[str, PriorOverride] = Field(default_factory=dict)
    """Priors to override, by the parameter's name: `rho`, `omega`, `"omega[DHS]"`."""
    output: Output = Output()

    @property
    def prior_overrides(self) -> dict[str, dict[str, float]]:
        return {name: prior.model_dump(exclude_none=True) for name, prior in self.priors.items()}


class Preparation(Section):
    screen: bool = True
    """Set aside rows that the screening rules or the project's table of exclusions reject."""


class DataFiles(Preparation):
    observations: ConfigPath | None = None
    """Your table of observations. Its rows come before those of any open source."""
    places: ConfigPath | None = None
    """The places to estimate. Without it, they are the countries in the observations."""
    births: ConfigPath | None = None
    """Births by place and year, for missing births, deaths and aggregates."""
    exclusions: ConfigPath | None = None
    """Rows to leave out: `place, year_from, year_to, reason`, and optionally `series`."""
    all_countries: bool = False
    """Also estimate every country that has covariates but no observations."""
    reading: ReadOptions = ReadOptions()
    """How to read the table of observations, where the defaults do not do."""

    def _check_shared(self, sources: tuple[str, ...]) -> None:
        if self.observations is None and not sources:
            raise ValueError("name a file in `observations`, or open sources in `sources`")
        if len(set(sources)) < len(sources):
            raise ValueError(f"`sources` names a source twice: {list(sources)}")
        if self.all_countries and self.places is not None:
            raise ValueError("`all_countries` and `places` both choose the places; keep one")
