"""Years that are far from the rest: mistyped, or written with two digits."""

import datetime

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.option_wording import advice
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import FIRST_CALENDAR_YEAR, ReadOptions
from hmmcr.support.errors import HmmcrError, listed, warn

CENTURY = 100
LONGEST_PAUSE = 50  # in years: no study stops for longer and then goes on
LEAST_ODD_PAUSE = 5  # a shorter one is common, even in a short study
MOST_STRAY_SHARE = 0.02  # of the rows: more than this are a part of the study, and no slip
MOST_STRAY_ROWS = 2  # as many as a small table may have all the same


def checked_years(
    table: CellTable, column: Column, ids: Column, years: NDArray[np.int64], options: ReadOptions
) -> NDArray[np.int64]:
    """(rows,) the years, with their centuries if they pass from 99 to 00. Strays are refused, or warned of."""
    distinct = np.unique(years)
    if len(distinct) < 2:
        return years
    pauses = np.diff(distinct)
    longest = int(pauses.max())
    is_late = years > distinct[pauses.argmax()]
    if distinct[0] >= 0 and distinct[-1] < CENTURY and longest > LONGEST_PAUSE:
        return with_centuries(table, column, years)
    if distinct[-1] < FIRST_CALENDAR_YEAR or options.years:
        return years  # they number the occasions, or the user has said which to keep

    is_stray = is_late if is_late.sum() <= len(years) / 2 else ~is_late
    rest = years[~is_stray]
    rows = np.flatnonzero(is_stray)
    message = f"{table.place(rows[0], ids)}: {column.name} '{column[rows[0]]}' is far from the other years"
    message += f", {rest.min()} to {rest.max()}."
    if len(rows) > 1:
        message += f" So are rows {listed(table.lines[rows[1:]].tolist())}."
    remedy = advice(command="--years A:B", python="years=(A, B)")
    message += f" Correct it, or say which years to keep with {remedy}."
    if longest > LONGEST_PAUSE:
        raise HmmcrError(message)
    are_few = len(rows) <= max(MOST_STRAY_ROWS, MOST_STRAY_SHARE * len(years))
    is_to_come = years[rows].min() > datetime.date.today().year >= rest.max()
    if are_few and longest > LEAST_ODD_PAUSE and (longest > np.ptp(rest) or is_to_come):
        warn(message)
    return years


def with_centuries(table: CellTable, column: Column, years: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each is the latest such year that is not yet to come, as in a date."""
    this_year = datetime.date.today().year
    full_years = this_year - (this_year - years) % CENTURY
    warn(f"{table.source}: {column.name} has two digits, and was read as {full_years.min()} to {full_years.max()}.")
    return full_years
