"""How to read a file, where the file itself does not settle it."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator

from srbmodel.core.config.base import Section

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
    columns: dict[str, str] = Field(default_factory=dict)
    """Our column names, each with the heading that the file gives it."""
    place: str | None = Field(default=None, coerce_numbers_to_str=True)
    """The place, if the file has no column for it."""
    year: str | None = Field(default=None, coerce_numbers_to_str=True)
    """The year or period, if the file has no column for it."""
    age: str | None = Field(default=None, coerce_numbers_to_str=True)
    """For mortality: "infant", "child" or "under5", if the file has no column for it."""
    where: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Headings, each with the value or values of the rows to keep."""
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
