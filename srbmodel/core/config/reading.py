"""How to read a file, where the file itself does not settle it."""

from typing import Literal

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
