"""Which columns of a table of sightings give the animal, the time and whether she was seen."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.option_wording import column_advice
from hmmcr.data.parsing.cell_values import ABSENT_WORDS, is_missing, parse_number
from hmmcr.data.parsing.column_names import fold, role_of
from hmmcr.data.parsing.dates import numbers_in_labels, parse_date, plain_year
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import FIRST_CALENDAR_YEAR
from hmmcr.data.weighing.odd_ids import names_no_animal
from hmmcr.support.errors import HmmcrError, listed, warn

Integers = NDArray[np.int64]

# In fewer rows, a pattern such as "no id recurs" may well be chance, so no guess or refusal rests on it.
ENOUGH_ROWS = 8


def two_readings(table: CellTable, fault: str, **choices: Sequence[Column]) -> HmmcrError:
    """The error that gives the option for each reading. Each keyword is a role, with the columns that could have it."""
    options = [column_advice(**{role: column.name}) for role, columns in choices.items() for column in columns]
    return HmmcrError(f"{table.source}: {fault} Choose with {' or '.join(options)}.")


def pairs_in(first: NDArray[np.integer], second: NDArray[np.integer] | NDArray[np.bool_]) -> int:
    """The number of distinct pairs."""
    _, second_codes = np.unique(second, return_inverse=True)
    return len(np.unique(first.astype(np.int64) * (int(second_codes.max(initial=0)) + 1) + second_codes))


def identified_rows(column: Column) -> NDArray[np.bool_]:
    """(rows,) whether the cell names an animal."""
    return ~column.rows_where(map(names_no_animal, column.levels))


# The time.


def calendar_years(column: Column) -> Integers | None:
    """(rows,) the year of a column that holds nothing but years, or dates whose years are plain; otherwise None."""
    years = []
    for cell in column.levels:
        year = plain_year(cell)
        if not FIRST_CALENDAR_YEAR <= year < LATEST_CALENDAR_YEAR:
            by_order = parse_date(cell)
            date = by_order["dmy"] or by_order["mdy"]
            if date is None:
                return None
            year = date.year
        years.append(year)
    return np.array(years, np.int64)[column.index]


LATEST_CALENDAR_YEAR = 2200


def time_role(table: CellTable, year: Column, date: Column) -> str:
    """Whether "year" or "date" gives the occasions, in a table that has a column named for each.

    The first does, unless the dates show that it is something else.
    """
    years_of_dates = calendar_years(date)
    if years_of_dates is None:
        return "year"
    stated = calendar_years(year)
    if stated is None:
        numbers = numbers_in_labels(year.levels)
        if numbers is None or follow_in_time(np.array(numbers)[year.index], years_of_dates):
            return "year"
        warn(
            f"{table.source}: {year.name} starts again each year, so the occasions are the years of {date.name}. "
            f"To use {year.name} all the same, give {column_advice(year=year.name)}."
        )
        return "date"

    disagrees = abs(stated - years_of_dates) > 1  # a season can run into the next year
    if disagrees.any():
        row = int(disagrees.argmax())
        fault = f"in row {table.lines[row]}, {year.name} is {year[row]} but {date.name} is {date[row]}."
        raise two_readings(
            table, f"{fault} They disagree in {disagrees.sum():,} rows in all.", year=[year], date=[date]
        )
    return "year"


def follow_in_time(labels: Integers, years: Integers) -> bool:
    """Whether no occasion has a sighting in an earlier year than any of the occasion before."""
    return bool((np.diff(years[np.lexsort((years, labels))]) >= 0).all())


# The animal.


def recurs(column: Column, times: Integers) -> bool:
    """Whether some animal is seen at two times, and the column does not just number each time's rows."""
    rows = identified_rows(column)
    animals = len(np.unique(column.index[rows]))
    return pairs_in(column.index[rows], times[rows]) > animals and not numbers_rows_afresh(column, times)


