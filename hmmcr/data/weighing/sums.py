"""Rows and columns that only add up the others."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.option_wording import column_advice
from hmmcr.data.parsing.account import account
from hmmcr.data.parsing.cell_values import is_missing, parse_number
from hmmcr.data.parsing.column_names import fold
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, warn

TOTAL_LABEL = re.compile("(grand_)?totals?|sum")
ROWS_AT_THE_END = 4  # a total may have a few other summaries under it, such as the new animals
FEWEST_SUMS = 2  # one sum can be chance


def without_totals(table: CellTable) -> CellTable:
    """The table without a row of totals at its top, or one near its end and any summaries under that."""
    for row in range(max(1, len(table) - ROWS_AT_THE_END), len(table)):
        is_last = row == len(table) - 1
        if (is_last and TOTAL_LABEL.fullmatch(fold(label_of(table, row)))) or adds_up(table, row, slice(0, row)):
            return without_rows(table, range(row, len(table)))
    if len(table) > 1 and adds_up(table, 0, slice(1, None)):
        return without_rows(table, range(1))
    return table


def label_of(table: CellTable, row: int) -> str:
    """The row's first cell that is not empty."""
    return next((column[row] for column in table.columns if column[row]), "")


def without_rows(table: CellTable, rows: range) -> CellTable:
    """The first is the row of totals."""
    warn(f"{table.place(rows[0])}: left out, as a row of totals.")
    account().left_out.append(f"the totals in row {table.lines[rows[0]]}")
    for row in rows[1:]:
        warn(f"{table.place(row)}: left out, as a summary under the totals ('{label_of(table, row)[:40]}').")
        account().left_out.append(f"row {table.lines[row]}")
    return table.take(np.delete(np.arange(len(table)), rows))


def adds_up(table: CellTable, row: int, others: slice) -> bool:
    """Whether most of the row's numbers are the sums, or the counts, of their columns, and too large to be data."""
    numbers = 0
    sums = 0
    telling_sums = 0
    for column in table.columns:
        cell = parse_number(column[row])
        if np.isnan(cell) or len(column.levels) > limits.EVENT_CODES:
            continue
        rows_by_level = np.bincount(column.index[others], minlength=len(column.levels))
        values = np.array([parse_number(level) for level in column.levels])
        is_entry = np.array([is_sighting(level) for level in column.levels])
        with np.errstate(over="ignore"):
            total = np.nansum(values * rows_by_level)
        is_sum = cell in (total, rows_by_level[is_entry].sum())
        largest = np.nan_to_num(values[rows_by_level > 0]).max(initial=1)
        numbers += 1
        sums += is_sum
        telling_sums += is_sum and cell > largest
    return telling_sums >= FEWEST_SUMS and 2 * sums > numbers


FEWEST_ROWS = 4  # in fewer, frequencies may well equal the times seen by chance
NEARLY_ALL = 0.9


def is_times_seen(table: CellTable, column: Column, times_seen: NDArray[np.int64]) -> bool:
    """Whether a column that is named like a number of animals is each row's number of sightings. It warns if so."""
    values = np.array([parse_number(level) for level in column.levels])[column.index]
    is_telling = (times_seen > 1) | (values > 1)
    if len(values) < FEWEST_ROWS or len(np.unique(times_seen)) < 2 or not is_telling.any():
        return False
    share_alike = (values == times_seen)[is_telling].mean()
    as_animals = column_advice(freq=column.name)
    if share_alike == 1:
        warn(
            f"{table.source}: {column.name} is the number of times that each animal was seen, so it was not read as a "
            f"number of animals. If it is one, give {as_animals}."
        )
    elif share_alike >= NEARLY_ALL:
        raise HmmcrError(
            f"{table.source}: {column.name} could be a number of animals, but in nearly every row it is the number of "
            f"sightings. For the first give {as_animals}, and for the second {column_advice(freq=None)}"
        )
    return bool(share_alike == 1)


def without_column_of_totals(table: CellTable, occasions: Sequence[Column]) -> list[Column]:
    """The occasions, less one at either end that is each row's number of sightings in the others."""
    if len(occasions) < 3 or len(table) < FEWEST_ROWS:
        return list(occasions)
    for end in (occasions[-1], occasions[0]):
        values = np.array([parse_number(level) for level in end.levels])[end.index]
        if not (values > 1).any():
            continue
        others = [column for column in occasions if column is not end]
        times_seen = sum(column.rows_where(is_sighting(cell) for cell in column.levels) * 1 for column in others)
        if (values == times_seen).all():
            warn(f"{table.source}: {end.name} adds up each row's sightings, so it is no occasion.")
            return others
    return list(occasions)


def is_sighting(cell: str) -> bool:
    """As far as a cell shows it without the user's codes."""
    return not is_missing(cell) and cell.lower() not in ("0", "0.0", "n", "no", "false")
