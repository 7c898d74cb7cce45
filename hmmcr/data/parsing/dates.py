"""The year, or the season, of each row of a table of sightings.

A season is a year that starts in the month `season_start`. It takes the label of the calendar year in which it starts.
The order of day and month is asked for only when it changes a season or, where it matters, the order of the days.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.option_wording import column_advice, option_advice
from hmmcr.data.parsing.cell_values import has_digit, parse_number, refuse_first
from hmmcr.data.parsing.column_names import fold, year_label
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import LATEST_YEAR, ReadOptions
from hmmcr.support.errors import warn
from hmmcr.support.spelling import in_callers_words, keyword

# How months begin in English, French, German, Spanish, Portuguese, Italian and Dutch, without accents.
MONTH_STARTS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|out|ott", "nov", "dec|dez|dic",
)  # fmt: skip
TIME_OF_DAY = re.compile(r"(?i)(?:T|\s+)\d{1,2}[:h]\d\d.*")
UNSEPARATED_DATE = re.compile(r"^((?:1[89]|2[01])\d\d)([01]\d)([0-3]\d)$")  # 20020325
SPREADSHEET_DATE = re.compile(r"(?P<days>[0-9]{5})([.,][0-9]+)?")
SPREADSHEET_DAY_ZERO = datetime.date(1899, 12, 30)
LONGEST_DATE = 80  # room for a weekday, a month's name and a time; the rest of a cell is not searched


DateByOrder = dict[str, datetime.date | None]
"""What a cell means under "dmy", "mdy" and "ymd". None where it is no date in that order."""


def month_named(word: str) -> int | None:
    """The month, from 1, that a word in plain lower-case letters names."""
    for month, starts in enumerate(MONTH_STARTS, start=1):
        if re.match(starts, word):
            return month
    return None


def without_accents(cell: str) -> str:
    """März as Marz."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(letter))


def valid_date(year_digits: str, month: int, day: int) -> datetime.date | None:
    """The date, if the calendar has that day. A year of two digits is the latest that is not yet to come."""
    if len(year_digits) not in (2, 4):
        return None
    year = int(year_digits)
    if len(year_digits) == 2:
        year += 2000 if year <= datetime.date.today().year % 100 else 1900
    try:
        return datetime.date(year, month, day)
    except ValueError:
        return None


def in_any_order(date: datetime.date | None) -> DateByOrder:
    """A date that has only one reading."""
    return {"dmy": date, "mdy": date, "ymd": date}


def parse_date(cell: str) -> DateByOrder:
    """What a cell means under each order of day, month and year."""
    text = TIME_OF_DAY.sub("", without_accents(cell[:LONGEST_DATE])).lower()
    if serial := SPREADSHEET_DATE.fullmatch(text):
        date = SPREADSHEET_DAY_ZERO + datetime.timedelta(days=int(serial["days"]))
        return in_any_order(date)
    numbers = re.findall(r"[0-9]+", UNSEPARATED_DATE.sub(r"\1-\2-\3", text))
    if not numbers or max(map(len, numbers)) > 4:
        return in_any_order(None)
    month = last_month_named(text)
    if month and len(numbers) <= 2:
        return in_any_order(date_in_named_month(numbers, month))
    return numeric_date(numbers)


def last_month_named(text: str) -> int | None:
    """The month that the last such word names, since a weekday such as "martes" comes before the month."""
    for word in reversed(re.findall(r"[a-z]+", text)):
        if month := month_named(word):
            return month
    return None


def date_in_named_month(numbers: Sequence[str], month: int) -> datetime.date | None:
    """A date such as March 2002, 25-Mar-02 or 2002 Mar 25, from its one or two numbers."""
    if len(numbers) == 1:
        is_year = len(numbers[0]) == 4  # "25 March" has none
        return valid_date(numbers[0], month, day=1) if is_year else None
    first, second = numbers
    if len(first) == 4:
        return valid_date(first, month, day=int(second))
    return valid_date(second, month, day=int(first))


def numeric_date(numbers: Sequence[str]) -> DateByOrder:
    """A date such as 2002-03, 2002-03-25 or 25/03/02, from its numbers."""
    if len(numbers) == 2 and 4 in map(len, numbers):
        month, year = sorted(numbers, key=len)
        return in_any_order(valid_date(year, int(month), day=1))
    if len(numbers) != 3:
        return in_any_order(None)
    first, second, third = numbers
    year_first = valid_date(first, month=int(second), day=int(third))
    if len(first) == 4:
        return in_any_order(year_first)
    return {
        "dmy": valid_date(third, month=int(second), day=int(first)),
        "mdy": valid_date(third, month=int(first), day=int(second)),
        "ymd": year_first,
    }


