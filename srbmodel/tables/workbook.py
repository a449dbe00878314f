"""From an xlsx or xls workbook to rows of cells."""

import datetime
import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from srbmodel.core.errors import InputError, Mendable
from srbmodel.tables import limits
from srbmodel.tables.columns import Vocabulary
from srbmodel.tables.layout import SAMPLE_ROWS, Row, header_score
from srbmodel.tables.numbers import unambiguous

logger = logging.getLogger(__name__)

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheet_rows(
    content: bytes, path: Path, sheet: str | None, vocabulary: Vocabulary, holds: Sequence[str]
) -> Iterator[Row]:
    """The rows of the named sheet, or else of the only one with a table."""
    try:
        if content.startswith(b"PK"):
            rows, merged = _new_sheet(content, path, sheet, vocabulary, holds)
        else:
            from srbmodel.tables.old_workbook import old_sheets

            chosen = _choose(old_sheets(content), path, sheet, vocabulary, holds)
            rows, merged = list(_rows(chosen, path)), chosen.merged
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere inside openpyxl or xlrd
        raise InputError(
            "is not an xlsx or xls workbook that can be opened; save it again as xlsx or CSV",
            file=path,
        ) from error
    for column, first, last in merged:
        _fill_down(rows, column, first, last)
    return iter(rows)


def _new_sheet(
    content: bytes, path: Path, sheet: str | None, vocabulary: Vocabulary, holds: Sequence[str]
) -> tuple[list[Row], list[tuple[int, int, int]]]:
    """An xlsx sheet's rows, and the column and the first and last row of its merged cells."""
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > limits.MAX_BYTES:
        raise InputError(f"unpacks to over {limits.MAX_BYTES / 1e6:g} MB, the limit", file=path)
    with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        chosen = _choose(book.worksheets, path, sheet, vocabulary, holds)
        rows = list(_rows(chosen, path))
    source = archive.read(chosen._worksheet_path)
    if formula := _UNCALCULATED.search(source):
        raise InputError(
            f"cell {formula[1].decode()} holds a formula without its result; "
            "open the workbook in a spreadsheet program and save it",
            file=path,
        )
    areas = [openpyxl.utils.range_boundaries(area.decode()) for area in _MERGED.findall(source)]
    return rows, [(column, first, last) for column, first, _, last in areas]


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return unambiguous(value)
    return str(value.date() if isinstance(value, datetime.datetime) else value)


def _rows(sheet: Any, path: Path) -> Iterator[Row]:
    # Some programs state a wrong size, which would cut rows off.
    sheet.reset_dimensions()
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells += len(values) + 1
        if cells > limits.MAX_VALUES:
            raise InputError(f"has over {limits.MAX_VALUES:,} cells, the limit", file=path)
        yield number, [_text(value) for value in values]


def _fill_down(rows: list[Row], column: int, first: int, last: int) -> None:
    """A label merged over several rows belongs to each of them."""
    merged = [cells for _, cells in rows[first - 1 : last]]
    for cells in merged:
        cells.extend([""] * (column - len(cells)))
        cells[column - 1] = merged[0][column - 1]


def _choose(
    sheets: list[Any], path: Path, wanted: str | None, vocabulary: Vocabulary, holds: Sequence[str]
) -> Any:
    if wanted is not None:
        by_name = {str(position): sheet for position, sheet in enumerate(sheets, start=1)}
        by_name |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
        if wanted.strip().casefold() not in by_name:
            raise InputError(f"has no sheet '{wanted}', only {_titles(sheets)}", file=path)
        return by_name[wanted.strip().casefold()]

    def promise(sheet: Any) -> tuple[bool, bool, bool, bool]:
        sample = [cells for _, cells in islice(_rows(sheet, path), SAMPLE_ROWS)]
        headers = [cells for cells in sample if header_score(cells, vocabulary) >= 2]
        has_wanted = any(vocabulary.positions(name, row) for name in holds for row in headers)
        return has_wanted, bool(headers), any(map(any, sample)), sheet.sheet_state == "visible"

    if len(sheets) == 1:
        return sheets[0]
    promises = [promise(sheet) for sheet in sheets]
    best = [sheet for sheet, own in zip(sheets, promises, strict=True) if own == max(promises)]
    if len(best) > 1:
        cause = f"has several sheets ({_titles(best)}); choose one with `sheet` (--sheet)"
        raise Mendable(cause, ["--sheet", best[0].title], file=path)
    logger.info("%s: read the sheet '%s'.", path, best[0].title)
    return best[0]


def _titles(sheets: list[Any]) -> str:
    return ", ".join(f"'{sheet.title}'" for sheet in sheets)
