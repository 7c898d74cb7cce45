"""Histories written with a column for each occasion."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.dates import month_named
from hmmcr.data.events import BLANK, YES_AND_NO, cell_code, number_codes, translate
from hmmcr.data.names import NUMBERED, fold, named, year_label
from hmmcr.data.occasions import check_size
from hmmcr.data.options import Options
from hmmcr.data.table import Column, Table
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn

OCCASION_STEM = re.compile(
    r"|[hostvxy]|ch|yr|year|occ|occasion|time|session|survey|visit|season|day|night|week|cap|capture|seen|event|state"
)
CHOOSE = "--column occasions=FIRST:LAST"


def holds_codes(column: Column) -> bool:
    """Whether nearly every cell is one character or blank. A few slips do not make it another kind of column."""
    if len(column.levels) > limits.EVENT_CODES:
        return False
    codes = map(cell_code, column.levels)
    return bool(column.where(len(code) <= 1 or code in YES_AND_NO for code in codes).mean() >= 0.9)


def chosen_columns(table: Table, choice: str) -> list[Column]:
    columns = []
    for part in choice.split(","):
        first, _, last = (name.strip() for name in part.partition(":"))
        start, end = sorted(table.columns.index(named(table, name)) for name in (first, last or first))
        columns += table.columns[start : end + 1]
    return columns


def occasion_columns(table: Table, free: Sequence[Column]) -> list[Column]:
    """The columns that are occasions, among those with no other role. There may be none."""
    yearly, numbered = defaultdict(list), defaultdict(list)
    for column in free:
        if label := year_label(column.name):
            yearly[label[0]].append(column)
        elif found := NUMBERED.fullmatch(column.name):
            numbered[fold(found[1])].append(column)
    coded = [column for column in free if column.name and holds_codes(column)]
    families = {
        stem: members
        for stem, members in (*numbered.items(), *yearly.items())
        if len(members) > 1
        and not any(map(month_named, stem.split("_")))
        and (OCCASION_STEM.fullmatch(stem) or 2 * sum(column in coded for column in members) > len(members))
    }
    usual = [members for stem, members in families.items() if OCCASION_STEM.fullmatch(stem)]
    usual = [members for members in usual if any(column in coded for column in members)] or usual
    likely = usual or list(families.values())
    if len(likely) > 1 and usual:
        sets = " or ".join(f"{members[0].name}:{members[-1].name}" for members in likely)
        raise HmmcrError(f"{table.source}: the occasions could be the columns {sets}. Choose with {CHOOSE}.")
    dated = [column for column in coded if re.search(r"\d", column.name)]
    chosen = likely[0] if len(likely) == 1 and (usual or 2 * len(likely[0]) > len(dated)) else dated
    if len(chosen) < 2:
        chosen = [column for column in coded if {"0", BLANK, "no", "false", "N"} & set(map(cell_code, column.levels))]
    if len(chosen) < 2:
        return []
    # Whatever holds codes right beside or among the occasions is one too: "1995a" next to 1995, or "May" by "June 2".
    start, end = free.index(chosen[0]), free.index(chosen[-1])
    others = [column for members in families.values() for column in members if len(likely) == 1]
    others = [column for column in others if column not in chosen] + [c for c in free if c not in coded and usual]
    while start > 0 and free[start - 1] in dated and free[start - 1] not in others:
        start -= 1
    while end + 1 < len(free) and free[end + 1] in dated and free[end + 1] not in others:
        end += 1
    chosen = [column for column in free[start : end + 1] if column in chosen or (column.name and column not in others)]
    if len(likely) > 1 or not all(re.search(r"\d", column.name) or month_named(fold(column.name)) for column in chosen):
        names = listed(column.name for column in chosen)
        warn(f"{table.source}: the columns {names} were read as the occasions. Confirm or change it with {CHOOSE}.")
    return chosen


def in_order(table: Table, columns: list[Column]) -> tuple[list[Column], NDArray[np.int64] | None]:
    """The occasions in order of time, with their years if their names give one each."""
    labels = [year_label(column.name) for column in columns]
    dated = all(labels)
    if not dated:
        found = [NUMBERED.fullmatch(column.name) for column in columns]
        labels = [(fold(each[1]), int(each[2])) if each else None for each in found]
        if all(re.fullmatch(r"\d{4}-\d\d-\d\d.*", column.name) for column in columns):
            return sorted(columns, key=lambda column: column.name), None
    stems, numbers = zip(*(label or (None, 0) for label in labels), strict=True)
    if len(set(stems)) > 1 or None in stems:
        return columns, None
    if len(set(numbers)) < len(numbers):
        if dated:
            warn(f"{table.source}: a year heads more than one column, so the occasions are numbered from 1.")
        return columns, None
    if not dated and max(numbers) - min(numbers) >= len(numbers):
        return columns, None  # y98, y99, y00 are in order as they stand
    return [columns[at] for at in np.argsort(numbers)], np.sort(numbers) if dated else None


def column_events(
    table: Table, columns: Sequence[Column], ids: Column | None, options: Options
) -> tuple[tuple[str, ...], NDArray[np.int8]]:
    """The codes and the (rows, occasions) events."""
    check_size(table.source, len(table), range(len(columns)))
    for column in columns:
        limits.check(
            f"{table.source}, {column.name}", "different event codes", len(column.levels), 4 * limits.EVENT_CODES
        )
    codes = translate({level for column in columns for level in column.levels}, options.codes)
    has_zeros = any(cell_code(cell) != BLANK and code == "0" for cell, code in codes.items())
    needed = max(map(table.columns.index, columns)) + 1
    if has_zeros and (short := table.widths < needed).any():
        row = int(short.argmax())
        raise HmmcrError(f"{table.place(row, ids)}: has {table.widths[row]} cells, where {needed} were expected.")
    # Where zeros are written out, a blank must mean something else.
    meaning = "." if has_zeros else "0"
    for column in (column for column in columns if has_zeros and BLANK in map(codes.get, column.levels)):
        row = int(column.where(codes[level] == BLANK for level in column.levels).argmax())
        warn(
            f"{table.place(row, ids)}, {column.name}: empty and NA cells among zeros were read as 'nobody looked'. "
            "If they mean 'not seen', give --code NA=0; to confirm, give --code NA=."
        )
        break
    names, numbers = number_codes([code or meaning for code in codes.values()], table.source)
    events = np.empty((len(table), len(columns)), np.int8)
    for at, column in enumerate(columns):
        events[:, at] = np.array([numbers[codes[level] or meaning] for level in column.levels], np.int8)[column.index]
    return names, events
