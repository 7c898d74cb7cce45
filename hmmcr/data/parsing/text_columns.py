"""A table of text. Each column keeps its distinct cells once, so a large file is small and each cell is parsed once."""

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
from hmmcr.support.errors import HmmcrError
from hmmcr.support.files import FORMULA_STARTS

Row = tuple[int, Sequence[str]]
"""A line number and the cells on that line."""

MOST_COLUMNS = 4 * limits.OCCASIONS
LONGEST_PACKED_TEXT = 32
# So few rows are freed before they wake the garbage collector, which would otherwise take most of the time.
ROWS_AT_ONCE = 128


def tidy(cell: str) -> str:
    """A cell without stray spaces, or the marks that keep it text in a spreadsheet."""
    cell = cell.strip()
    if cell.startswith("'") and cell.lstrip("'").startswith(FORMULA_STARTS):
        cell = cell[1:]
    elif cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)


def text_array(texts: Sequence[str]) -> NDArray[Any]:
    """Packed text, unless one long remark would make every entry as long."""
    return np.array(texts, str if max(map(len, texts), default=0) <= LONGEST_PACKED_TEXT else object)


@attrs.frozen(eq=False)
class Column:
    name: str
    levels: list[str]
    """The distinct cells, in order of appearance."""
    index: NDArray[np.int32]
    """The position in `levels` of each row's cell."""
    categorical: bool = False
    """Whether the source says that its cells name groups, even if they are numbers."""

    def __getitem__(self, row: int) -> str:
        return self.levels[self.index[row]]

    def relabel(self, labels: Sequence[str]) -> "Column":
        """The column with a new text for each level. Levels that become alike are merged."""
        merged = list(dict.fromkeys(labels))
        if len(merged) == len(labels):
            return attrs.evolve(self, levels=merged)
        position = {label: at for at, label in enumerate(merged)}
        index = np.array([position[label] for label in labels], np.int32)[self.index]
        return attrs.evolve(self, levels=merged, index=index)

    def take(self, rows: NDArray[Any]) -> "Column":
        used, index = np.unique(self.index[rows], return_inverse=True)
        return attrs.evolve(self, levels=[self.levels[level] for level in used.tolist()], index=index.astype(np.int32))

    def where(self, levels: Iterable[object]) -> NDArray[np.bool_]:
        """For each row, the truth of what was said of its level."""
        return np.fromiter(map(bool, levels), bool, len(self.levels))[self.index]

    def texts(self) -> NDArray[Any]:
        return text_array(self.levels)[self.index]


@attrs.frozen(eq=False)
class CellTable:
    source: str
    columns: list[Column]
    lines: NDArray[np.int64]
    widths: NDArray[np.int32]
    """The cells that each row had before it was filled out."""
    headed: bool = True
    decimal: str | None = None
    """The decimal mark, where the user or the separator tells it."""

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int, ids: Column | None = None) -> str:
        animal = f", animal {ids[row]}" if ids is not None and ids[row] else ""
        return f"{self.source}, row {self.lines[row]}{animal}"

    def take(self, rows: NDArray[Any]) -> "CellTable":
        columns = [column.take(rows) for column in self.columns]
        return attrs.evolve(self, columns=columns, lines=self.lines[rows], widths=self.widths[rows])


def tabulate(source: str, header: Sequence[str] | None, rows: Iterable[Row], width: int) -> CellTable:
    """The table of some rows that are not empty, each filled out to `width` cells."""
    limits.check(source, "columns", width, MOST_COLUMNS)
    levels: list[dict[str, int]] = [defaultdict(itertools.count().__next__) for _ in range(width)]
    indices = [array("i") for _ in range(width)]
    numbers, widths = array("q"), array("i")
    rows = iter(rows)
    while chunk := list(itertools.islice(rows, ROWS_AT_ONCE)):
        lines, cells = zip(*chunk, strict=True)
        lengths = list(map(len, cells))
        numbers.extend(lines)
        widths.fromlist(lengths)
        limits.check(source, "cells", len(numbers) * width, limits.HISTORY_CELLS)
        if set(lengths) != {width}:
            cells = tuple(filled(source, row, width) for row in chunk)
        for known, index, column in zip(levels, indices, zip(*cells, strict=True), strict=True):
            index.fromlist(list(map(known.__getitem__, column)))
    if not numbers:
        raise HmmcrError(f"{source}: has no rows of data.")
    names = [f"column {at + 1}" for at in range(width)] if header is None else [*header, *[""] * width][:width]
    tidied = [
        tidy_column(name, list(known), np.frombuffer(index, np.int32))
        for name, known, index in zip(names, levels, indices, strict=True)
    ]
    return CellTable(source, tidied, np.array(numbers), np.array(widths, np.int32), headed=header is not None)


def tidy_column(name: str, cells: list[str], index: NDArray[np.int32]) -> Column:
    """The column with these distinct cells. Most need no tidying, which one search of them all shows."""
    column = Column(tidy(name), cells, index)
    joined = "".join(cells)
    return column if joined.isascii() and not re.search(r"[\s'=]", joined) else column.relabel(list(map(tidy, cells)))


def filled(source: str, row: Row, width: int) -> list[str]:
    line, cells = row
    if "".join(cells[width:]).strip():
        raise HmmcrError(
            f"{source}, row {line}: has {len(cells)} cells, starting with '{cells[0][:40]}', where the table has "
            f"{width} columns. Put quotes round a cell that holds the separator."
        )
    return [*cells[:width], *[""] * (width - len(cells))]
