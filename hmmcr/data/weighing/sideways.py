"""A table that is turned on its side: a row for each occasion, and a column for each animal."""

import numpy as np

from hmmcr.data.option_wording import column_advice, option_advice
from hmmcr.data.parsing.account import account
from hmmcr.data.parsing.cell_values import is_missing
from hmmcr.data.parsing.column_names import number_label, role_of, year_label
from hmmcr.data.parsing.dates import is_date
from hmmcr.data.parsing.text_columns import CellTable, Column, tabulate
from hmmcr.data.read_options import ReadOptions
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, warn

FEWEST_OCCASIONS = 3
FEWEST_ANIMALS = 2
USUAL_OCCASION_STEMS = ("t", "y", "v", "x", "occ", "occasion", "visit", "survey", "session")


def upright(table: CellTable, options: ReadOptions) -> CellTable:
    """The table with a row for each animal. It is turned if its first column lists the occasions."""
    if options.layout or options.columns or not table.has_header or not lists_occasions(table):
        return table
    times, *animals = table.columns
    are_occasions = [(number_label(column.name) or ("",))[0] in USUAL_OCCASION_STEMS for column in animals]
    if all(are_occasions) and role_of(times.name) is None:
        raise HmmcrError(
            f"{table.source}: its first column holds years or dates, so each row may be an occasion and each column an "
            f"animal. If so, head that column year. If each row is an animal, give {option_advice('layout', 'wide')}."
        )
    warn(
        f"{table.source}: each row was read as an occasion, and each column as an animal. "
        f"If each row is an animal, name the column of ids with {column_advice(id='NAME')}."
    )
    account().used.append("turned on its side, so that a column is an animal and is called a row")
    header = ["id", *(name if year_label(name) or is_date(name) else f"t{name}" for name in times.texts().tolist())]
    rows = ((number, [column.name, *column.texts().tolist()]) for number, column in enumerate(animals, start=2))
    return tabulate(table.source, header, rows, len(header))


def lists_occasions(table: CellTable) -> bool:
    """Whether the first column has each time once, and every other column only events."""
    times, *others = table.columns
    if not FEWEST_OCCASIONS <= len(table) <= limits.OCCASIONS or len(others) < FEWEST_ANIMALS:
        return False
    if len(times.levels) < len(table) or role_of(times.name) not in (None, "year", "date"):
        return False
    if any(role_of(column.name) or year_label(column.name) for column in others) and not names_animals(others):
        return False
    return holds_times(times) and all(map(holds_events, others))


def names_animals(columns: list[Column]) -> bool:
    """Whether names such as 1950 are catalogue numbers, since most of the others are numbers and no years."""
    if any(role_of(column.name) for column in columns):
        return False
    return 2 * sum(year_label(column.name) is not None for column in columns) < len(columns)


def holds_times(column: Column) -> bool:
    """Years or dates in order, or the numbers from 1 under a name such as occasion."""
    years = [year_label(cell) for cell in column.levels]
    if all(year is not None and len(year.stem) <= 1 for year in years):
        return bool((np.diff([year.number for year in years if year]) > 0).all())
    if role_of(column.name) == "year":
        return column.levels == [str(number) for number in range(1, len(column.levels) + 1)]
    return all(is_date(cell) and not cell.isdigit() for cell in column.levels)


def holds_events(column: Column) -> bool:
    """Whether it has a name, and every cell is one character, blank, or a word such as yes."""
    words = ("yes", "no", "true", "false")
    return bool(column.name) and all(
        len(cell) <= 1 or is_missing(cell) or cell.lower() in words for cell in column.levels
    )
