"""Histories written with a column for each occasion: which columns they are, their order, and their events."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_SEEN
from hmmcr.data.layouts.event_codes import (
    BLANK,
    TRUTH_WORDS,
    cell_code,
    check_event_cells,
    fill_blanks,
    number_codes,
    translate,
)
from hmmcr.data.layouts.survey_design import check_size
from hmmcr.data.option_wording import advice, column_advice, occasions_advice
from hmmcr.data.parsing.cell_values import has_digit
from hmmcr.data.parsing.column_names import CALENDAR_YEAR, column_named, fold, number_label, year_label
from hmmcr.data.parsing.dates import month_named
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import ReadOptions
from hmmcr.data.weighing.sums import without_column_of_totals
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn

OCCASION_STEM = re.compile(
    r"|[hostvxy]|ch|yr|year|occ|occasion|time|session|survey|visit|season|day|night|week|cap|capture|seen|event|state"
)
NOT_SEEN_CODES = {"0", BLANK, "no", "false", "N"}
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")

# A few slips, such as "dead", do not make a column of events another kind of column.
NEARLY_ALL = 0.9


def holds_codes(column: Column, share: float = NEARLY_ALL) -> bool:
    """Whether this share of the cells are one character, blank, or a word such as yes."""
    if len(column.levels) > limits.EVENT_CODES:
        return False
    codes = map(cell_code, column.levels)
    is_code = column.rows_where(len(code) <= 1 or code in TRUTH_WORDS for code in codes)
    return bool(is_code.mean() >= share)


def chosen_occasions(table: CellTable, options: ReadOptions) -> list[Column]:
    """The columns that the user gives as occasions: names or ranges FIRST:LAST, parted by commas."""
    columns = []
    for part in options.columns["occasions"].split(","):
        first_name, _, last_name = part.partition(":")
        first = column_named(table, first_name.strip())
        last = column_named(table, last_name.strip()) if last_name.strip() else first
        start, end = sorted([table.columns.index(first), table.columns.index(last)])
        columns += table.columns[start : end + 1]
    return list(dict.fromkeys(columns))


class OccasionGuess(NamedTuple):
    """The columns that seem to be occasions, and whether their names leave no doubt."""

    columns: list[Column]
    is_sure: bool


def find_occasions(table: CellTable, free: Sequence[Column]) -> list[Column]:
    """The columns that are occasions, among those with no other role. There may be none.

    A numbered series with a usual stem, such as y1, y2, is taken first. Failing that, a run of columns of codes is.
    """
    coded = {column for column in free if column.name and holds_codes(column)}
    series = numbered_columns(free)
    coded_series = {}
    for stem, members in series.items():
        if len(coded.intersection(members)) > len(members) / 2:
            coded_series[stem] = members
    # Columns that hold codes, or belong to a series that mostly does, and have a number in their name.
    numbered = {column for column in coded if has_digit(column.name)}.union(*coded_series.values())

    stems = [stem for stem in coded_series if OCCASION_STEM.fullmatch(stem)]
    if not stems:  # the events may be words
        stems = [stem for stem in series if OCCASION_STEM.fullmatch(stem) and len(series[stem]) >= len(numbered)]
    if len(stems) > 1:
        ranges = " or ".join(f"{series[stem][0].name}:{series[stem][-1].name}" for stem in stems)
        raise HmmcrError(
            f"{table.source}: the occasions could be the columns {ranges}. Choose with {occasions_advice()}."
        )
    if stems:
        guess = series_with_stem(stems[0], free, series, numbered)
    else:
        guess = run_of_codes(free, coded, numbered, has_rival_series=len(coded_series) > 1)
    if not guess.columns:
        return []
    guess = guess._replace(columns=without_column_of_totals(table, guess.columns))
    if not guess.is_sure:
        names = listed(column.name for column in guess.columns)
        warn(
            f"{table.source}: the columns {names} were read as the occasions. "
            f"Confirm or change it with {occasions_advice()}."
        )
    refuse_odd_column(table, guess.columns)
    return guess.columns


def numbered_columns(columns: Sequence[Column]) -> dict[str, list[Column]]:
    """Series of two or more columns such as y1, y2, y3 or y2001, y2002, by their stem."""
    series = defaultdict(list)
    for column in columns:
        label = year_label(column.name) or number_label(column.name)
        if label:
            series[label.stem].append(column)
    return {stem: members for stem, members in series.items() if len(members) > 1}


def series_with_stem(
    stem: str, free: Sequence[Column], series: dict[str, list[Column]], numbered: set[Column]
) -> OccasionGuess:
    """One series. It is in doubt if a numbered column of codes is left over that belongs to no series."""
    # A second visit such as 1995b belongs with 1995.
    members = {column for column in numbered if re.match(rf"{stem}_?\d", fold(column.name))}
    members.update(series[stem])
    left_over = numbered.difference(members, *series.values())
    return OccasionGuess(columns=[column for column in free if column in members], is_sure=not left_over)


def run_of_codes(
    free: Sequence[Column], coded: set[Column], numbered: set[Column], has_rival_series: bool
) -> OccasionGuess:
    """The columns of codes from the first to the last that is numbered or, failing that, that has a "not seen"."""
    anchors = numbered
    if len(anchors) < 2:
        anchors = {column for column in coded if NOT_SEEN_CODES.intersection(map(cell_code, column.levels))}
    positions = [position for position, column in enumerate(free) if column in anchors]
    if len(positions) < 2:
        return OccasionGuess(columns=[], is_sure=False)
    between = free[positions[0] : positions[-1] + 1]
    columns = [column for column in between if column in anchors or column in coded]
    all_name_months = all(names_month(column) for column in columns)
    all_numbered = all(has_digit(column.name) for column in columns)
    return OccasionGuess(columns=columns, is_sure=all_name_months or (all_numbered and not has_rival_series))


def names_month(column: Column) -> bool:
    """Whether a column has a name such as May or oct_30."""
    return any(map(month_named, fold(column.name).split("_")))


# Occasions hold much the same codes. These leave room for one of them to have a few rare codes or slips of its own.
MOST_TIMES_AS_MANY_LEVELS = 2
MOST_EXTRA_LEVELS = 3


def refuse_odd_column(table: CellTable, columns: Sequence[Column]) -> None:
    """Refuse a column far more varied than the rest: in V1, V2, ... the first may be an id and the last a count."""
    *_, runner_up, most_varied = sorted(columns, key=lambda column: len(column.levels))
    if len(most_varied.levels) > MOST_TIMES_AS_MANY_LEVELS * len(runner_up.levels) + MOST_EXTRA_LEVELS:
        raise HmmcrError(
            f"{table.source}: {most_varied.name} holds {listed(most_varied.levels, most=6)}, unlike the other "
            f"occasions. Give its role, as in {column_advice(freq=most_varied.name)}, "
            f"or name the occasions with {occasions_advice()}."
        )


def in_order_of_time(table: CellTable, columns: list[Column]) -> tuple[list[Column], NDArray[np.int64] | None]:
    """The occasions in order, with their years if their names give one each."""
    if all(ISO_DATE.fullmatch(column.name) for column in columns):
        return sorted(columns, key=lambda column: column.name), None
    are_years = all(year_label(column.name) for column in columns)
    read_label = year_label if are_years else number_label
    stems = set()
    numbers = []
    for column in columns:
        label = read_label(column.name)
        if label is None:
            return columns, None
        stems.add(label.stem)
        numbers.append(label.number)

    if len(stems) == 1 and len(set(numbers)) == len(numbers):
        by_number = [columns[position] for position in np.argsort(numbers)]
        if are_years:
            warn_of_a_year_out_of_turn(table, columns, numbers)
            return by_number, np.sort(numbers)
        # Other numbers with gaps, such as y98, y99, y00, are in order as they stand.
        if max(numbers) - min(numbers) < len(numbers):
            return by_number, None
    # One fall may be the turn of a century or of a month.
    steps = np.diff(numbers)
    if (steps < 0).sum() > (steps > 0).sum() + 1:
        warn(f"{table.source}: occasions are read from left to right, but the numbers in their names run backwards.")
    return columns, None


def warn_of_a_year_out_of_turn(table: CellTable, columns: Sequence[Column], years: list[int]) -> None:
    """In 2001, 2020, 2003, 2004 the second is likely a slip. Columns in a wholly different order are not."""
    if years in (sorted(years), sorted(years, reverse=True)):
        return
    for position, column in enumerate(columns):
        others = years[:position] + years[position + 1 :]
        if others == sorted(others) and not others[0] - 1 <= years[position] <= others[-1] + 1:
            warn(f"{table.source}: the column {column.name} is out of turn, and far from the others. Is it mistyped?")
            return


def years_in_names(columns: Sequence[Column]) -> NDArray[np.int64] | None:
    """(columns,) the calendar year in each name, if all have one and they never go back."""
    years = []
    for column in columns:
        year = CALENDAR_YEAR.search(column.name)
        if year is None:
            return None
        years.append(int(year.group()))
    return np.array(years) if years and years == sorted(years) else None


def column_events(
    table: CellTable, columns: Sequence[Column], ids: Column | None, options: ReadOptions
) -> tuple[tuple[str, ...], NDArray[np.int8]]:
    """The codes and the (rows, occasions) events."""
    check_size(table.source, len(table), range(len(columns)))
    cells: set[str] = set()
    for column in columns:
        check_event_cells(table, column, ids)
        cells.update(column.levels)
    if "0" in cells:  # where "not seen" is a blank, a row may well stop at its last sighting
        refuse_short_row(table, columns, ids)
    translated = translate(cells, options.codes, are_detections=True)
    code_of_cell = fill_blanks(translated, "0", table.source)
    codes, event_of_code = number_codes(code_of_cell.values(), table.source)

    events = np.empty((len(table), len(columns)), np.int8)
    for occasion, column in enumerate(columns):
        event_of_level = np.array([event_of_code[code_of_cell[level]] for level in column.levels], np.int8)
        events[:, occasion] = event_of_level[column.index]
    if len(codes) > 2 and len(table) > 2 and (events > NOT_SEEN).all():
        remedy = advice(command="--code CODE=0", python="codes={'CODE': '0'}")
        warn(f"{table.source}: every cell was read as a sighting. If one of {listed(codes[1:])} is not, give {remedy}.")
    word_events = [event_of_code[code] for code in codes if len(code) > 1]
    if word_events:
        warn_of_rare_words(table, columns, ids, events, word_events)
    return codes, events


def refuse_short_row(table: CellTable, columns: Sequence[Column], ids: Column | None) -> None:
    """Refuse a row that ends before the last occasion."""
    needed = max(map(table.columns.index, columns)) + 1
    is_short = table.widths < needed
    if is_short.any():
        row = int(is_short.argmax())
        raise HmmcrError(f"{table.place(row, ids)}: has {table.widths[row]} cells, where {needed} were expected.")


# Words this rare are more likely to be remarks, such as "dead", than the study's codes.
SIGHTINGS_FOR_EACH_RARE_WORD = 5


def warn_of_rare_words(
    table: CellTable, columns: Sequence[Column], ids: Column | None, events: NDArray[np.int8], word_events: list[int]
) -> None:
    """Warn that a word among single characters counts as a sighting."""
    is_word = np.isin(events, word_events)  # (rows, occasions)
    if SIGHTINGS_FOR_EACH_RARE_WORD * is_word.sum() > (events > NOT_SEEN).sum():
        return
    row, occasion = divmod(int(is_word.argmax()), len(columns))
    column = columns[occasion]
    remedy = advice(command="--code", python=f"codes={{{column[row]!r}: '0'}}")
    warn(
        f"{table.place(row, ids)}, {column.name}: '{column[row]}' counts as a sighting, though most "
        f"events are one character. If it is not one, mend it or translate it with {remedy}."
    )