def numbers_rows_afresh(column: Column, times: Integers) -> bool:
    """Whether the rows of every time are numbered 1, 2, 3 and so on."""
    if len(times) < ENOUGH_ROWS or not all(level.isdecimal() for level in column.levels):
        return False
    numbers = np.array([float(level) for level in column.levels])[column.index]
    order = np.lexsort((numbers, times))
    places = np.arange(len(times)) - np.searchsorted(times[order], times[order]) + 1
    return bool((numbers[order] == places).all())


def chosen_id(table: CellTable, free: Sequence[Column], times: Integers) -> Column | None:
    """The column of ids among those with no role, or None if no name suggests one."""
    named = [column for column in free if role_of(column.name) == "id"]
    named.sort(key=lambda column: fold(column.name) != "id")
    hinted = [column for column in free if column not in named and fold(column.name).endswith(("_id", "name"))]
    if not named and not hinted:
        return None

    survivors = [column for column in named if recurs(column, times)]
    if survivors:
        return only_reading(table, survivors)
    if not named:
        return hinted_id(table, hinted, free, times)
    if len(np.unique(times)) > 1:
        refuse_if_another_recurs(table, named[0], [column for column in free if column not in named], times)
    return only_reading(table, named) if fold(named[0].name) != "id" else named[0]


def hinted_id(table: CellTable, hinted: list[Column], free: Sequence[Column], times: Integers) -> Column | None:
    """A name such as photo_id or observer_name is only a hint, so it loses to any column that tells more apart."""
    survivors = [column for column in hinted if recurs(column, times)] or hinted
    if len(survivors) > 1:
        return None
    (column,) = survivors
    others = [other for other in free if other is not column]
    if not recurs(column, times) and len(np.unique(times)) > 1:
        refuse_if_another_recurs(table, column, others, times)
    for rival in could_be_ids(table, others, times):
        if len(rival.levels) > len(column.levels):
            raise two_readings(table, f"the id could be {column.name} or {rival.name}.", id=[column, rival])
    warn(f"{table.source}: animals were told apart by {column.name}. Confirm it with {column_advice(id='NAME')}.")
    return column


def only_reading(table: CellTable, survivors: list[Column]) -> Column:
    """The column that stands for them all. One named id may have several tags, since a lost tag is replaced."""
    is_named_id = fold(survivors[0].name) == "id"
    best = survivors[0] if is_named_id else max(survivors, key=lambda column: identified_rows(column).sum())
    for rival in survivors:
        if rival is best:
            continue
        rows = identified_rows(best) & identified_rows(rival)
        pairs = pairs_in(best.index[rows], rival.index[rows])
        is_nested = pairs == len(np.unique(rival.index[rows]))  # each of the rival's is one of best's
        is_same = is_nested and pairs == len(np.unique(best.index[rows]))
        if is_named_id and is_nested and not is_same:
            warn(
                f"{table.source}: animals were told apart by {best.name}, though some have more than one {rival.name}. "
                f"If those are different animals, give {column_advice(id=rival.name)}."
            )
        elif not is_same:
            fault = f"the id could be {best.name} or {rival.name}, and they give different animals."
            raise two_readings(table, fault, id=[best, rival])
    return best


FEWEST_ANIMALS = 3  # a column with fewer levels is a sex or a yes


def could_be_ids(table: CellTable, columns: Sequence[Column], times: Integers) -> list[Column]:
    """By their cells: those that recur and are no measurements, with the most levels first."""
    found = []
    for column in columns:
        is_like_ids = len(column.levels) >= FEWEST_ANIMALS and not any(map(has_fraction, column.levels))
        is_plausible = len(table) >= ENOUGH_ROWS or fold(column.name).endswith(("_id", "name"))
        if is_like_ids and is_plausible and recurs(column, times):
            found.append(column)
    return sorted(found, key=lambda column: -len(column.levels))


