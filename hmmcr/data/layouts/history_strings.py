"""Histories written as one string each, such as 0110 or "A,0,B".

Most faults here come from a spreadsheet that took a history for a number: it drops the leading zeros, and rounds a long
one. The lists of histories have an entry for each level of the column, not for each row.
"""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_SEEN
from hmmcr.data.layouts.event_codes import fill_blanks, number_codes, translate
from hmmcr.data.layouts.survey_design import check_size
from hmmcr.data.option_wording import option_advice
from hmmcr.data.parsing.cell_values import refuse_first
from hmmcr.data.parsing.text_columns import SPREADSHEET_DIGITS, CellTable, Column
from hmmcr.data.read_options import ReadOptions

WITH_EXPONENT = re.compile(r"\d([.,]\d*)?[eE]\+\d+")
SEPARATOR = re.compile(r"\s*,\s*|\s+")
SPACED_IN_BLOCKS = re.compile(r"\w{2,}( \w+)*")  # such as "01101 00100"
EXPORT_AS_TEXT = "Export the histories again from a column formatted as text."


def string_events(
    table: CellTable, column: Column, ids: Column | None, options: ReadOptions
) -> tuple[tuple[str, ...], NDArray[np.int8]]:
    """The codes and the (rows, occasions) events of a column of histories."""
    histories, cell_of_character = one_character_an_occasion(table, column, ids)
    # Among histories of two occasions, NA may be the codes N and A.
    lengths_differ = len(set(map(len, histories))) > 1
    absent = ("", "NA") if lengths_differ else ("",)
    refuse_first(table, column, column.rows_where(history in absent for history in histories), "is no history.", ids)
    histories = with_one_length(table, column, ids, histories, options)
    check_size(table.source, len(table), range(len(histories[0])))

    translated = translate(cell_of_character.values(), options.codes, are_detections=False)
    code_of_cell = fill_blanks(translated, "0", table.source)
    codes, event_of_code = number_codes(code_of_cell.values(), table.source)
    # For speed, each character is translated straight to the byte of its event, where -1 is 255.
    byte_of_character = {ord("0"): NOT_SEEN}  # for zeros that were put back
    for character, cell in cell_of_character.items():
        byte_of_character[ord(character)] = event_of_code[code_of_cell[cell]] % 256
    packed = "".join(histories).translate(byte_of_character).encode("latin-1")
    events_of_level = np.frombuffer(packed, np.int8).reshape(len(histories), -1)  # (levels, occasions)
    return codes, events_of_level[column.index]


def one_character_an_occasion(table: CellTable, column: Column, ids: Column | None) -> tuple[list[str], dict[str, str]]:
    """The histories without quotes or separators, and the cell that each character stands for."""
    histories = column.levels
    characters = set("".join(histories))
    if "+" in characters:
        is_rounded = column.rows_where(map(WITH_EXPONENT.fullmatch, histories))
        fault = f"was turned into a number, losing digits and zeros. {EXPORT_AS_TEXT}"
        refuse_first(table, column, is_rounded, fault, ids)
    if "'" in characters:
        histories = [history.strip("'") for history in histories]
        characters = set("".join(histories))
    if any(map(SEPARATOR.match, characters)):
        if all(map(SEPARATOR.search, histories)) and not all(map(SPACED_IN_BLOCKS.fullmatch, histories)):
            return with_stand_ins(histories)
        histories = ["".join(history.split()) for history in histories]
        characters = set("".join(histories))
    return histories, {character: character for character in characters}


# Stand-ins start past the digits and plain letters, so that none is taken for a zero.
FIRST_STAND_IN = 0x100
# Far more cells than the limit on codes. Any beyond share one stand-in, so that `chr` cannot fail before it is checked.
MOST_STAND_INS = 0x1000


def with_stand_ins(histories: list[str]) -> tuple[list[str], dict[str, str]]:
    """Histories such as "calf,0,mother" with one character standing for each cell, and the cell for each character."""
    stand_ins: dict[str, str] = {}
    joined = []
    for history in histories:
        cells = SEPARATOR.split(history)
        for cell in cells:
            if cell not in stand_ins:
                stand_ins[cell] = chr(FIRST_STAND_IN + min(len(stand_ins), MOST_STAND_INS))
        joined.append("".join([stand_ins[cell] for cell in cells]))
    return joined, {character: cell for cell, character in stand_ins.items()}


