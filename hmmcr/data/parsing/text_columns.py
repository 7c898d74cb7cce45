"""A table of text. Each column keeps its distinct cells once, so a large file is small and each cell is parsed once.

As with a factor in R, the distinct cells are the column's *levels*. Work is done on the levels, and then spread over
the rows by `values_of_levels[column.index]`.
"""

import itertools
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed
from hmmcr.support.files import FORMULA_STARTS

Row = tuple[int, Sequence[str]]
"""A line number and the cells on that line. It is a plain tuple, since a file may have millions."""

# Room for the longest history, and for a few covariates that have a column for each occasion.
MOST_COLUMNS = 4 * limits.OCCASIONS


@attrs.frozen(eq=False)
class Column:
    """One column of text. Columns compare by identity, so that two of one name stay apart."""

    name: str
    levels: list[str]
    """The distinct cells, in order of appearance."""
    index: NDArray[np.int32]
    """(rows,) the position in `levels` of each row's cell."""
    categorical: bool = False
    """Whether the source says that its cells name groups, even if they are numbers."""

    def __getitem__(self, row: int) -> str:
        return self.levels[self.index[row]]

    def relabel(self, labels: Sequence[str]) -> "Column":
        """The column with a new text for each level. Levels that become alike are merged."""
        merged = list(dict.fromkeys(labels))
        if len(merged) == len(labels):
            return attrs.evolve(self, levels=merged)
        position_of_label = {label: position for position, label in enumerate(merged)}
        new_level = np.array([position_of_label[label] for label in labels], np.int32)
        return attrs.evolve(self, levels=merged, index=new_level[self.index])

    def take(self, rows: NDArray[Any]) -> "Column":
        """Some rows, chosen by position or by a mask, with only the levels that they use."""
        used_levels, index = np.unique(self.index[rows], return_inverse=True)
        levels = [self.levels[level] for level in used_levels.tolist()]
        return attrs.evolve(self, levels=levels, index=index.astype(np.int32))

    def rows_where(self, verdicts: Iterable[object]) -> NDArray[np.bool_]:
        """A mask of the rows, from one verdict, true or false, for each level."""
        by_level = np.fromiter(map(bool, verdicts), bool, len(self.levels))
        return by_level[self.index]

    def texts(self) -> NDArray[Any]:
        """(rows,) every cell."""
        return text_array(self.levels)[self.index]


@attrs.frozen(eq=False)
class CellTable:
    """Columns of one length, and where each row came from."""

    source: str
    columns: list[Column]
    lines: NDArray[np.int64]
    """(rows,) the line of the source on which each row starts."""
    widths: NDArray[np.int32]
    """(rows,) the cells that each row had before it was filled out."""
    has_header: bool = True
    decimal: str | None = None
    """The decimal mark, where the user or the separator tells it."""

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int, ids: Column | None = None) -> str:
        """Where a row is, for the start of a message."""
        animal = f", animal {ids[row]}" if ids is not None and ids[row] else ""
        return f"{self.source}, row {self.lines[row]}{animal}"

    def listed_names(self) -> str:
        """The columns' names for a message, cut short in case a whole line was taken for one."""
        return listed(column.name[:40] for column in self.columns)

    def columns_except(self, taken: Iterable[Column]) -> list[Column]:
        """The other columns, in order."""
        excluded = set(taken)
        return [column for column in self.columns if column not in excluded]

    def take(self, rows: NDArray[Any]) -> "CellTable":
        """Some rows, chosen by position or by a mask."""
        columns = [column.take(rows) for column in self.columns]
        return attrs.evolve(self, columns=columns, lines=self.lines[rows], widths=self.widths[rows])


def tidy(cell: str) -> str:
    """A cell without stray spaces, or the marks that keep it text in a spreadsheet, as in '=A1 and ="007"."""
    cell = cell.strip()
    if cell.startswith("'") and cell.lstrip("'").startswith(FORMULA_STARTS):
        cell = cell[1:]
    elif cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)


