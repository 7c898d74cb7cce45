"""Histories written with a column for each occasion."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_SEEN
from hmmcr.data.layouts.event_codes import (
    BLANK,
    YES_AND_NO,
    cell_code,
    check_events,
    fill_blanks,
    number_codes,
    translate,
)
from hmmcr.data.layouts.survey_design import check_size
from hmmcr.data.parsing.column_names import NUMBERED, fold, named, year_label
from hmmcr.data.parsing.dates import month_named
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import Options
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn

OCCASION_STEM = re.compile(
    r"|[hostvxy]|ch|yr|year|occ|occasion|time|session|survey|visit|season|day|night|week|cap|capture|seen|event|state"
)
ABSENT = {"0", BLANK, "no", "false", "N"}
CHOOSE = "--column occasions=FIRST:LAST"


def holds_codes(column: Column, share: float = 0.9) -> bool:
    """Whether nearly every cell is one character or blank. A few slips do not make it another kind of column."""
    if len(column.levels) > limits.EVENT_CODES:
        return False
    codes = map(cell_code, column.levels)
    return bool(column.where(len(code) <= 1 or code in YES_AND_NO for code in codes).mean() >= share)


def chosen_columns(table: CellTable, choice: str) -> list[Column]:
    columns = []
    for part in choice.split(","):
        first, _, last = (name.strip() for name in part.partition(":"))
        start, end = sorted(table.columns.index(named(table, name)) for name in (first, last or first))
        columns += table.columns[start : end + 1]
    return list(dict.fromkeys(columns))


def numbered_families(columns: Sequence[Column]) -> dict[str, list[Column]]:
    """Columns such as y1, y2, y3 or y2001, y2002, by their stem."""
    families = defaultdict(list)
    for column in columns:
        if label := year_label(column.name):
            families[label[0]].append(column)
        elif found := NUMBERED.fullmatch(column.name):
            families[fold(found[1])].append(column)
    return {stem: members for stem, members in families.items() if len(members) > 1}


def occasion_columns(table: CellTable, free: Sequence[Column]) -> list[Column]:
    """The columns that are occasions, among those with no other role. There may be none."""
    coded = {column for column in free if column.name and holds_codes(column)}
    families = numbered_families(free)
    likely = {stem: members for stem, members in families.items() if 2 * len(coded & {*members}) > len(members)}
    dated = {column for column in coded if re.search(r"\d", column.name)}.union(*likely.values())
    usual = [stem for stem in likely if OCCASION_STEM.fullmatch(stem)]
    usual = usual or [stem for stem in families if OCCASION_STEM.fullmatch(stem) and len(families[stem]) >= len(dated)]
    if len(usual) > 1:
        sets = " or ".join(f"{families[stem][0].name}:{families[stem][-1].name}" for stem in usual)
        raise HmmcrError(f"{table.source}: the occasions could be the columns {sets}. Choose with {CHOOSE}.")
    if usual:
        # A second visit such as 1995b belongs with 1995.
        alike = {column for column in dated if re.match(rf"{usual[0]}_?\d", fold(column.name))}
        chosen = [column for column in free if column in alike or column in families[usual[0]]]
        sure = not dated.difference(chosen, *families.values())
    else:
        if len(dated) < 2:
            dated = {column for column in coded if ABSENT & set(map(cell_code, column.levels))}
        places = [at for at, column in enumerate(free) if column in dated]
        if len(places) < 2:
            return []
        chosen = [column for column in free[places[0] : places[-1] + 1] if column in dated or column in coded]
        months = all(any(map(month_named, fold(column.name).split("_"))) for column in chosen)
        sure = months or (len(likely) < 2 and all(re.search(r"\d", column.name) for column in chosen))
    if not sure:
        names = listed(column.name for column in chosen)
        warn(f"{table.source}: the columns {names} were read as the occasions. Confirm or change it with {CHOOSE}.")
    refuse_odd_column(table, chosen)
    return chosen


def refuse_odd_column(table: CellTable, columns: Sequence[Column]) -> None:
    """In V1, V2, ... the first column may be an id and the last a count."""
    *_, second, most = sorted(columns, key=lambda column: len(column.levels))
    if len(most.levels) > 2 * len(second.levels) + 3:
        raise HmmcrError(
            f"{table.source}: {most.name} holds {listed(most.levels, 6)}, unlike the other occasions. "
            f"Give its role, as in --column freq={most.name}, or name the occasions with {CHOOSE}."
        )


def in_order(table: CellTable, columns: list[Column]) -> tuple[list[Column], NDArray[np.int64] | None]:
    """The occasions in order of time, with their years if their names give one each."""
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d.*", column.name) for column in columns):
        return sorted(columns, key=lambda column: column.name), None
    labels = [year_label(column.name) for column in columns]
    dated = all(labels)
    if not dated:
        found = [NUMBERED.fullmatch(column.name) for column in columns]
        labels = [(fold(each[1]), int(each[2])) if each else None for each in found]
    if not all(labels):
        return columns, None
    stems, numbers = zip(*filter(None, labels), strict=True)
    one_series = len(set(stems)) == 1 and len(set(numbers)) == len(numbers)
    # Undated numbers with gaps, such as y98, y99, y00, are in order as they stand.
    if one_series and (dated or max(numbers) - min(numbers) < len(numbers)):
        return [columns[at] for at in np.argsort(numbers)], np.sort(numbers) if dated else None
    if np.sign(np.diff(numbers)).sum() < -1:
        warn(f"{table.source}: occasions are read from left to right, but the numbers in their names run backwards.")
    return columns, None


def column_events(
    table: CellTable, columns: Sequence[Column], ids: Column | None, options: Options
) -> tuple[tuple[str, ...], NDArray[np.int8]]:
    """The codes and the (rows, occasions) events."""
    check_size(table.source, len(table), range(len(columns)))
    for column in columns:
        check_events(table, column, ids)
    codes = translate({level for column in columns for level in column.levels}, options.codes, detections=True)
    needed = max(map(table.columns.index, columns)) + 1
    if "0" in codes and (short := table.widths < needed).any():
        row = int(short.argmax())
        raise HmmcrError(f"{table.place(row, ids)}: has {table.widths[row]} cells, where {needed} were expected.")
    codes = fill_blanks(codes, "0", table.source)
    names, numbers = number_codes(codes.values(), table.source)
    events = np.empty((len(table), len(columns)), np.int8)
    for at, column in enumerate(columns):
        events[:, at] = np.array([numbers[codes[level]] for level in column.levels], np.int8)[column.index]
    if words := [numbers[code] for code in names if len(code) > 1]:
        odd = np.isin(events, words)
        if 5 * odd.sum() <= (events > NOT_SEEN).sum():
            row, at = divmod(int(odd.argmax()), len(columns))
            warn(
                f"{table.place(row, ids)}, {columns[at].name}: '{columns[at][row]}' counts as a sighting, though most "
                "events are one character. If it is not one, mend it or translate it with --code."
            )
    return names, events
