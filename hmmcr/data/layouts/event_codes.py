"""From the codes in a file to the events of a catalogue."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from hmmcr.data.catalogue import NOT_LOOKED_FOR, NOT_SEEN
from hmmcr.data.parsing.cell_values import is_missing, number, refuse_first
from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.support import limits
from hmmcr.support.errors import warn

BLANK = ""
ANY_OTHER = "*"
MOST_SPELLINGS = 4 * limits.EVENT_CODES
YES_AND_NO = {"true": "1", "yes": "1", "false": "0", "no": "0"}
WRITTEN_AS_FLOAT = re.compile(r"\d{1,6}([.,]\d+)?([eE][-+]\d\d?)?")


def fold_code(cell: str) -> str:
    """Single characters in upper case, words in lower case with no full stop, and 1.0 as 1."""
    code = " ".join(unicodedata.normalize("NFKC", cell).split())
    if (
        not code.isdigit()
        and WRITTEN_AS_FLOAT.fullmatch(code)
        and (value := number(code.replace(",", "."))).is_integer()
    ):
        code = f"{value:.0f}"
    code = code.rstrip(". ") or code
    if len(code) == 1:
        return code.upper() if len(code.upper()) == 1 else code
    return code.lower()


def cell_code(cell: str) -> str:
    """The code of a cell that holds one event. In a table of sightings, "?" is an event like any other."""
    code = fold_code(cell)
    return BLANK if (is_missing(code) or is_missing(cell)) and code not in (".", "?") else code


def check_events(table: CellTable, column: Column, ids: Column | None) -> None:
    limits.check(f"{table.source}, {column.name}", "different event codes", len(column.levels), MOST_SPELLINGS)
    errors = column.where(re.fullmatch(r"#[\w/]+[!?]", level) for level in column.levels)
    refuse_first(table, column, errors, "is a spreadsheet error, not an event.", ids)


def translate(cells: Iterable[str], own: Mapping[str, str], *, detections: bool) -> dict[str, str]:
    """The code for each cell, after the user's own mapping. Among `detections`, yes and no are 1 and 0."""
    mapping = {cell_code(old): fold_code(new) for old, new in own.items()}
    codes = {cell: cell_code(cell) for cell in cells}
    found = set(codes.values()) - {"."}
    usual: Mapping[str, str] = {}
    if detections and found == {"Y", "N"}:
        usual = {"Y": "1", "N": "0"}
    elif found <= {BLANK, "0", "1", *(YES_AND_NO if detections else ("true", "false"))}:
        usual = YES_AND_NO

    def translated(code: str) -> str:
        if code in mapping:
            return mapping[code]
        code = usual.get(code, code)
        return code if code in (BLANK, "0", ".") else mapping.get(ANY_OTHER, code)

    return {cell: translated(code) for cell, code in codes.items()}


def fill_blanks(codes: Mapping[str, str], alone: str, source: str) -> dict[str, str]:
    """Blanks take the code `alone`, except where zeros are written out: there they must mean something else."""
    among_zeros = any(code == "0" and cell_code(cell) != BLANK for cell, code in codes.items())
    if among_zeros and BLANK in codes.values():
        warn(
            f"{source}: events that are empty, NA or - were read as 'nobody looked', since others are 0. "
            "Confirm it with --code NA=. or, if they mean 'not seen', give --code NA=0."
        )
    return {cell: code or ("." if among_zeros else alone) for cell, code in codes.items()}


def number_codes(codes: Iterable[str], source: str) -> tuple[tuple[str, ...], dict[str, int]]:
    """A catalogue's `codes`, and the number that stands for each code in its `events`."""
    sightings = sorted(set(codes) - {"0", "."})
    limits.check(source, "different event codes", len(sightings), limits.EVENT_CODES)
    numbers = {code: at + 1 for at, code in enumerate(sightings)}
    return ("0", *sightings), numbers | {"0": NOT_SEEN, ".": NOT_LOOKED_FOR}
