"""A run's results as an xlsx workbook: a sheet of notes, then a sheet for each table."""

import logging
import math
import tempfile
import textwrap
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from srbmodel.runs.display import title
from srbmodel.runs.run import Run
from srbmodel.runs.statements import cautions
from srbmodel.runs.workbook_notes import Lines, notes, sheet_descriptions

log = logging.getLogger(__name__)

ROWS_PER_SHEET = 1_048_575
_LONGEST_TEXT = 32_767
_WIDEST_COLUMN = 65
_LABEL_WIDTH, _NOTE_WIDTH, _LINE_HEIGHT = 20, 110, 15
_BLUE, _RED = "#1F3864", "#C00000"
_HEADING = {"bold": True, "color": "white", "bg_color": _BLUE}
_NUMBERS, _TEXT = {"align": "right"}, {"align": "left", "indent": 1}

_SUMMARY = ("median", "lower", "upper")
# Without a format, LibreOffice may show a truth value as 0 or 1.
_TRUTH = '"TRUE";"TRUE";"FALSE"'
_COUNT, _RATE, _RATIO = "#,##0", "#,##0.00", "0.000"
# How a number is shown, by the first that applies: its row's quantity, its table, its column.
_QUANTITY_FORMATS = {
    "excess_female_deaths": _COUNT,
    "excess_female_mortality": _RATE,
    "expected_female_mortality": _RATE,
}
_TABLE_FORMATS = {
    "missing_births": _COUNT,
    "projections": _COUNT,
    "shares": _COUNT,
    "rates": _RATE,
    "aggregate_rates": _RATE,
    "parameters": "0.0000",
}
_COLUMN_FORMATS = {
    **dict.fromkeys(("data_share", "covered_share", "split_share", "share_of_births"), "0.0%"),
    **dict.fromkeys(("share", "share_lower", "share_upper"), "0.0%"),
    **dict.fromkeys(("ess_bulk", "ess_tail"), _COUNT),
    **{f"{year}{bound}": "0" for year in ("start", "end") for bound in ("", "_lower", "_upper")},
}


def write_workbook(run: Run, path: Path) -> None:
    tables = {name: run.tables[name] for name in sheet_descriptions(run)}
    sheets = {name: _sheet_names(name, len(table)) for name, table in tables.items()}
    columns = {column for table in tables.values() for column in table}
    with tempfile.TemporaryDirectory() as scratch:
        book = _Book(path, scratch, run)
        book.add_notes(notes(run, sheets, columns))
        for name, table in tables.items():
            if len(sheets[name]) > 1:
                log.warning("%s is too long for one sheet, so it has %d.", name, len(sheets[name]))
            for part, sheet in enumerate(sheets[name]):
                book.add_table(sheet, name, table.iloc[part * ROWS_PER_SHEET :][:ROWS_PER_SHEET])
        book.close()


def _sheet_names(table: str, rows: int) -> list[str]:
    return [table, *(f"{table} ({n + 1})" for n in range(1, math.ceil(rows / ROWS_PER_SHEET)))]