def refuse_if_another_recurs(table: CellTable, named: Column, others: Sequence[Column], times: Integers) -> None:
    """By the `named` column, no animal is seen twice. Either it numbers the records, or the times are wrong."""
    fault = f"by {named.name}, no animal is seen on two occasions."
    if numbers_rows_afresh(named, times):
        fault = f"{named.name} seems only to number the rows of each occasion."
    other_ids = could_be_ids(table, others, times)
    other_times = []
    for column in others:
        years = calendar_years(column)
        if years is not None and pairs_in(named.index, years) > len(named.levels):
            other_times.append(column)
    if other_times:
        raise two_readings(table, f"{fault} The times may be those of {other_times[0].name}.", year=other_times[:2])
    if other_ids:
        rivals = listed(column.name for column in other_ids[:2])
        raise two_readings(table, f"{fault} The animals may be named in {rivals}.", id=[*other_ids[:2], named])
    if len(table) >= ENOUGH_ROWS:
        warn(f"{table.source}: {fault} If another column names the animals, give {column_advice(id='NAME')}.")


def has_fraction(cell: str) -> bool:
    """Whether it is a measurement such as 54.5."""
    return parse_number(cell) % 1 > 0


# Whether she was seen.

NO_WORDS = ("0", "0.0", "n", "no", "f", "false", *ABSENT_WORDS)
PRESENCE_NAME = re.compile(r"(is_|was_)?(presen(t|ce)|(re)?sight(ing|ed)|obs|found|encountered|caught|(re)?capture)")
COUNT_NAME = re.compile(r"(n|num|number|count)(_?(of_)?(sightings|obs|detections|photos|days|captures))?|sightings")
FEWEST_TELLING_YEARS = 5  # with so many between an animal's first and last, a real study has missed some
MOST_NEVER_SEEN = 0.25  # a catalogue has few animals that were never seen, and a covariate many that are always 0


def refuse_rows_of_absence(table: CellTable, ids: Column, others: Sequence[Column], times: Integers) -> None:
    """Where no column is the event, each row is a sighting. Refuse a column that may say that some are not."""
    _, occasions = np.unique(times, return_inverse=True)
    for column in others:
        cells = [cell.lower() for cell in column.levels]
        says_no = column.rows_where(cell in NO_WORDS for cell in cells)
        is_count = COUNT_NAME.fullmatch(fold(column.name)) is not None
        is_yes_or_no = sum(not is_missing(cell) for cell in cells) == 2
        says_absent = any(cell in ABSENT_WORDS for cell in cells)
        if not says_no.any() or not (is_count or is_yes_or_no or says_absent):
            continue
        as_event = column_advice(event=column.name)
        if is_count:
            as_event += " and translate its counts to 1"
        message = (
            f"{table.source}: '{column.name}' may say whether the animal was seen, and row "
            f"{table.lines[says_no.argmax()]} would then be an absence. If so, give {as_event}. "
            f"If every row is a sighting, give {column_advice(event=None)}"
        )
        if says_absent or is_count or PRESENCE_NAME.fullmatch(fold(column.name)):
            raise HmmcrError(message)
        never_seen = 1 - len(np.unique(ids.index[~says_no])) / len(ids.levels)
        changes_in_life = pairs_in(ids.index, says_no) > len(ids.levels)
        between = years_between_with_no_gap(ids, occasions)
        if changes_in_life and never_seen <= MOST_NEVER_SEEN and between:
            if between >= FEWEST_TELLING_YEARS:
                raise HmmcrError(message)
            warn(message)


def years_between_with_no_gap(ids: Column, occasions: Integers) -> int:
    """The occasions between each animal's first row and her last, if all of them have a row; otherwise 0.

    A gap shows that an absence is recorded by having no row.
    """
    first = np.full(len(ids.levels), occasions.max())
    last = np.zeros(len(ids.levels), np.int64)
    np.minimum.at(first, ids.index, occasions)
    np.maximum.at(last, ids.index, occasions)
    has_gap = pairs_in(ids.index, occasions) < (last - first + 1).sum()
    return 0 if has_gap else int((last - first - 1).clip(min=0).sum())
