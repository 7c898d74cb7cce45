"""Histories written as one string each, such as 0110."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from hmmcr.data.catalogue import NOT_SEEN
from hmmcr.data.layouts.event_codes import fill_blanks, number_codes, translate
from hmmcr.data.layouts.survey_design import check_size
from hmmcr.data.parsing.cell_values import refuse_first
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.data.read_options import Options

SPREADSHEET_DIGITS = 15
EXPONENT = re.compile(r"\d([.,]\d*)?[eE]\+\d+")
SEPARATOR = re.compile(r"\s*,\s*|\s+")
AS_TEXT = "Export the histories again from a column formatted as text."


def string_events(
    table: CellTable, column: Column, ids: Column | None, options: Options
) -> tuple[tuple[str, ...], NDArray[np.int8]]:
    """The codes and the (rows, occasions) events of a column of histories."""
    histories = column.levels
    characters = set("".join(histories))
    if "+" in characters:
        rounded = column.where(map(EXPONENT.fullmatch, histories))
        refuse_first(table, column, rounded, f"was turned into a number, losing digits and zeros. {AS_TEXT}", ids)
    if "'" in characters:
        histories = [history.strip("'") for history in histories]
        characters = set("".join(histories))
    if any(map(SEPARATOR.match, characters)):
        histories, cells = unseparated(histories)
    else:
        cells = {character: character for character in characters}
    absent = ("", "NA") if len(set(map(len, histories))) > 1 else ("",)
    refuse_first(table, column, column.where(history in absent for history in histories), "is no history.", ids)
    histories = same_length(table, column, ids, histories, options)
    check_size(table.source, len(table), range(len(histories[0])))
    codes = fill_blanks(translate(cells.values(), options.codes, detections=False), "0", table.source)
    names, numbers = number_codes(codes.values(), table.source)
    lookup = {ord("0"): NOT_SEEN} | {ord(character): numbers[codes[cell]] % 256 for character, cell in cells.items()}
    packed = "".join(histories).translate(lookup).encode("latin-1")
    return names, np.frombuffer(packed, np.int8).reshape(len(histories), -1)[column.index]


def unseparated(histories: list[str]) -> tuple[list[str], dict[str, str]]:
    """Histories such as "A,0,B" with one character standing for each cell, and the cell for each character."""
    if not all(map(SEPARATOR.search, histories)) or all(re.fullmatch(r"\w{2,}( \w+)*", each) for each in histories):
        joined = ["".join(history.split()) for history in histories]
        return joined, {character: character for character in set("".join(joined))}
    characters: dict[str, str] = {}
    joined = [
        "".join(
            characters.setdefault(cell, chr(0x100 + min(len(characters), 0x1000))) for cell in SEPARATOR.split(each)
        )
        for each in histories
    ]
    return joined, {character: cell for cell, character in characters.items()}


def same_length(
    table: CellTable, column: Column, ids: Column | None, histories: list[str], options: Options
) -> list[str]:
    lengths = np.fromiter(map(len, histories), np.int64, len(histories))
    longest = int(lengths.max())
    if lengths.min() == longest == (options.occasions or longest):
        return histories
    digits = [history for history in histories if history.isascii() and history.isdigit()]
    as_numbers = not any(history[0] == "0" for history in digits if history != "0")
    if options.occasions:
        check_size(table.source, len(table), range(options.occasions))
        beyond = [history[SPREADSHEET_DIGITS:] for history in digits]
        if as_numbers and any(beyond) and not "".join(beyond).strip("0") and lengths.min() < options.occasions:
            fault = f"has only zeros after digit {SPREADSHEET_DIGITS}, where a spreadsheet rounds numbers. {AS_TEXT}"
            refuse_first(table, column, (lengths > SPREADSHEET_DIGITS)[column.index], fault, ids)
        width = options.occasions
        histories = [
            each.zfill(width) if each.isdigit() and (each[0] != "0" or each == "0") else each for each in histories
        ]
        lengths = np.fromiter(map(len, histories), np.int64, len(histories))
    elif as_numbers and all(history.isdigit() for history in histories if len(history) < longest):
        fault = (
            f"is shorter than the longest history, of {longest} occasions. If a spreadsheet dropped the leading "
            f"zeros, put them back with --occasions {longest}, or the true number if it is larger."
        )
        refuse_first(table, column, (lengths < longest)[column.index], fault, ids)
    by_row = lengths[column.index]
    wanted = options.occasions or usual_length(by_row, options)
    odd = by_row != wanted
    fault = f"has {by_row[odd.argmax()]} occasions, where {wanted} were expected."
    if re.fullmatch(f"[1-9][0-9]{{0,{max(wanted - 2, 0)}}}", column[int(odd.argmax())]):
        fault += f" If it lost its leading zeros, give --occasions {wanted}."
    refuse_first(table, column, odd, fault, ids)
    return histories


def usual_length(lengths: NDArray[np.int64], options: Options) -> int:
    tally = Counter(lengths.tolist())
    if options.intervals and len(options.intervals) + 1 in tally:
        return len(options.intervals) + 1
    if options.years and (span := options.years[1] - options.years[0] + 1) in tally:
        return span
    return max(tally, key=lambda length: (tally[length], length))