class _Book:
    def __init__(self, path: Path, scratch: str, run: Run) -> None:
        # Rows go straight to disk, so each sheet must be written from the top down.
        options = {"constant_memory": True, "tmpdir": scratch, "nan_inf_to_errors": True}
        self._book = xlsxwriter.Workbook(path, options)
        self._title, self._cautions = title(run), cautions(run)
        self._style = cache(lambda **properties: self._book.add_format(properties))

    def close(self) -> None:
        try:
            self._book.close()
        except FileCreateError as error:
            raise OSError(str(error)) from None

    def add_notes(self, sections: dict[str, Lines]) -> None:
        sheet = self._add_sheet("notes")
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, _LABEL_WIDTH)
        sheet.set_column(1, 1, _NOTE_WIDTH)
        sheet.set_row(0, 24)
        _write_text(sheet, 0, 0, self._title, self._style(bold=True, font_size=15, color=_BLUE))
        row = 1
        for caution in self._cautions:
            self._add_line(sheet, row, "Warning", caution, bold=True, color=_RED)
            row += 1
        for heading, lines in sections.items():
            if lines:
                sheet.write_row(row + 1, 0, [heading, ""], self._style(**_HEADING))
                for position, line in enumerate(lines, start=row + 2):
                    self._add_line(sheet, position, *line)
                row += len(lines) + 2

    def _add_line(self, sheet: Any, row: int, label: str, text: str, **font: Any) -> None:
        lines = sum(len(textwrap.wrap(part, _NOTE_WIDTH)) for part in text.splitlines())
        sheet.set_row(row, _LINE_HEIGHT * lines + 3)
        _write_text(sheet, row, 0, label, self._style(valign="top", **font | {"bold": True}))
        _write_text(sheet, row, 1, text, self._style(valign="top", text_wrap=True, **font))

    def add_table(self, name: str, kind: str, table: pd.DataFrame) -> None:
        sheet = self._add_sheet(name)
        sheet.freeze_panes(1, 2 if "name" in table else 1)
        sheet.repeat_rows(0)
        # The filter buttons then sit below the headings, not over them.
        sheet.set_row(0, 2 * _LINE_HEIGHT)
        sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
        columns = []
        for position, (heading, values) in enumerate(table.items()):
            align = _NUMBERS if values.dtype.kind in "if" else _TEXT
            sheet.set_column(position, position, _width(heading, values), self._style(**align))
            sheet.write_string(0, position, heading, self._style(**_HEADING, **align, valign="top"))
            write = _writer(sheet, values)
            cells = values.astype(object).where(values.notna() & (values != ""), None).tolist()
            columns.append((position, write, cells, self._number_styles(kind, table, heading)))
        for row in range(len(table)):
            for position, write, cells, styles in columns:
                if cells[row] is not None:
                    write(row + 1, position, cells[row], styles[row])

    def _number_styles(self, kind: str, table: pd.DataFrame, column: str) -> list[Any]:
        if table[column].dtype.kind == "b":
            return [self._style(num_format=_TRUTH, **_TEXT)] * len(table)
        if table[column].dtype.kind != "f" and column not in _SUMMARY:
            return [None] * len(table)
        formats = [_COLUMN_FORMATS.get(column, _RATIO)] * len(table)
        if column in _SUMMARY:
            usual = _TABLE_FORMATS.get(kind, _RATIO)
            quantities = table["quantity"].tolist() if "quantity" in table else [""] * len(table)
            formats = [_QUANTITY_FORMATS.get(quantity, usual) for quantity in quantities]
        styles = {shown: self._style(num_format=shown, **_NUMBERS) for shown in set(formats)}
        return [styles[shown] for shown in formats]

    def _add_sheet(self, name: str) -> Any:
        sheet = self._book.add_worksheet(name)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&RPage &P of &N")
        if self._cautions:
            sheet.set_tab_color(_RED)
            brief = (caution.partition(":")[0] for caution in self._cautions)
            sheet.set_header(f"&C&B{'; '.join(brief)}")
        return sheet


def _writer(sheet: Any, values: pd.Series) -> Any:
    if values.dtype.kind == "b":
        return sheet.write_boolean
    if values.dtype.kind in "if":
        return sheet.write_number
    if all(_is_plain(text) for text in values.unique()):
        return sheet.write_string
    return lambda *cell: _write_text(sheet, *cell)


def _is_plain(text: str) -> bool:
    return len(text) <= _LONGEST_TEXT and not (text.startswith("<r>") and text.endswith("</r>"))


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    """Text as it stands: never a formula, a link or markup."""
    if len(text) > _LONGEST_TEXT:
        log.warning("Row %d of %s has a text too long for a cell; it is cut.", row + 1, sheet.name)
        text = text[:_LONGEST_TEXT]
    if _is_plain(text):
        sheet.write_string(row, column, text, style)
    else:
        # XlsxWriter takes such a string for its own markup, unless it comes in pieces.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])


def _width(heading: str, values: pd.Series) -> float:
    if values.dtype.kind == "f":
        longest = len(f"{values.abs().max():,.0f}") + 5
    else:
        longest = max((len(str(value)) for value in values.unique()), default=0)
    return min(max(len(heading) + 3, longest + 4), _WIDEST_COLUMN)
