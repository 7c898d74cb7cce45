"""Finding where a table starts, under any title, and whether it has a header."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from string import ascii_uppercase

from hmmcr.data.parsing.cell_values import is_missing
from hmmcr.data.parsing.column_names import HEADED_LABEL, fold, role_of, year_label
from hmmcr.data.parsing.text_columns import MOST_COLUMNS, CellTable, Row, tabulate, tidy
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError

TOP_ROWS = 60
NUMBER = re.compile(r"-?[\d.,]+([eE][-+]\d+)?")
HISTORY = re.compile(r"(?=.*[0-9])[0-9A-Z.]{2,}")
DATE = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}")
SERIES = [str(number) for number in range(200)], [str(number + 1) for number in range(200)], list(ascii_uppercase)
Cells = Sequence[str]


def not_empty(rows: Iterable[Row]) -> Iterable[Row]:
    return (row for row in rows if "".join(row[1]).strip())


def usual_width(rows: Sequence[Cells]) -> int:
    return max(Counter(map(len, rows)).items(), key=lambda item: item[::-1])[0] if rows else 0


def known_header(top: Sequence[Cells], chosen: Mapping[str, str]) -> tuple[int, int]:
    """How many telling names the likeliest header holds, and which row it is."""
    best, under_data = (0, 0), False
    for at, cells in enumerate(top):
        names = [tidy(cell) for cell in cells[:200] if cell.strip()]
        # A lone name above a wider table is a title, unless the other column is R's row names.
        if names != ["ch"] and len(names) < 2 <= max(
            (sum(map(bool, below)) for below in top[at + 1 : at + 3]), default=0
        ):
            continue
        roles = {role_of(name, chosen) for name in names} - {None}
        # Years that stand over other years are data, such as those of birth and of marking.
        under = itertools.chain(top[at + 1] if at + 1 < len(top) else (), itertools.repeat(""))
        heads = (tidy(cell) for cell, below in zip(cells[:200], under, strict=False) if not year_label(tidy(below)))
        stems = Counter(label[0] for label in set(filter(None, map(year_label, heads))))
        years = not (under_data or best[0]) and max(stems.values(), default=0) >= max(2, len(names) / 3)
        headed = any(HEADED_LABEL.fullmatch(name) and name[0] in "Hh" for name in names)
        # One usual word, such as "Date" in an export's details, does not make a header.
        fits = abs(len(cells) - usual_width(top[at:])) <= 1
        telling = (
            years or headed or (len(roles) > 1 and len(cells) >= usual_width(top[at:]) - 1) or ("ch" in roles and fits)
        )
        if telling and (score := len(roles) + 2 * (years or headed)) > best[0]:
            best = (score, at)
        # An export's details, such as "Rows, 294", look like data too, so the search goes on below them.
        under_data = under_data or (not telling and is_data(cells, top[at + 1 :]))
        if under_data and best[0]:
            break
    return best


def is_data(cells: Cells, below: Sequence[Cells]) -> bool:
    """Whether a row holds a history, in one cell or in many."""
    cells = [tidy(cell)[:100] for cell in cells[:200]]
    given = [cell for cell in cells if cell]
    for at, cell in enumerate(cells[:20]):
        under = [tidy(row[at])[:100] for row in below[:5] if at < len(row)]
        if HISTORY.fullmatch(cell) and all(HISTORY.fullmatch(other) for other in under):
            return True
        if under and all(map(DATE.match, (cell, *under))):
            return True
    labels = [cell for cell in given if len(cell) == 1 or cell.isdigit()]
    if len(labels) > 2 and any(labels == series[: len(labels)] for series in SERIES):
        # 1, 2, 3 heads the columns, unless these are also the codes of the table.
        return len(labels) == len(given) and any(labels[-1] in row[1:] for row in below)
    codes = [cell for cell in given if len(cell) == 1 or is_missing(cell) or NUMBER.fullmatch(cell)]
    return (len(given) > 1 or "".join(given).isdigit()) and 2 * sum(not year_label(code) for code in codes) >= len(
        given
    )


def table_start(top: Sequence[Cells], chosen: Mapping[str, str]) -> tuple[int, bool]:
    """The first row of the table, and whether it is a header."""
    score, at = known_header(top, chosen)
    if score:
        return at, True
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in top]
    full = max(max(filled) - 1, min(max(filled), 2))
    for at, cells in enumerate(top):
        if filled[at] >= full and any(role_of(cell, chosen) for cell in cells[:200]):
            return at, True
        if is_data(cells, top[at + 1 :]):
            return at, False
        if filled[at] >= full and len(cells) >= usual_width(top[at:]) - 1:
            # The row may only name groups of the columns that the next one heads.
            under = top[at + 1][:200] if at + 1 < len(top) else ()
            return at + any(fold(cell) in ("id", "year") for cell in under), True
    return 0, True


def find_table(source: str, rows: Iterable[Row], chosen: Mapping[str, str], lines: int = 0) -> CellTable:
    """The table in a sheet or a text of so many `lines`."""
    rows = iter(not_empty(rows))
    top = list(itertools.islice(rows, TOP_ROWS))
    if not top:
        raise HmmcrError(f"{source}: is empty.")
    limits.check(source, "columns", max(len(cells) for _, cells in top), MOST_COLUMNS)
    at, headed = table_start([cells for _, cells in top], chosen)
    header = list(top[at][1]) if headed else None
    body = [cells for _, cells in top[at + headed :]]
    if header is None or not {role_of(name, chosen) for name in header} & {"year", "date"}:
        limits.check(source, "rows of animals", lines - top[at][0], limits.ANIMALS)
    if header and has_row_names(header, body):
        header.insert(0, "")
    width = len(header) if header else usual_width(body)
    return tabulate(source, header, itertools.chain(top[at + headed :], rows), width)


def has_row_names(header: Cells, body: Sequence[Cells]) -> bool:
    """R's write.table numbers the rows and gives that column no name."""
    return (
        len(body) > 1
        and all(len(cells) == len(header) + 1 and re.fullmatch("[1-9][0-9]*", cells[0]) for cells in body)
        and any(cells[-1].strip() for cells in body)
        and len({cells[0] for cells in body}) == len(body)
        and (body[0][0] == "1" or role_of(header[0], {}) != "id")
    )
