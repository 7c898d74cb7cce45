"""From the cells in a file to the events of a catalogue.

A *cell* is the file's text, a *code* is its standard spelling, and an *event* is the number that stands for the code.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from hmmcr.data.catalogue import NOT_LOOKED_FOR, NOT_SEEN
from hmmcr.data.option_wording import advice
from hmmcr.data.parsing.cell_values import ABSENT_WORDS, SPREADSHEET_ERROR, is_missing, parse_number, refuse_first
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.support import limits
from hmmcr.support.errors import warn

BLANK = ""
ANY_OTHER_SIGHTING = "*"
TRUTH_WORDS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
WRITTEN_AS_FLOAT = re.compile(r"\d{1,6}([.,]\d+)?([eE][-+]\d\d?)?")
# These say the same wherever they stand.
ABSENT_CODES = dict.fromkeys(ABSENT_WORDS, "0")


def fold_code(cell: str) -> str:
    """Single characters in upper case, words in lower case with no full stop, and 1.0 as 1."""
    code = " ".join(unicodedata.normalize("NFKC", cell).split())
    if not code.isdigit() and WRITTEN_AS_FLOAT.fullmatch(code):
        value = parse_number(code.replace(",", "."))
        if value.is_integer():
            code = f"{value:.0f}"
    without_stop = code.rstrip(". ")
    if without_stop:  # a dot alone is a code
        code = without_stop
    if len(code) != 1:
        return code.lower()
    return code.upper() if len(code.upper()) == 1 else code  # the capital of ß is two letters


def cell_code(cell: str) -> str:
    """The code of a cell that holds one event, or BLANK. Here "." and "?" are codes, and not missing values."""
    code = fold_code(cell)
    if code in (".", "?"):
        return code
    return BLANK if is_missing(code) or is_missing(cell) else code


# A code may be spelt in a few ways, so a column may hold more distinct cells than a catalogue has codes.
MOST_SPELLINGS = 4 * limits.EVENT_CODES


def check_event_cells(table: CellTable, column: Column, ids: Column | None) -> None:
    """Refuse a column that cannot be one of events."""
    limits.check(f"{table.source}, {column.name}", "different event codes", len(column.levels), MOST_SPELLINGS)
    is_error = column.rows_where(map(SPREADSHEET_ERROR.fullmatch, column.levels))
    refuse_first(table, column, is_error, "is a spreadsheet error, not an event.", ids)


def translate(cells: Iterable[str], users_codes: Mapping[str, str], *, are_detections: bool) -> dict[str, str]:
    """The code for each cell: the user's own translation, else the usual one."""
    translations = {cell_code(old): fold_code(new) for old, new in users_codes.items()}
    code_of_cell = {cell: cell_code(cell) for cell in cells}
    usual = usual_translations(set(code_of_cell.values()) - {"."}, are_detections)

    def translated(code: str) -> str:
        if code in translations:
            return translations[code]
        code = usual.get(code, code)
        is_sighting = code not in (BLANK, "0", ".")
        return translations.get(ANY_OTHER_SIGHTING, code) if is_sighting else code

    return {cell: translated(code) for cell, code in code_of_cell.items()}


def usual_translations(codes: set[str], are_detections: bool) -> Mapping[str, str]:
    """True and false as 1 and 0, if there are no other codes.

    Yes and no are read so only in columns that say whether an animal was detected. Elsewhere they may be states.
    """
    if are_detections and codes - {BLANK} == {"Y", "N"}:
        return {"Y": "1", "N": "0"}
    if codes & ABSENT_CODES.keys():
        sightings = codes - ABSENT_CODES.keys() - {BLANK}
        return ABSENT_CODES | ({"present": "1"} if sightings == {"present"} else {})
    words = set(TRUTH_WORDS) if are_detections else {"true", "false"}
    if codes <= {BLANK, "0", "1"} | words:
        return TRUTH_WORDS
    return {}


def fill_blanks(code_of_cell: Mapping[str, str], usual_meaning: str, source: str) -> dict[str, str]:
    """Give blanks their usual meaning, except where zeros are written out: there they must mean that nobody looked."""
    has_zeros = any(code == "0" and cell_code(cell) != BLANK for cell, code in code_of_cell.items())
    if has_zeros and BLANK in code_of_cell.values():
        as_not_looked_for = advice(command="--code NA=.", python="codes={'NA': '.'}")
        as_not_seen = advice(command="--code NA=0", python="codes={'NA': '0'}")
        warn(
            f"{source}: events that are empty, NA or - were read as 'nobody looked', since others are 0. "
            f"Confirm it with {as_not_looked_for} or, if they mean 'not seen', give {as_not_seen}."
        )
    meaning = "." if has_zeros else usual_meaning
    return {cell: meaning if code == BLANK else code for cell, code in code_of_cell.items()}


def number_codes(codes: Iterable[str], source: str) -> tuple[tuple[str, ...], dict[str, int]]:
    """A catalogue's `codes`, and the event that stands for each code."""
    sightings = sorted(set(codes) - {"0", "."})
    limits.check(source, "different event codes", len(sightings), limits.EVENT_CODES)
    event_of_code = {code: event for event, code in enumerate(sightings, start=1)}
    event_of_code["0"] = NOT_SEEN
    event_of_code["."] = NOT_LOOKED_FOR
    return ("0", *sightings), event_of_code