# A spreadsheet keeps 15 digits. Larger numbers keep their exponent, so that they never pass for histories.
SPREADSHEET_DIGITS = 15
EXACT_BELOW = 10.0**SPREADSHEET_DIGITS


def cell_text(value: Any) -> str:
    """A value from a workbook or from Python, as a text file would hold it: 7.0 is 7."""
    if isinstance(value, float | np.floating):
        if abs(float(value)) >= EXACT_BELOW:
            return np.format_float_scientific(value)
        return str(int(value)) if value.is_integer() else str(value)
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return str(value)


# Packed text is quicker than Python's strings, but every entry takes the room of the longest.
LONGEST_PACKED_TEXT = 32


def text_array(texts: Sequence[str]) -> NDArray[Any]:
    """Packed text, unless one long remark would make every entry as long."""
    longest = max(map(len, texts), default=0)
    return np.array(texts, str if longest <= LONGEST_PACKED_TEXT else object)


# So few rows are freed before they wake the garbage collector, which would otherwise take most of the time.
ROWS_AT_ONCE = 128


def tabulate(source: str, header: Sequence[str] | None, rows: Iterable[Row], width: int) -> CellTable:
    """The table of some rows that are not empty, each filled out to `width` cells.

    Every cell of a file passes through here, so the loops over cells are left to `zip` and `map`.
    """
    limits.check(source, "columns", width, MOST_COLUMNS)
    # Looking up a cell that is new to its column gives it the next number.
    level_numbers: list[dict[str, int]] = [defaultdict(itertools.count().__next__) for _ in range(width)]
    indices = [array("i") for _ in range(width)]
    lines = array("q")
    widths = array("i")
    rows = iter(rows)
    while chunk := list(itertools.islice(rows, ROWS_AT_ONCE)):
        chunk_lines, cells_by_row = zip(*chunk, strict=True)
        chunk_widths = list(map(len, cells_by_row))
        lines.extend(chunk_lines)
        widths.fromlist(chunk_widths)
        limits.check(source, "cells", len(lines) * width, limits.HISTORY_CELLS)
        if set(chunk_widths) != {width}:
            cells_by_row = tuple(filled_out(source, row, width) for row in chunk)
        cells_by_column = zip(*cells_by_row, strict=True)
        for number_of_level, index, cells in zip(level_numbers, indices, cells_by_column, strict=True):
            index.fromlist(list(map(number_of_level.__getitem__, cells)))
    if not lines:
        raise HmmcrError(f"{source}: has no rows of data.")

    columns = []
    for name, levels, index in zip(column_headings(header, width), level_numbers, indices, strict=True):
        columns.append(tidy_column(name, list(levels), np.frombuffer(index, np.int32)))
    return CellTable(
        source=source,
        columns=columns,
        lines=np.array(lines),
        widths=np.array(widths, np.int32),
        has_header=header is not None,
    )


def column_headings(header: Sequence[str] | None, width: int) -> list[str]:
    """A name for each column: "" past the end of the header, and its number if there is no header."""
    if header is None:
        return [f"column {number}" for number in range(1, width + 1)]
    return [*header[:width], *[""] * (width - len(header))]


def tidy_column(name: str, levels: list[str], index: NDArray[np.int32]) -> Column:
    """The column with these distinct cells. Most need no tidying, which one search of them all shows."""
    column = Column(tidy(name), levels, index)
    joined = "".join(levels)
    if joined.isascii() and not re.search(r"[\s'=]", joined):
        return column
    return column.relabel(list(map(tidy, levels)))


def filled_out(source: str, row: Row, width: int) -> list[str]:
    """Exactly `width` cells: empty ones are added or dropped, but never one with something in it."""
    line, cells = row
    if "".join(cells[width:]).strip():
        raise HmmcrError(
            f"{source}, row {line}: has {len(cells)} cells, starting with '{cells[0][:40]}', where the table has "
            f"{width} columns. Put quotes round a cell that holds the separator."
        )
    return [*cells[:width], *[""] * (width - len(cells))]
