"""A run's results as an xlsx workbook: a sheet of notes, then a sheet for each table."""

import logging
import math
import tempfile
import textwrap
from functools import cache
from pathlib import Path, PurePath
from typing import Any

import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from srbmodel.core.registry import model_of
from srbmodel.runs import run as statements
from srbmodel.runs.run import Run, cautions, convergence_statement, title

Lines = list[tuple[str, str]]
_MOST_FILES = 4
_PARAMETERS = "The model's hyperparameters, with their convergence diagnostics."
_DISAGREEMENTS = "Where a place's observations lie on one side of its estimate, or far from it."
_COLUMNS = {
    "age": "infant: under one year. child: ages 1-4. under5: under five years.",
    "group": "The group within the place. all: the sum of its groups.",
    "year_from": "With year_to, the calendar years of a row, both included.",
    "evidence": "data: the row lies within the years that have observations. extrapolated: there "
    "are observations, but of other years. prior: there are none, so the row shows only what the "
    "model assumes, and is no sign that the ratio is normal. A group has its best member's. "
    "not_assessed: no inflation was looked for, or no data could show one, so the row is empty.",
    "age_split": "What divides the ratio between infants and ages 1-4. data: observations of "
    "either age. extrapolated: those of other years. curve: the expected curves alone.",
    "split_share": "The share of a group's births in places with observations by age.",
    "data_share": "The share of a group's births in places that have observations.",
    "covered_share": "The share of a group's births in places whose total mortality is known.",
    "lacks_data_for": "Places at risk whose data can neither show nor rule out an inflation.",
    "reported": "Whether the place is named as inflated. Unless the table has probability_begun, "
    "the estimates and missing births show only these inflations.",
    "probability_begun": "The probability of an inflation that had begun by the place's last "
    "observation. The estimates and missing births count it by this probability.",
    "at_risk": "Whether the place is listed as at risk. Others have a lower prior probability.",
    "share_not_named": "The share of the missing births' mean that comes from places which are "
    "not named as inflated.",
    "against_data": "How the place's own observations disagree with its estimate, if they do.",
    "natural": "With natural_lower and natural_upper, the ratio without any inflation.",
    "direct": "The girls missing in the observed years if the place's main source "
    "(direct_source) is right, or the next best in years that it lacks, and if its region's norm "
    "is its natural level.",
    "inherited": "Whether the draws are a wider fit's or the user's prior's, not this fit's own.",
    "rhat": "Agreement between the sampler's chains, which should be close to 1.",
    "converged": "Whether the whole fit passed its convergence checks.",
}
_SCENARIOS = (
    "strong_evidence_only (S1): only inflations with strong evidence. inflation_by_probability "
    "(S2): other places at risk have one with its estimated probability. inflation_certain (S3): "
    "every place at risk has one."
)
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


def sheet_descriptions(run: Run) -> dict[str, str]:
    """The run's tables that get a sheet, each with what it holds."""
    tables = {
        **model_of(run).wording.tables,
        "disagreements": _DISAGREEMENTS,
        "parameters": _PARAMETERS,
    }
    return {name: text for name, text in tables.items() if name in run.tables}


def notes(run: Run, sheets: dict[str, list[str]], columns: set[str]) -> dict[str, Lines]:
    """Labelled lines by section. `sheets` names the sheets that hold each table."""
    meanings = _COLUMNS | ({"scenario": _SCENARIOS} if "projections" in sheets else {})
    interval = (
        f"The bounds of the equal-tailed {100 * run.level:g}% credible interval around the "
        "posterior median."
    )
    scenario = [("Scenario", text) for text in statements.scenario_statements(run)]
    return {
        "About these estimates": [
            ("Method", model_of(run).wording.method),
            *scenario,
            ("Convergence", convergence_statement(run)),
            ("Origin", statements.origin(run)),
        ],
        "Sheets and units": [_sheet_line(run, table, names) for table, names in sheets.items()],
        "Columns": [
            ("lower, upper", interval),
            *((name, meaning) for name, meaning in meanings.items() if name in columns),
        ],
        "Notes on the fit": [("", note) for note in run.info["notes"]],
        "Notes on the data": [("", note) for note in run.info["input_notes"]],
        "Sources and terms": _sources(run),
    }


def _sheet_line(run: Run, table: str, names: list[str]) -> tuple[str, str]:
    continued = (
        f" Too long for one sheet: continued in {', '.join(names[1:])}." if names[1:] else ""
    )
    return table, sheet_descriptions(run)[table] + continued


def _sources(run: Run) -> Lines:
    """A line for each credit, with its files."""
    files: dict[str, list[str]] = {}
    for file in run.inputs.files:
        parts = [f"{file.credit.rstrip('.')}." if file.credit else "", file.terms, file.page]
        text = " ".join(filter(None, parts)) or "Supplied for this run; no terms are recorded."
        files.setdefault(text, []).append(PurePath(file.name).name)
    return [("", f"{text}\n{_file_names(names)}") for text, names in files.items()]


def _file_names(names: list[str]) -> str:
    return f"Read from {', '.join(names) if len(names) <= _MOST_FILES else f'{len(names)} files'}."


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
            raise error.args[0] from None  # The OSError itself.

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