def level_dates(
    table: CellTable,
    column: Column,
    ids: Column,
    options: ReadOptions,
    meaning: Callable[[list[datetime.date]], Sequence[int]],
) -> list[datetime.date]:
    """(levels,) dates, in the order that reads them all. If two orders do, they must give the same `meaning`."""
    by_order = [parse_date(level) for level in column.levels]
    orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
    readings = [[date[order] for date in by_order] for order in orders]
    best = min(readings, key=lambda dates: dates.count(None))

    any_order = option_advice("date_order", "dmy") + in_callers_words(command=", mdy or ymd", python=", 'mdy' or 'ymd'")
    fault = f"is not a date like the others. Write it as 2001-12-31, or give {any_order}."
    refuse_first(table, column, column.rows_where(date is None for date in best), fault, ids)

    dates = [date for date in best if date]
    either_order = f"{option_advice('date_order', 'dmy')} or {option_advice('date_order', 'mdy')}"
    fault = f"could have its day or its month first. Give {either_order}."
    for rival in readings:
        if None not in rival:
            differs = np.not_equal(meaning(dates), meaning([date for date in rival if date]))
            refuse_first(table, column, column.rows_where(differs), fault, ids)
    return dates


def seasons_of_dates(table: CellTable, column: Column, ids: Column, options: ReadOptions) -> NDArray[np.int64]:
    """(rows,) seasons."""

    def seasons_of(dates: list[datetime.date]) -> list[int]:
        return [date.year - 1 if date.month < options.season_start else date.year for date in dates]

    seasons = seasons_of(level_dates(table, column, ids, options, seasons_of))
    if not options.date_order:
        warn_of_short_years(table, column, seasons)
    return np.array(seasons)[column.index]


def ranks(values: Sequence[Any]) -> list[int]:
    """Each value's place, from 1, among the distinct values in order."""
    rank_of_value = {value: rank for rank, value in enumerate(sorted(set(values)), start=1)}
    return [rank_of_value[value] for value in values]


def day_order(table: CellTable, column: Column, ids: Column, options: ReadOptions) -> NDArray[np.int64]:
    """(rows,) a number for each date, which rises with time."""
    dates = level_dates(table, column, ids, options, ranks)
    return np.array([date.toordinal() for date in dates])[column.index]


def is_date(cell: str) -> bool:
    """Whether a cell is a date in some order. A bare year is not."""
    return any(parse_date(cell).values())


def holds_dates(column: Column) -> bool:
    """Whether most of the distinct cells are dates."""
    return 2 * sum(map(is_date, column.levels)) > len(column.levels)


def row_days(table: CellTable, roles: dict[str, Column], options: ReadOptions) -> NDArray[np.int64] | None:
    """(rows,) a number that rises with each day, from dates or from year, month and day. None if there are none."""
    ids = roles["id"]
    for role in ("date", "year"):
        if role in roles and holds_dates(roles[role]):
            return day_order(table, roles[role], ids, options)
    day = next((column for column in table.columns if fold(column.name) == "day"), None)
    if day is None or "month" not in roles or "year" not in roles:
        return None
    days = np.array([parse_number(level) for level in day.levels])[day.index]
    refuse_first(table, day, ~np.isin(days, range(1, 32)), "is not a day of a month.", ids)
    years = np.array([plain_year(level) for level in roles["year"].levels])[roles["year"].index]
    return (10_000 * years + 100 * row_months(table, roles["month"], ids) + days).astype(np.int64)


NUMBER_AMONG_WORDS = re.compile(r"(?P<before>\D*?)(?P<number>[0-9]{1,9})(?:\.0)?(?P<after>\D*)")


def numbers_in_labels(labels: Sequence[str]) -> list[int] | None:
    """The number in each label, if they differ in nothing else, as do Session 1 and Session 2."""
    numbers = []
    wordings = set()
    for label in labels:
        parts = NUMBER_AMONG_WORDS.fullmatch(label)
        if parts is None:
            return None
        numbers.append(int(parts["number"]))
        wordings.add((fold(parts["before"]), re.sub("^(st|nd|rd|th)", "", fold(parts["after"]))))
    return numbers if len(wordings) == 1 else None


