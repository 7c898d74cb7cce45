"""The rows of a long table that record an animal found dead.

A death dated in a year falls in the interval that starts at that year's occasion.
"""

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue_fields import DEAD, NOT_FOUND_DEAD
from hmmcr.data.history_forms import DEATH_WORD
from hmmcr.data.layouts.event_codes import fold_code
from hmmcr.data.option_wording import column_advice, option_advice, option_name
from hmmcr.data.parsing.cell_values import has_digit
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import LIVE_DEAD, ReadOptions
from hmmcr.support.errors import HmmcrError, listed, unknown, warn


def column_of_deaths(free: list[Column], options: ReadOptions) -> Column | None:
    """The only column, such as status or fate, that holds the death event, if no column is named for events."""
    holding = []
    for column in free:
        codes = set(map(fold_code, column.levels))
        if options.death and not has_digit(options.death):  # a digit may be in any column
            holds_deaths = fold_code(options.death) in codes
        else:
            holds_deaths = bool(death_words(codes))
        if holds_deaths:
            holding.append(column)
    return holding[0] if len(holding) == 1 else None


def death_words(codes: set[str]) -> set[str]:
    """The codes that plainly mean a death. D does only beside L, since it may as well be a site."""
    if codes == {"L", "D"}:
        return {"D"}
    return {code for code in codes if DEATH_WORD.fullmatch(code)}


def death_codes(source: str, codes: set[str], options: ReadOptions) -> set[str]:
    """The codes to take as deaths, among those that occur."""
    if options.death:
        if fold_code(options.death) not in codes:
            raise unknown(option_name("death"), "event code", options.death, sorted(codes))
        return {fold_code(options.death)}
    if options.exported_with_deaths:
        return {DEAD}
    words = death_words(codes)
    if options.histories == LIVE_DEAD:
        if not words:
            raise HmmcrError(
                f"{source}: none of the events {listed(sorted(codes))} is a word for a death. Name it with "
                f"{option_advice('death', 'CODE')}, and its column with {column_advice(event='NAME')}."
            )
        return words
    if words and options.histories != "live":
        word = min(words)
        warn(
            f"{source}: the event '{word}' was read as a sighting like any other. If it marks an animal found dead, "
            f"use the model live_dead or recovery, or give {option_advice('death', word)}."
        )
    return set()


def found_dead_of(
    table: CellTable,
    ids: Column,
    is_death: NDArray[np.bool_],
    is_sighting: NDArray[np.bool_],
    occasion_of_row: NDArray[np.int64],
    days: NDArray[np.int64] | None,
) -> NDArray[np.int64]:
    """(animals,) the occasion after which each was found dead. The other arrays are (rows,)."""
    times = occasion_of_row if days is None else days
    animal_of_row = ids.index
    death_row = np.full(len(ids.levels), -1)
    rows = np.flatnonzero(is_death)[::-1]  # backwards, since the last write wins
    death_row[animal_of_row[rows]] = rows
    own_death = death_row[animal_of_row]  # (rows,)
    is_dead = own_death >= 0
    is_sighted = np.zeros(len(ids.levels), bool)
    is_sighted[animal_of_row[is_sighting & (times <= times[own_death])]] = True

    faults = {
        "is found dead a second time, after row {}": is_death & (times != times[own_death]),
        "is found dead with no earlier sighting": is_death & ~is_sighted[animal_of_row],
        "is seen alive after being found dead on row {}": is_sighting & is_dead & (times > times[own_death]),
    }
    for fault, has_fault in faults.items():
        if has_fault.any():
            row = int(has_fault.argmax())
            raise HmmcrError(f"{table.place(row, ids)}: {fault.format(table.lines[own_death[row]])}.")
    return np.where(death_row >= 0, occasion_of_row[death_row], NOT_FOUND_DEAD)
