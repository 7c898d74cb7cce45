"""Tables from pandas. They become text, so that they pass the same rules as a file."""

from typing import TYPE_CHECKING

import numpy as np

from hmmcr.data.parsing.text_columns import MOST_COLUMNS, CellTable, Column, cell_text, column_headings, tidy
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError

if TYPE_CHECKING:
    import pandas


def read_frame(frame: "pandas.DataFrame", source: str) -> CellTable:
    """A DataFrame without its empty rows. Its index counts as a column unless it only numbers the rows."""
    limits.check(source, "columns", frame.shape[1], MOST_COLUMNS)
    limits.check(source, "cells", frame.size, limits.HISTORY_CELLS)
    if frame.empty:
        raise HmmcrError(f"{source}: has no rows of data.")
    # Of a header with several rows, the lowest is used.
    labels = [cell_text(name[-1] if isinstance(name, tuple) else name) for name in frame.columns]
    default_labels = [str(position) for position in range(len(labels))]
    has_header = labels != default_labels

    columns = index_columns(frame, labels, source)
    for position, name in enumerate(column_headings(labels if has_header else None, len(labels))):
        columns.append(frame_column(name, frame.iloc[:, position], source))
    table = CellTable(
        source=source,
        columns=columns,
        lines=np.arange(1, len(frame) + 1),
        widths=np.full(len(frame), len(columns), np.int32),
        has_header=has_header,
    )
    filled_cells = [column.rows_where(level != "" for level in column.levels) for column in columns]
    is_filled = np.logical_or.reduce(filled_cells)  # (rows,)
    if not is_filled.any():
        raise HmmcrError(f"{source}: has no rows of data.")
    return table if is_filled.all() else table.take(is_filled)


def index_columns(frame: "pandas.DataFrame", labels: list[str], source: str) -> list[Column]:
    """The levels of the index that say something which the columns do not."""
    columns = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        only_numbers_rows = name is None and values.dtype.kind in "iu"
        if str(name) not in labels and not only_numbers_rows:
            columns.append(frame_column("" if name is None else str(name), values, source))
    return columns


def frame_column(name: str, values: "pandas.Series | pandas.Index", source: str) -> Column:
    """One column as text, with "" for a missing value."""
    try:
        index, distinct_values = values.factorize()
    except TypeError as error:
        raise HmmcrError(f"{source}, column {name}: cells must be text, numbers or dates ({error}).") from error
    labels = [tidy(cell_text(value)) for value in distinct_values.tolist()]
    is_absent = index < 0
    if is_absent.any():
        index = np.where(is_absent, len(labels), index)
        labels.append("")
    column = Column(tidy(name), labels, index.astype(np.int32), categorical=str(values.dtype) == "category")
    return column.relabel(labels)  # distinct values, such as 7 and "7", may have one text
