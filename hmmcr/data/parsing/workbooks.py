"""Tables from workbooks and from pandas."""

import io
import re
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from hmmcr.data.parsing.header import TOP_ROWS, find_table, known_header, not_empty
from hmmcr.data.parsing.text_columns import MOST_COLUMNS, CellTable, Column, Row, tidy
from hmmcr.data.read_options import Options
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, unknown

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A spreadsheet keeps 15 digits. Larger numbers keep their exponent, so that they never pass for histories.
EXACT_BELOW = 1e15
# The reader holds every cell of a sheet's rectangle, empty or not.
SHEET_CELLS = limits.HISTORY_CELLS // 5


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, OLD_EXCEL))


def cell_text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        if abs(float(value)) >= EXACT_BELOW:
            return np.format_float_scientific(value)
        return str(int(value)) if value.is_integer() else str(value)
    return value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else str(value)


def check_unpacked_size(content: bytes, source: str) -> None:
    import zipfile

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(source, "unpacked bytes", unpacked, limits.DATA_BYTES)
        for name in (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)):
            with archive.open(name) as sheet:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', sheet.read(4096))
            if corner:
                width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(corner[1][::-1]))
                limits.check(source, "cells in one sheet", width * int(corner[2]), SHEET_CELLS)


def load_sheets(content: bytes, source: str, wanted: str | None) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(ZIP):
            check_unpacked_size(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if wanted is not None:
            numbered = {str(at + 1): name for at, name in enumerate(names)}
            spellings = numbered | {name.strip().lower(): name for name in names}
            if wanted.strip().lower() not in spellings:
                raise unknown(source, "sheet", wanted, names)
            names = [spellings[wanted.strip().lower()]]
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (HmmcrError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a damaged file can make the reader panic, which is no Exception
        raise HmmcrError(f"{source}: cannot be opened as a workbook: {error}.") from error


def sheet_rows(sheet: list[list[Any]]) -> Iterator[Row]:
    return ((at + 1, list(map(cell_text, cells))) for at, cells in enumerate(sheet))


def read_workbook(content: bytes, source: str, options: Options) -> CellTable:
    """The chosen sheet, or the only one that holds a table."""
    sheets = load_sheets(content, source, options.sheet)
    tops = {name: [cells for _, cells in not_empty(sheet_rows(rows[:TOP_ROWS]))] for name, rows in sheets.items()}
    filled = [name for name, top in tops.items() if top]
    likely = [name for name in filled if known_header(tops[name], options.columns)[0]] or filled
    if not likely:
        raise HmmcrError(f"{source}: is empty.")
    if len(likely) > 1:
        raise HmmcrError(f"{source}: the sheets {listed(likely)} all hold data. Choose one with --sheet NAME.")
    place = f"{source}, sheet {likely[0]}" if len(filled) > 1 else source
    return attrs.evolve(find_table(place, sheet_rows(sheets[likely[0]]), options.columns), decimal=None)


def read_frame(frame: Any, source: str = "DataFrame") -> CellTable:
    """A pandas DataFrame. Its index counts as a column unless it only numbers the rows."""
    limits.check(source, "columns", frame.shape[1], MOST_COLUMNS)
    limits.check(source, "cells", frame.size, limits.HISTORY_CELLS)
    if frame.empty:
        raise HmmcrError(f"{source}: has no rows of data.")
    labels = [cell_text(name[-1] if isinstance(name, tuple) else name) for name in frame.columns]
    headed = labels != [str(at) for at in range(len(labels))]
    series = [(name if headed else f"column {at + 1}", frame.iloc[:, at]) for at, name in enumerate(labels)]
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        if str(name) not in labels and (name is not None or values.dtype.kind not in "iu"):
            series.insert(0, ("" if name is None else str(name), values))
    columns = [frame_column(name, values, source) for name, values in series]
    table = CellTable(
        source, columns, np.arange(1, len(frame) + 1), np.full(len(frame), len(columns), np.int32), headed
    )
    given = np.logical_or.reduce([column.where(column.levels) for column in columns])
    if not given.any():
        raise HmmcrError(f"{source}: has no rows of data.")
    return table if given.all() else table.take(given)


def frame_column(name: str, values: Any, source: str) -> Column:
    try:
        index, levels = values.factorize()
    except TypeError as error:
        raise HmmcrError(f"{source}, column {name}: cells must be text, numbers or dates ({error}).") from error
    labels = [tidy(cell_text(level)) for level in levels.tolist()] + [""] * bool((index < 0).any())
    categorical = str(values.dtype) == "category"
    return Column(tidy(name), [], (index % len(labels)).astype(np.int32), categorical).relabel(labels)
