"""Tables from workbooks."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

from hmmcr.data.parsing.header import TOP_ROWS, find_table, known_header, not_empty
from hmmcr.data.parsing.text_columns import CellTable, Row, cell_text
from hmmcr.data.read_options import ReadOptions
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.support.spelling import in_callers_words

ZIP_START = b"PK\x03\x04"  # .xlsx and .ods
OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"
SheetValues = list[list[Any]]


def is_workbook(content: bytes) -> bool:
    """Whether a file starts as a workbook does, whatever its name."""
    return content.startswith((ZIP_START, OLD_EXCEL_START))


def read_workbook(content: bytes, source: str, options: ReadOptions) -> CellTable:
    """The chosen sheet, else the only one with a known header, else the only one that is not empty."""
    sheets = load_sheets(content, source, options.sheet)
    filled = []
    with_header = []
    for name, sheet in sheets.items():
        top = [cells for _, cells in not_empty(sheet_rows(sheet[:TOP_ROWS]))]
        if top:
            filled.append(name)
        if known_header(top, options.columns) is not None:
            with_header.append(name)
    candidates = with_header or filled
    if not candidates:
        raise HmmcrError(f"{source}: is empty.")
    if len(candidates) > 1:
        remedy = in_callers_words(
            command="Choose one with --sheet NAME.",
            python="Save one by itself or, for a catalogue, choose it with hmmcr.read(..., sheet='NAME').",
        )
        raise HmmcrError(f"{source}: the sheets {listed(candidates)} all hold data. {remedy}")
    name = candidates[0]
    place = f"{source}, sheet {name}" if len(filled) > 1 else source
    return find_table(place, sheet_rows(sheets[name]), options.columns)


def sheet_rows(sheet: SheetValues) -> Iterator[Row]:
    """Each row as text, with the number that a spreadsheet shows beside it."""
    for number, values in enumerate(sheet, start=1):
        yield number, list(map(cell_text, values))


def load_sheets(content: bytes, source: str, wanted: str | None) -> dict[str, SheetValues]:
    """The values in the wanted sheet, or in every sheet, by name."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(ZIP_START):
            check_unpacked_size(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names if wanted is None else [sheet_named(book.sheet_names, wanted, source)]
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (HmmcrError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file can make the reader panic, which is no Exception
        raise HmmcrError(f"{source}: cannot be opened as a workbook: {error}.") from error


def sheet_named(names: Sequence[str], wanted: str, source: str) -> str:
    """The sheet that a user names, in any case, or else numbers from 1."""
    by_number = {str(number): name for number, name in enumerate(names, start=1)}
    by_name = {name.strip().lower(): name for name in names}
    sheet = (by_number | by_name).get(wanted.strip().lower())
    if sheet is None:
        raise unknown(source, "sheet", wanted, names)
    return sheet


# Lower than the limit for text, since the reader holds every cell of a sheet's rectangle, empty or not.
SHEET_CELLS = limits.HISTORY_CELLS // 5
SHEET_FILE = re.compile(r"xl/worksheets/[^/]+\.xml")
# A sheet declares its last cell near its start.
SHEET_START_BYTES = 4096
LAST_CELL = re.compile(rb'<dimension ref="\w+:(?P<letters>[A-Z]{1,3})(?P<row>\d{1,9})"')


def check_unpacked_size(content: bytes, source: str) -> None:
    """Refuse a small file that would fill the memory when unpacked."""
    import zipfile

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        limits.check(source, "unpacked bytes", unpacked_bytes, limits.DATA_BYTES)
        for name in filter(SHEET_FILE.fullmatch, archive.namelist()):
            with archive.open(name) as sheet:
                last_cell = LAST_CELL.search(sheet.read(SHEET_START_BYTES))
            if last_cell:
                cells = column_number(last_cell["letters"]) * int(last_cell["row"])
                limits.check(source, "cells in one sheet", cells, SHEET_CELLS)


def column_number(letters: bytes) -> int:
    """A spreadsheet's column as a number: A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + (letter - ord("A") + 1)
    return number
