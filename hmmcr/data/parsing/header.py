"""Finding where a table starts, under any title, and whether it has a header.

A row of names that mean something, such as id and ch or a run of years, is the header wherever it stands. Failing that,
the table starts at the first row that is full or that looks like data.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from string import ascii_uppercase
from typing import NamedTuple

from hmmcr.data.parsing.account import account, counted
from hmmcr.data.parsing.cell_values import is_missing
from hmmcr.data.parsing.column_names import fold, role_of, year_label
from hmmcr.data.parsing.text_columns import MOST_COLUMNS, CellTable, Row, tabulate, tidy
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError

# Only the top left corner is examined: enough to get past a long title, and quick however large the table.
TOP_ROWS = 60
LEFT_COLUMNS = 200

NUMBER = re.compile(r"-?[\d.,]+([eE][-+]\d+)?")
HISTORY = re.compile(r"(?=.*[0-9])[0-9A-Z.]{2,}")
DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}")
Cells = Sequence[str]


class TableStart(NamedTuple):
    """The position of a table's first row among the top rows, and whether it is a header."""

    row: int
    is_header: bool


def find_table(source: str, rows: Iterable[Row], chosen: Mapping[str, str], last_line: int = 0) -> CellTable:
    """The table in a sheet or a text. With `last_line`, one of too many animals is refused before it is read."""
    rows = not_empty(rows)
    top_rows = list(itertools.islice(rows, TOP_ROWS))
    if not top_rows:
        raise HmmcrError(f"{source}: is empty.")
    top = [cells for _, cells in top_rows]
    limits.check(source, "columns", max(map(len, top)), MOST_COLUMNS)

    start = table_start(top, chosen)
    first_line, first_cells = top_rows[start.row]
    if start.row:
        account().ignored.append(f"{counted(start.row, 'row')} above the table")
    header = list(first_cells) if start.is_header else None
    body_start = start.row + 1 if start.is_header else start.row
    lists_sightings = header is not None and any(role_of(name, chosen) in ("year", "date") for name in header)
    if not lists_sightings:
        limits.check(source, "rows of animals", last_line - first_line, limits.ANIMALS)
    if header and has_row_names(header, top[body_start:]):
        header.insert(0, "")
    width = len(header) if header else usual_width(top[body_start:])
    return tabulate(source, header, itertools.chain(top_rows[body_start:], rows), width)