def label_order(table: CellTable, column: Column, ids: Column, options: ReadOptions) -> NDArray[np.int64]:
    """(rows,) the order in time of labels that are numbers, dates, months or single letters."""
    order = numbers_in_labels(column.levels)
    if order is None and holds_dates(column):
        return day_order(table, column, ids, options)
    if order is None:
        months = [month_named(without_accents(level).lower()) or 0 for level in column.levels]
        if all(months) and len(set(months)) == len(months):
            # Counted past 12, so that they are never taken for the numbers of visits.
            order = [100 + (month - options.season_start) % 12 for month in months]
        elif all(len(level) == 1 and level.isalpha() for level in column.levels):
            order = ranks([level.upper() for level in column.levels])
    if order is None:
        is_odd = column.rows_where(not level.isdigit() for level in column.levels)
        refuse_first(table, column, is_odd, "does not show its order in time. Number them 1, 2, 3 and so on.", ids)
        order = ranks([(len(level), level) for level in column.levels])  # serial numbers of many digits
    return np.array(order, np.int64)[column.index]


def warn_of_short_years(table: CellTable, column: Column, seasons: Sequence[int]) -> None:
    """Show how the first date with a year of two digits was read."""
    for level, season in zip(column.levels, seasons, strict=True):
        if not re.search(r"\d{4}", level):
            warn(
                f"{table.source}: dates such as '{level}' have years of two digits; that one was put in "
                f"{season}. If the year comes first, give {option_advice('date_order', 'ymd')}."
            )
            return


def plain_year(cell: str) -> float:
    """The year in 2001, 2001.0 or 2001/02, or NaN."""
    label = year_label(cell)
    value = label.number if label and not label.stem else parse_number(cell)
    return value if abs(value) <= LATEST_YEAR and value == int(value) else np.nan


def goes_by_date(roles: dict[str, Column], options: ReadOptions) -> bool:
    """Whether the column of dates, and not that of years, gives each row's year."""
    if "date" not in roles:
        return False
    if "year" not in roles or options.season_start > 1 or "date" in options.columns:
        return True
    # A "season" that holds words such as spring is no year.
    return not has_digit("".join(roles["year"].levels))


# In a column of dates, a number of five digits is a spreadsheet's count of days. A smaller one is a bare year.
SMALLEST_SPREADSHEET_DATE = 10_000


def row_years(table: CellTable, roles: dict[str, Column], options: ReadOptions) -> NDArray[np.int64]:
    """(rows,) the year or season of each sighting. Either column may hold what the other's name says."""
    ids = roles["id"]
    is_date_column = goes_by_date(roles, options)
    column = roles["date" if is_date_column else "year"]
    year_of_level = np.array([plain_year(level) for level in column.levels])
    if np.isnan(year_of_level).all() and not holds_dates(column):
        numbers = numbers_in_labels(column.levels)  # as in Session 1, Session 2
        if numbers is not None and max(numbers) <= LATEST_YEAR:
            return np.array(numbers, np.int64)[column.index]
    if is_date_column:
        has_dates = not all(parse_number(level) < SMALLEST_SPREADSHEET_DATE for level in column.levels)
    else:
        has_dates = bool(np.isnan(year_of_level).all())
    if has_dates:
        return seasons_of_dates(table, column, ids, options)

    refuse_first(table, column, np.isnan(year_of_level)[column.index], "is not a year.", ids)
    years = year_of_level.astype(np.int64)[column.index]
    if options.season_start == 1:
        return years
    if "month" not in roles:
        by_month = in_callers_words(command="month=NAME", python="columns={'month': 'NAME'}")
        remedy = f"{column_advice(date='NAME')} or {by_month}"
        fault = f"has no month, which {keyword('season_start')} needs. Name a column with {remedy}."
        refuse_first(table, column, np.ones(len(table), bool), fault, ids)
    months = row_months(table, roles["month"], ids)
    return np.where(months < options.season_start, years - 1, years)


def row_months(table: CellTable, column: Column, ids: Column) -> NDArray[np.float64]:
    """(rows,) months from 1 to 12, from their names or numbers."""
    month_of_level = []
    for level in column.levels:
        named_month = month_named(without_accents(level).lower())
        month_of_level.append(parse_number(level) if named_month is None else named_month)
    is_month = np.isin(month_of_level, range(1, 13))
    refuse_first(table, column, ~is_month[column.index], "is not a month.", ids)
    return np.array(month_of_level, float)[column.index]
