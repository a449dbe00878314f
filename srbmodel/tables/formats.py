"""From a file in any format to its table's headings and cells."""

import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from srbmodel.core.config.reading import ReadOptions
from srbmodel.core.frames import frame_at
from srbmodel.tables import workbook
from srbmodel.tables.columns import Vocabulary
from srbmodel.tables.cubes import read_cube
from srbmodel.tables.decoding import decode, read_bytes
from srbmodel.tables.delimited import split_rows
from srbmodel.tables.frames import read_frame
from srbmodel.tables.layout import Layout, find_table
from srbmodel.tables.packed import unpack
from srbmodel.tables.statistical_files import Columns, program_of, read_statistical_file
from srbmodel.tables.words import sex_of

logger = logging.getLogger(__name__)

_OTHER_ALPHABETS = ("cp1251", "cp1253", "cp1256", "gbk", "cp932", "cp949")


def read_layout(
    path: Path,
    options: ReadOptions,
    vocabulary: Vocabulary,
    holds: Sequence[str],
    only: Sequence[str] | None,
    labelled: Collection[str] | None,
) -> Layout:
    """A file's content tells its format, and only an old Stata file needs its name."""

    def columns(names: Collection[str] | None) -> Columns:
        def positions(headings: list[str]) -> list[int]:
            if names is None:
                return list(range(len(headings)))
            return sorted({at for name in names for at in vocabulary.positions(name, headings)})

        return positions

    def keep(headings: list[str]) -> list[int]:
        return columns(only)(headings) or list(range(len(headings)))

    if (frame := frame_at(path)) is not None:
        return read_frame(frame, path, keep)
    # These are not loaded whole, so they have no limit on size.
    if program := program_of(path.name):
        return read_statistical_file(path, program, None, options.encoding, keep, columns(labelled))
    content, name, chosen = unpack(read_bytes(path), path, options.sheet)
    if program := program_of(name, content):
        encoding = options.encoding
        return read_statistical_file(path, program, content, encoding, keep, columns(labelled))
    delimiter, assumed = None, False
    if workbook.is_workbook(content):
        sheet = None if chosen else options.sheet
        rows = workbook.sheet_rows(content, path, sheet, vocabulary, holds)
    else:
        text, assumed = decode(content, path, options.encoding)
        if assumed and (page := _page_of_known_words(content, vocabulary)):
            logger.info("%s: its words show that it is in the code page %s.", path, page)
            text, assumed = decode(content, path, page)
        if cube := read_cube(text, path, vocabulary):
            return replace(cube, assumed_encoding=assumed)
        rows, delimiter = split_rows(text, path, options.delimiter, vocabulary)
    kept = keep if only else None
    layout = find_table(rows, path, options.header_row, vocabulary, delimiter, kept)
    return replace(layout, delimiter=delimiter, assumed_encoding=assumed)


def _page_of_known_words(content: bytes, vocabulary: Vocabulary) -> str | None:
    """The code page in which the file starts with several headings or labels that we know."""
    for page in _OTHER_ALPHABETS:
        cells = set(re.split(r'[,;\t\r\n"\[]', content[:3000].decode(page, "replace")))
        foreign = [cell for cell in cells if not re.search("[a-zA-Z]", cell) and cell.strip()]
        if sum(bool(vocabulary.knows(cell) or sex_of(cell)) for cell in foreign) >= 2:
            return page
    return None