def not_empty(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that have something in a cell."""
    for row in rows:
        _, cells = row
        if "".join(cells).strip():
            yield row


def usual_width(rows: Sequence[Cells]) -> int:
    """The commonest number of cells in a row; the larger, in a tie."""
    tally = Counter(map(len, rows))
    return max(tally, key=lambda width: (tally[width], width), default=0)


def table_start(top: Sequence[Cells], chosen: Mapping[str, str]) -> TableStart:
    """Where the table starts, under any title."""
    header_row = known_header(top, chosen)
    if header_row is not None:
        return TableStart(header_row, is_header=True)

    filled_cells = [sum(bool(cell.strip()) for cell in cells) for cells in top]
    fullest = max(filled_cells)
    # A header may leave one column unnamed, but one cell above a wider table is a title.
    fewest_in_a_header = fullest - 1 if fullest > 2 else fullest
    for row, cells in enumerate(top):
        below = top[row + 1 :]
        is_full = filled_cells[row] >= fewest_in_a_header or names_all_but_helpers(cells, below)
        if is_full and any(role_of(cell, chosen) for cell in cells[:LEFT_COLUMNS]):
            return TableStart(row, is_header=True)
        if is_data(cells, below):
            return TableStart(row, is_header=False)
        if is_full and len(cells) >= usual_width(top[row:]) - 1:
            # The row may only name groups of the columns that the next one heads.
            if below and any(fold(cell) in ("id", "year") for cell in below[0][:LEFT_COLUMNS]):
                return TableStart(row + 1, is_header=True)
            return TableStart(row, is_header=True)
    return TableStart(0, is_header=True)


FEWEST_NAMES = 3  # a title may fill two cells


def names_all_but_helpers(cells: Cells, below: Sequence[Cells]) -> bool:
    """Whether a row names every column of the data under it, up to a gap after which someone has added sums."""
    names = list(itertools.takewhile(str.strip, cells))
    if len(names) < FEWEST_NAMES or not below or not is_data(below[0], below[1:]) or is_data(cells, below):
        return False
    return not any(other[len(names)].strip() for other in below if len(other) > len(names))


def known_header(top: Sequence[Cells], chosen: Mapping[str, str]) -> int | None:
    """The row with the most names that mean something, if any row has enough."""
    best_row = None
    best_score = 0
    is_under_data = False
    for row, cells in enumerate(top):
        names = [tidy(cell) for cell in cells[:LEFT_COLUMNS] if cell.strip()]
        below = top[row + 1 :]
        if is_title(names, below):
            continue
        # Lower down, a row of years is more likely to be data.
        may_name_years = best_row is None and not is_under_data
        score = header_score(names, top[row:], chosen, may_name_years)
        if score > best_score:
            best_row = row
            best_score = score
        # An export's details, such as "Rows, 294", look like data too, so the search goes on below them.
        if not is_under_data and score == 0:
            is_under_data = is_data(cells, below)
        if is_under_data and best_row is not None:
            break
    return best_row


def is_title(names: Cells, below: Sequence[Cells]) -> bool:
    """Whether a row is a lone name above a wider table. "ch" is not: the other column is R's row names."""
    if len(names) > 1 or names == ["ch"]:
        return False
    return any(sum(map(bool, cells)) > 1 for cells in below[:2])


# Names of occasions are enough to make a header, as two roles are.
SCORE_OF_OCCASIONS = 2


def header_score(names: Cells, rows: Sequence[Cells], chosen: Mapping[str, str], may_name_years: bool) -> int:
    """How many telling names the first of `rows` has, or 0 if they do not make it a header."""
    roles = {role_of(name, chosen) for name in names} - {None}
    has_esurge_history = any(name.startswith(("H:", "h:")) and "\n" not in name for name in names)
    if has_esurge_history or (may_name_years and names_years(rows, len(names))):
        return len(roles) + SCORE_OF_OCCASIONS
    # One usual word, such as "Date" in an export's details, does not make a header.
    extra_cells = len(rows[0]) - usual_width(rows)
    if len(roles) > 1 and extra_cells >= -1:
        return len(roles)
    if "ch" in roles and abs(extra_cells) <= 1:
        return len(roles)
    return 0


# A wide table may have more covariates than years, but a year or two among many cells is a title or data.
MOST_NAMES_FOR_EACH_YEAR = 3


def names_years(rows: Sequence[Cells], name_count: int) -> bool:
    """Whether the first of `rows` holds a series of years, such as y2001, y2002."""
    next_row = rows[1] if len(rows) > 1 else ()
    labels = set()
    for position, cell in enumerate(rows[0][:LEFT_COLUMNS]):
        # Years that stand over other years are data, such as those of birth and of marking.
        if position < len(next_row) and year_label(tidy(next_row[position])):
            continue
        if label := year_label(tidy(cell)):
            labels.add(label)
    years_by_stem = Counter(label.stem for label in labels)
    longest_series = max(years_by_stem.values(), default=0)
    return longest_series >= 2 and longest_series >= name_count / MOST_NAMES_FOR_EACH_YEAR


# These keep the test quick, since it is made for each top row under each separator.
CHARACTERS_EXAMINED = 100
COLUMNS_SEARCHED_FOR_HISTORIES = 20
ROWS_COMPARED = 5

COUNTING_SERIES = (
    [str(number) for number in range(LEFT_COLUMNS)],
    [str(number) for number in range(1, LEFT_COLUMNS + 1)],
    list(ascii_uppercase),
)


def is_data(row: Cells, below: Sequence[Cells]) -> bool:
    """Whether a row holds a history, in one cell or in many, or a date."""
    cells = [tidy(cell)[:CHARACTERS_EXAMINED] for cell in row[:LEFT_COLUMNS]]
    if starts_histories_or_dates(cells, below):
        return True
    filled = [cell for cell in cells if cell]
    labels = [cell for cell in filled if len(cell) == 1 or cell.isdigit()]
    if len(labels) > 2 and any(labels == series[: len(labels)] for series in COUNTING_SERIES):
        # 1, 2, 3 heads the columns, unless these are also the codes of the table.
        return len(labels) == len(filled) and any(labels[-1] in other[1:] for other in below)
    if len(filled) <= 1 and not "".join(filled).isdigit():
        return False
    values = [cell for cell in filled if len(cell) == 1 or is_missing(cell) or NUMBER.fullmatch(cell)]
    values_other_than_years = sum(not year_label(value) for value in values)
    return values_other_than_years >= len(filled) / 2


def starts_histories_or_dates(cells: Cells, below: Sequence[Cells]) -> bool:
    """Whether some cell and those under it are all histories, or all dates."""
    for position, cell in enumerate(cells[:COLUMNS_SEARCHED_FOR_HISTORIES]):
        under = [tidy(row[position])[:CHARACTERS_EXAMINED] for row in below[:ROWS_COMPARED] if position < len(row)]
        column = [cell, *under]
        if all(map(HISTORY.fullmatch, column)):
            return True
        if under and all(map(DATE.match, column)):
            return True
    return False


def has_row_names(header: Cells, body: Sequence[Cells]) -> bool:
    """Whether the rows are numbered in a column with no name, as R's write.table does."""
    if len(body) <= 1 or any(len(cells) != len(header) + 1 for cells in body):
        return False
    if not any(cells[-1].strip() for cells in body):
        return False  # the extra cell comes from a separator at the end of each row
    first_cells = [cells[0] for cells in body]
    if len(set(first_cells)) < len(body) or not all(re.fullmatch("[1-9][0-9]*", cell) for cell in first_cells):
        return False
    # Other numbers under a first name such as id may well be the ids.
    return first_cells[0] == "1" or role_of(header[0]) != "id"
