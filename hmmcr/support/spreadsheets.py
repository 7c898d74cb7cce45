"""Saving tables: as CSV, or as an Excel workbook in which text stays text."""

import io
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import PathLike, check_writable, write_bytes, write_csv
from hmmcr.support.spelling import in_callers_words

HeaderAndRows = tuple[Sequence[str], Iterable[Iterable[object]]]

# Excel's own limits.
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
CELL_CHARACTERS = 32_767
SHEET_NAME_CHARACTERS = 31
NOT_IN_A_SHEET_NAME = "[]:*?/\\'"


def names_a_workbook(path: PathLike) -> bool:
    """Whether a table that is saved under this name is to be a workbook."""
    return Path(path).suffix.lower() == ".xlsx" and not Path(path).is_dir()


def check_result_name(path: PathLike) -> None:
    """Refuse an impossible destination for a fit or a posterior. No spreadsheet could open one, whatever its name."""
    check_writable(path)
    if names_a_workbook(path):
        remedy = in_callers_words(
            command="Then, for its tables, run: hmmcr report fit.nc --tables tables.xlsx",
            python="For a workbook of its tables, give that file to the command `hmmcr report`.",
        )
        raise HmmcrError(f"{path}: a fit or a posterior is saved as netCDF, such as fit.nc. {remedy}")


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Save one table, whole or not at all: as a workbook if the name ends in .xlsx, and otherwise as CSV."""
    if names_a_workbook(path):
        write_workbook(path, {Path(path).stem: (header, rows)})
    else:
        write_csv(path, header, rows)


def write_workbook(path: PathLike, tables: Mapping[str, HeaderAndRows]) -> None:
    """Save a workbook with a sheet for each table, whole or not at all."""
    import xlsxwriter

    content = io.BytesIO()
    book = xlsxwriter.Workbook(content, {"in_memory": True})
    # With the format "@", 007 stays as it is even after the cell has been edited.
    text_style = book.add_format({"num_format": "@"})
    header_style = book.add_format({"num_format": "@", "bold": True})
    for name, (header, rows) in zip(sheet_names(tables), tables.values(), strict=True):
        sheet = book.add_worksheet(name)
        sheet.freeze_panes(1, 0)
        _write_row(sheet, 0, header, header_style, path)
        for row, values in enumerate(rows, start=1):
            _write_row(sheet, row, values, text_style, path)
    book.close()
    write_bytes(path, content.getvalue())


def sheet_names(names: Iterable[str]) -> list[str]:
    """The names as Excel allows them: short, without certain marks, and distinct whatever their case."""
    allowed_names = []
    taken = {"history"}  # Excel keeps this name for itself
    for name in names:
        letters = ["_" if letter in NOT_IN_A_SHEET_NAME or not letter.isprintable() else letter for letter in name]
        plain = "".join(letters)
        allowed = plain[:SHEET_NAME_CHARACTERS]
        copies = 1
        while allowed.lower() in taken:
            copies += 1
            ending = f" ({copies})"
            allowed = plain[: SHEET_NAME_CHARACTERS - len(ending)] + ending
        taken.add(allowed.lower())
        allowed_names.append(allowed)
    return allowed_names


def _write_row(sheet: Any, row: int, values: Iterable[object], text_style: Any, path: PathLike) -> None:
    """Each cell is written by its type, since the library's general `write` takes some text for formulas and links."""
    for column, value in enumerate(values):
        if row >= SHEET_ROWS or column >= SHEET_COLUMNS:
            raise HmmcrError(
                f"{path}: a sheet holds {SHEET_ROWS:,} rows and {SHEET_COLUMNS:,} columns, and the table has more. "
                "Save it as CSV."
            )
        if _is_missing(value):
            continue
        if isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        elif isinstance(value, Real) and math.isfinite(value):
            sheet.write_number(row, column, value)
        else:
            text = str(value)  # infinity too, for which Excel has no number
            if len(text) > CELL_CHARACTERS:
                raise HmmcrError(
                    f"{path}, row {row + 1}: a cell holds {CELL_CHARACTERS:,} characters, and this one has more. "
                    "Save the table as CSV."
                )
            _write_text(sheet, row, column, text, text_style)


def _is_missing(value: object) -> bool:
    return value is None or value == "" or (isinstance(value, Real) and math.isnan(value))


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # The library would copy such text into the file as its own markup. In three pieces, it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)
