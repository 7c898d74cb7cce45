"""Cells of ids that name no animal, or several, or that a spreadsheet has spoilt."""

import re

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.option_wording import column_advice
from hmmcr.data.parsing.account import account, counted
from hmmcr.data.parsing.cell_values import SPREADSHEET_ERROR, has_digit, is_missing, refuse_first
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.support.errors import HmmcrError, listed, warn

NO_ANIMAL = re.compile(
    r"(?i)(un(k|kn|kwn|known|id|ident|identified|identifiable|marked|tagged|banded|ringed|matched|catalogued|read)"
    r"|(no|not)[ _-]?(id|identified|match|matched|mark|tag|ring|band|known)|none|missing|inconnue?|desconocid[oa]"
    r"|unbekannt|\?+|-+)\.?"
)


def names_no_animal(cell: str) -> bool:
    """Whether a cell is blank, or a word such as unknown."""
    return is_missing(cell) or NO_ANIMAL.fullmatch(cell) is not None


def unidentified_rows(ids: Column, blanks_too: bool) -> NDArray[np.bool_]:
    """(rows,) those with a word such as unknown, or a doubtful match such as "A12?" beside "A12"."""
    names = set(ids.levels)
    verdicts = []
    for cell in ids.levels:
        is_doubtful = cell.endswith("?") and cell.rstrip("? ") in names
        verdicts.append(blanks_too if is_missing(cell) else is_doubtful or names_no_animal(cell))
    return ids.rows_where(verdicts)


def warn_of_unidentified(table: CellTable, ids: Column, is_unidentified: NDArray[np.bool_]) -> None:
    """Name the rows that are about to be left out."""
    if is_unidentified.all():
        raise HmmcrError(f"{table.place(0)}: {ids.name} names no animal, here or in any other row.")
    rows = np.flatnonzero(is_unidentified)
    places = (f"row {table.lines[row]} ('{ids[row]}')" for row in rows.tolist())
    warn(f"{table.source}: left out, since {ids.name} names no animal for certain: {listed(places)}.")
    account().left_out.append(f"{counted(len(rows), 'row')} naming no animal")


IN_EXPONENT_FORM = re.compile(r"\d(?:[.,](?P<decimals>\d+))?[eE]\+?(?P<exponent>\d\d)")
# A spreadsheet shows a number with an exponent from twelve digits on, and then saves only the first six.
LEAST_ROUNDED_EXPONENT = 11
PADDED_WITH_ZEROS = re.compile(r"\d{6}0{6,}")


def warn_of_errors_in_ids(table: CellTable, ids: Column) -> None:
    """Where a row is a whole history, an id such as #REF! loses only the animal's name."""
    rows = np.flatnonzero(ids.rows_where(map(SPREADSHEET_ERROR.fullmatch, ids.levels)))
    if len(rows):
        warn(f"{table.place(rows[0])}: {ids.name} '{ids[rows[0]]}' is a spreadsheet error. The history was kept.")


def refuse_spoilt_ids(table: CellTable, ids: Column) -> None:
    """Refuse a spreadsheet's errors, and long numbers that it has rounded, since different animals then look alike."""
    is_error = ids.rows_where(map(SPREADSHEET_ERROR.fullmatch, ids.levels))
    refuse_first(table, ids, is_error, "is a spreadsheet error, not an id.")
    are_all_padded = all(map(PADDED_WITH_ZEROS.fullmatch, ids.levels))
    is_rounded = ids.rows_where(are_all_padded or has_lost_digits(cell) for cell in ids.levels)
    fault = "is a long number that a spreadsheet has rounded. Export the ids again, from cells formatted as text."
    refuse_first(table, ids, is_rounded, fault)


def has_lost_digits(cell: str) -> bool:
    """Whether a cell is such as 9.85121E+14."""
    parts = IN_EXPONENT_FORM.fullmatch(cell)
    if parts is None:
        return False
    exponent = int(parts["exponent"])
    return exponent >= LEAST_ROUNDED_EXPONENT and len(parts["decimals"] or "") < exponent


BETWEEN_IDS = re.compile(r"\s*(?:[,;+&/|]|\band\b)\s*|\s+")


def refuse_several_ids(table: CellTable, ids: Column, only_warn: bool) -> None:
    """Refuse a cell that lists the animals of one group, as in "1 2 3".

    Ids can have parts of their own, as "RW 12" and "Big Mama" do. But then no part is an id by itself, and a part does
    not move from place to place.
    """
    if not BETWEEN_IDS.search("".join(ids.levels)):
        return
    parts_by_cell = [[part for part in BETWEEN_IDS.split(cell) if part] for cell in ids.levels]
    whole_ids = set(ids.levels)
    sizes = {len(parts) for parts in parts_by_cell}
    verdicts = []
    for parts in parts_by_cell:
        are_all_ids = all(part in whole_ids for part in parts)
        are_alike = len({shape_of(part) for part in parts}) == 1 and has_digit(parts[0])
        verdicts.append(len(parts) > 1 and (are_all_ids or (are_alike and len(sizes) > 1)))
    is_list = ids.rows_where(verdicts)
    if only_warn and is_list.any():
        row = int(is_list.argmax())
        warn(f"{table.place(row)}: {ids.name} '{ids[row][:60]}' seems to name several animals, but was read as one.")
    elif not only_warn:
        remedy = f"if it is one id, confirm the column with {column_advice(id=ids.name)}"
        refuse_first(table, ids, is_list, f"seems to name several animals. Give each a row of its own or, {remedy}.")


def shape_of(part: str) -> str:
    """RW12 and EG4 are both "a9"."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", part))
