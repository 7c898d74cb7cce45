"""From the codes in a file to the events of a catalogue."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from hmmcr.data.catalogue import NOT_LOOKED_FOR, NOT_SEEN
from hmmcr.data.values import is_missing
from hmmcr.support import limits

BLANK = ""
ANY_OTHER = "*"
YES_AND_NO = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def fold_code(cell: str) -> str:
    """Single characters in upper case, words in lower case, and 1.0 as 1."""
    code = " ".join(unicodedata.normalize("NFKC", cell).split())
    code = re.sub(r"^(\d+)[.,]0+$", r"\1", code)
    if len(code) == 1:
        return code.upper() if len(code.upper()) == 1 else code
    return code.lower()


def cell_code(cell: str) -> str:
    """The code of a cell that holds one event. In a table of sightings, "?" is an event like any other."""
    code = fold_code(cell)
    return BLANK if is_missing(code) and code not in ".?" else code


def translate(cells: Iterable[str], own: Mapping[str, str]) -> dict[str, str]:
    """The code for each cell, after the user's own mapping."""
    mapping = {cell_code(old): fold_code(new) for old, new in own.items()}
    codes = {cell: cell_code(cell) for cell in cells}
    found = set(codes.values()) - {BLANK, "."}
    usual = {"Y": "1", "N": "0"} if found == {"Y", "N"} and BLANK not in codes.values() else {}
    if found <= {"0", "1", *YES_AND_NO}:
        usual = YES_AND_NO

    def translated(code: str) -> str:
        if code in mapping:
            return mapping[code]
        code = usual.get(code, code)
        return code if code in (BLANK, "0", ".") else mapping.get(ANY_OTHER, code)

    return {cell: translated(code) for cell, code in codes.items()}


def number_codes(codes: Iterable[str], source: str) -> tuple[tuple[str, ...], dict[str, int]]:
    """A catalogue's `codes`, and the number that stands for each code in its `events`."""
    sightings = sorted(set(codes) - {"0", "."})
    limits.check(source, "different event codes", len(sightings), limits.EVENT_CODES)
    numbers = {code: at + 1 for at, code in enumerate(sightings)}
    return ("0", *sightings), numbers | {"0": NOT_SEEN, ".": NOT_LOOKED_FOR}
