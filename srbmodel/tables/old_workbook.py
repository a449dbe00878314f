"""The sheets of an xls workbook, with as much of openpyxl's interface as we use."""

import io
from collections.abc import Iterator
from typing import Any

import xlrd


class OldSheet:
    def __init__(self, sheet: Any) -> None:
        self._sheet = sheet
        self.title = sheet.name
        self.sheet_state = "hidden" if sheet.visibility else "visible"
        # The column, and the first and last row, each counted from 1.
        self.merged = [(left + 1, top + 1, end) for top, end, left, _ in sheet.merged_cells]

    def reset_dimensions(self) -> None:
        """xlrd finds a sheet's size for itself."""

    def iter_rows(self, *, values_only: bool) -> Iterator[list[Any]]:
        return (list(map(self._value, row)) for row in self._sheet.get_rows())

    def _value(self, cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, self._sheet.book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value


def old_sheets(content: bytes) -> list[OldSheet]:
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    return list(map(OldSheet, book.sheets()))