def lengths_of(histories: list[str]) -> NDArray[np.int64]:
    """(levels,) the occasions in each history."""
    return np.fromiter(map(len, histories), np.int64, len(histories))


def with_one_length(
    table: CellTable, column: Column, ids: Column | None, histories: list[str], options: ReadOptions
) -> list[str]:
    """Histories of one length. Leading zeros are put back only if the user gave the number of occasions."""
    lengths = lengths_of(histories)
    longest = int(lengths.max())
    if lengths.min() == longest and options.occasions in (None, longest):
        return histories
    if options.occasions:
        check_size(table.source, len(table), range(options.occasions))
        if lengths.min() < options.occasions:
            refuse_rounded(table, column, ids, histories)
        histories = [with_leading_zeros(history, options.occasions) for history in histories]
    elif could_be_numbers(histories) and all(history.isdigit() for history in histories if len(history) < longest):
        fault = (
            f"is shorter than the longest history, of {longest} occasions. If a spreadsheet dropped the leading "
            f"zeros, put them back with {option_advice('occasions', longest)}, or the true number if it is larger."
        )
        refuse_first(table, column, (lengths < longest)[column.index], fault, ids)
    refuse_odd_length(table, column, ids, lengths_of(histories)[column.index], options)
    return histories


def only_digits(histories: list[str]) -> list[str]:
    """The histories that a spreadsheet would take for numbers."""
    return [history for history in histories if history.isascii() and history.isdigit()]


def could_be_numbers(histories: list[str]) -> bool:
    """Whether no history of digits has kept a leading zero."""
    return not any(history.startswith("0") and history != "0" for history in only_digits(histories))


def with_leading_zeros(history: str, occasions: int) -> str:
    """A history filled out with zeros, if it could have lost them."""
    has_kept_zeros = history.startswith("0") and history != "0"
    return history.zfill(occasions) if history.isdigit() and not has_kept_zeros else history


def refuse_rounded(table: CellTable, column: Column, ids: Column | None, histories: list[str]) -> None:
    """Refuse long histories whose last sightings a spreadsheet seems to have rounded away."""
    last_digits = "".join(history[SPREADSHEET_DIGITS:] for history in only_digits(histories))
    if set(last_digits) == {"0"} and could_be_numbers(histories):
        is_long = lengths_of(histories) > SPREADSHEET_DIGITS
        fault = f"has only zeros after digit {SPREADSHEET_DIGITS}, where a spreadsheet rounds numbers. {EXPORT_AS_TEXT}"
        refuse_first(table, column, is_long[column.index], fault, ids)


def refuse_odd_length(
    table: CellTable, column: Column, ids: Column | None, length_of_row: NDArray[np.int64], options: ReadOptions
) -> None:
    """Refuse the first history whose length is not the expected one."""
    expected = options.occasions or usual_length(length_of_row, options)
    is_odd = length_of_row != expected
    row = int(is_odd.argmax())
    fault = f"has {length_of_row[row]} occasions, where {expected} were expected."
    is_short_number = re.fullmatch("[1-9][0-9]*", column[row]) and len(column[row]) < max(expected, 2)
    if is_short_number:
        fault += f" If it lost its leading zeros, give {option_advice('occasions', expected)}."
    refuse_first(table, column, is_odd, fault, ids)


def usual_length(length_of_row: NDArray[np.int64], options: ReadOptions) -> int:
    """The length that the intervals or the years imply, if some history has it. Else the commonest."""
    tally = Counter(length_of_row.tolist())
    if options.visits and sum(options.visits) in tally:
        return sum(options.visits)
    if options.intervals and len(options.intervals) + 1 in tally:
        return len(options.intervals) + 1
    if options.years:
        first, last = options.years
        if last - first + 1 in tally:
            return last - first + 1
    return max(tally, key=lambda length: (tally[length], length))
