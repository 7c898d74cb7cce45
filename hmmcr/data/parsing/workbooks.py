"""Tables from workbooks."""

import io
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from hmmcr.data.parsing.account import account, keeping_account
from hmmcr.data.parsing.header import TOP_ROWS, find_table, known_header, not_empty
from hmmcr.data.parsing.text_columns import CellTable, Row, cell_text
from hmmcr.data.parsing.workbook_faults import SHEET_CELLS, Faults, faults_in_old_excel, faults_in_zip
from hmmcr.data.read_options import ReadOptions
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, collecting_warnings, listed, unknown, warn
from hmmcr.support.spelling import in_callers_words

ZIP_START = b"PK\x03\x04"  # .xlsx and .ods
OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"
SheetValues = list[list[Any]]


def is_workbook(content: bytes) -> bool:
    """Whether a file starts as a workbook does, whatever its name."""
    return content.startswith((ZIP_START, OLD_EXCEL_START))


class LoadedSheet(NamedTuple):
    """A sheet's cells, with its errors put back in them."""

    values: SheetValues
    is_hidden: bool
    merged: list[tuple[tuple[int, int], tuple[int, int]]]
    """The first and the last cell of each merged range, by row and column from 0."""


def read_workbook(content: bytes, source: str, options: ReadOptions) -> CellTable:
    """The chosen sheet; else, of those in view, the only one with a known header or the only one that is not empty."""
    sheets = load_sheets(content, source, options.sheet)
    hidden = [name for name, sheet in sheets.items() if sheet.is_hidden and sheet.values and options.sheet is None]
    if hidden:
        remedy = in_callers_words(command="--sheet NAME", python="hmmcr.read(..., sheet='NAME')")
        warn(f"{source}: the hidden sheets {listed(hidden)} were not read. To read one, give {remedy}.")
        account().ignored.append(f"the hidden sheets {listed(hidden)}")
        sheets = {name: sheet for name, sheet in sheets.items() if name not in hidden}
    filled = []
    with_header = []
    for name, sheet in sheets.items():
        top = [cells for _, cells in not_empty(sheet_rows(sheet.values[:TOP_ROWS]))]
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
    account().ignored += [f"the sheet {other}" for other in filled if other != name]
    sheet = sheets[name]
    table = find_table(place, sheet_rows(sheet.values), options.columns)
    merged_in_body = [cells for cells in sheet.merged if cells[0][0] + 1 >= table.lines[0]]
    if not merged_in_body:
        return table
    for first, last in merged_in_body:
        spread_over(sheet.values, first, last)
    rows = listed(sorted({first[0] + 1 for first, _ in merged_in_body}))
    warn(f"{place}: a merged cell was read as holding its value in every cell that it covers, in rows {rows}.")
    with collecting_warnings(), keeping_account():  # they have been given
        return find_table(place, sheet_rows(sheet.values), options.columns)


def spread_over(values: SheetValues, first: tuple[int, int], last: tuple[int, int]) -> None:
    """A merged range keeps its value in its first cell alone."""
    (top, left), (bottom, right) = first, last
    if top >= len(values) or left >= len(values[top]):
        return
    for row in values[top : bottom + 1]:
        row[left : right + 1] = [values[top][left]] * len(row[left : right + 1])


def sheet_rows(sheet: SheetValues) -> Iterator[Row]:
    """Each row as text, with the number that a spreadsheet shows beside it."""
    for number, values in enumerate(sheet, start=1):
        yield number, list(map(cell_text, values))


def load_sheets(content: bytes, source: str, wanted: str | None) -> dict[str, LoadedSheet]:
    """The wanted sheet, or every sheet, by name."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        faults = faults_in_zip(content, source) if content.startswith(ZIP_START) else faults_in_old_excel(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names if wanted is None else [sheet_named(book.sheet_names, wanted, source)]
        in_view = {each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible}
        sheets = {}
        for name in names:
            sheet = book.get_sheet_by_name(name)
            values = with_faults(sheet.to_python(skip_empty_area=False), faults.get(name, {}))
            sheets[name] = LoadedSheet(values, is_hidden=name not in in_view, merged=sheet.merged_cell_ranges or [])
        return sheets
    except (HmmcrError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file can make the reader panic, which is no Exception
        raise HmmcrError(f"{source}: cannot be opened as a workbook: {error}.") from error


def with_faults(values: SheetValues, faults: Faults) -> SheetValues:
    """The cells, grown if need be, with the text of each fault in its place."""
    if not faults:
        return values
    rows = max(len(values), *(row + 1 for row, _ in faults))
    width = max(*map(len, values), 0, *(column + 1 for _, column in faults))
    limits.check("the workbook", "cells in one sheet", rows * width, SHEET_CELLS)
    grown = [[*cells, *[""] * (width - len(cells))] for cells in [*values, *[[]] * (rows - len(values))]]
    for (row, column), text in faults.items():
        grown[row][column] = text
    return grown


def sheet_named(names: Sequence[str], wanted: str, source: str) -> str:
    """The sheet that a user names, in any case, or else numbers from 1."""
    by_number = {str(number): name for number, name in enumerate(names, start=1)}
    by_name = {name.strip().lower(): name for name in names}
    sheet = (by_number | by_name).get(wanted.strip().lower())
    if sheet is None:
        raise unknown(source, "sheet", wanted, names)
    return sheet
