"""The year, or the season, of each row of a table of sightings."""

import datetime
import re
import unicodedata

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.parsing.cell_values import number, refuse_first
from hmmcr.data.parsing.column_names import year_label
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import LATEST_YEAR, Options
from hmmcr.support.errors import warn

# How months begin in English, French, German, Spanish, Portuguese, Italian and Dutch, without accents.
MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|out|ott", "nov", "dec|dez|dic",
)  # fmt: skip
TIME = re.compile(r"(?i)(?:T|\s+)\d{1,2}[:h]\d\d.*")
SPREADSHEET_DAY_ZERO = datetime.date(1899, 12, 30)
ORDERS = ("dmy", "mdy", "ymd")
Reading = tuple[int, int]
"""A year and a month."""


def month_named(word: str) -> int | None:
    return next((at + 1 for at, starts in enumerate(MONTHS) if re.match(starts, word)), None)


def plain_letters(cell: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(letter))


def reading(year: str, month: int, day: int) -> Reading | None:
    full = int(year)
    if len(year) == 2:
        full += 2000 if full <= datetime.date.today().year % 100 else 1900
    try:
        datetime.date(full, month, day)
    except ValueError:
        return None
    return (full, month) if len(year) in (2, 4) else None


def readings(cell: str) -> dict[str, Reading | None]:
    """What a date means under each order of day, month and year."""
    text = TIME.sub("", plain_letters(cell[:80])).lower()
    if re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", text):
        date = SPREADSHEET_DAY_ZERO + datetime.timedelta(days=int(text[:5]))
        return dict.fromkeys(ORDERS, (date.year, date.month))
    parts = re.findall(r"[0-9]+", re.sub(r"^((?:1[89]|2[01])\d\d)([01]\d)([0-3]\d)$", r"\1-\2-\3", text))
    # The last such word, since a weekday such as "martes" comes before the month.
    month = next(filter(None, map(month_named, reversed(re.findall(r"[a-z]+", text)))), None)
    if max(map(len, parts), default=5) > 4:
        return {}
    if month and len(parts) <= 2:
        year, day = (parts[0], parts[1:]) if len(parts[0]) == 4 else (parts[-1], parts[:-1])
        return dict.fromkeys(ORDERS, reading(year, month, int(day[0]) if day else 1) if day or len(year) == 4 else None)
    if len(parts) == 2 and 4 in map(len, parts):
        short, year = sorted(parts, key=len)
        return dict.fromkeys(ORDERS, reading(year, int(short), 1))
    if len(parts) != 3:
        return {}
    first, second, third = parts
    year_first = reading(first, int(second), int(third))
    if len(first) == 4:
        return dict.fromkeys(ORDERS, year_first)
    day_first, month_first = reading(third, int(second), int(first)), reading(third, int(first), int(second))
    return {"dmy": day_first, "mdy": month_first, "ymd": year_first}


def seasons_of_dates(table: CellTable, column: Column, ids: Column, options: Options) -> NDArray[np.int64]:
    read = [readings(level) for level in column.levels]
    seasons = {
        order: [date[0] - (date[1] < options.season_start) if (date := each.get(order)) else 0 for each in read]
        for order in ([options.date_order] if options.date_order else ORDERS[:2])
    }
    best = min(seasons.values(), key=lambda found: found.count(0))
    fault = "is not a date like the others. Write it as 2001-12-31, or give --date-order dmy, mdy or ymd."
    refuse_first(table, column, column.where(not season for season in best), fault, ids)
    for other in (found for found in seasons.values() if all(found)):
        fault = "could have its day or its month first. Give --date-order dmy or --date-order mdy."
        refuse_first(table, column, column.where(np.not_equal(best, other)), fault, ids)
    short = next((at for at, level in enumerate(column.levels) if not re.search(r"\d{4}", level)), None)
    if short is not None and not options.date_order:
        warn(
            f"{table.source}: dates such as '{column.levels[short]}' have years of two digits; that one was put in "
            f"{best[short]}. If the year comes first, give --date-order ymd."
        )
    return np.array(best)[column.index]


def plain_year(cell: str) -> float:
    """The year in 2001, 2001.0 or 2001/02, or NaN."""
    label = year_label(cell)
    value = label[1] if label and not label[0] else number(cell)
    return value if abs(value) <= LATEST_YEAR and value == int(value) else np.nan


def row_years(table: CellTable, roles: dict[str, Column], options: Options) -> NDArray[np.int64]:
    """A season takes the label of the year in which it starts."""
    ids, shifted = roles["id"], options.season_start > 1
    prefer_date = "year" not in roles or ("date" in roles and (shifted or "date" in options.columns))
    # A "season" that holds words such as spring is no year.
    prefer_date = prefer_date or ("date" in roles and not re.search(r"\d", "".join(roles["year"].levels)))
    column = roles["date" if prefer_date else "year"]
    years = np.array([plain_year(level) for level in column.levels])
    are_dates = np.array([not number(level) < 10_000 for level in column.levels]) if prefer_date else np.isnan(years)
    if are_dates.all() or (prefer_date and are_dates.any()):
        return seasons_of_dates(table, column, ids, options)
    refuse_first(table, column, np.isnan(years)[column.index], "is not a year.", ids)
    found = years.astype(np.int64)[column.index]
    if not shifted:
        return found
    if "month" not in roles:
        fault = "has no month, which --season-start needs. Name a column with --column date=NAME or month=NAME."
        refuse_first(table, column, np.ones(1, bool), fault, ids)
    month = roles["month"]
    months = np.array([month_named(plain_letters(level).lower()) or number(level) for level in month.levels])
    refuse_first(table, month, ~np.isin(months, range(1, 13))[month.index], "is not a month.", ids)
    return found - (months < options.season_start)[month.index]
