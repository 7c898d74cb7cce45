"""What a column's name says that it holds."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.support.errors import HmmcrError, listed, unknown

ANIMAL = "(individual|indiv|ind|animal|whale|bird|fish|tag|pit_?tag|ring|band|catalog|catalogue)"
SIGHTING = "((sighting|capture|survey|encounter|obs|observation|sample)_?)?"
DETECTED = "detect(ed|ion)?|seen|sighted|captured|observed"
USUAL_NAMES = {
    role: re.compile(pattern)
    for role, pattern in {
        "id": rf"id|{ANIMAL}_?(id|no|nr|num|number|code|name)?|id_{ANIMAL}",
        "ch": r"ch|((capture|encounter|sighting|detection|cap|capt|enc)_?)?hist(ory|ories)?",
        "freq": r"freq|frequency",
        "removed": r"removed",
        "year": rf"{SIGHTING}(year|yr|season|occasion|session)",
        "date": rf"{SIGHTING}date(_?time)?",
        "month": r"month",
        "event": rf"event(_?code)?|state|{DETECTED}",
        "sex": r"sex|gender",
        "mother": r"(mother|mom|mum|dam)(_?id)?",
    }.items()
}
HEADED_LABEL = re.compile(r"(?i)(H|S|RC|\$?COV):(.*)")
YEAR_LABEL = re.compile(r"(\D*)((?:1[89]|2[01])\d\d)(?:\.0|[-/_\u2013](\d\d|\d{4}))?(\D*)")
NUMBERED = re.compile(r"(\D*?)[_. ]?(\d{1,6})")


def fold(name: str) -> str:
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def covariate_name(name: str) -> str:
    """A name that a formula can hold."""
    return re.sub(r"[^\w.]+", "_", name).strip("_")


def role_of(name: str, chosen: Mapping[str, str]) -> str | None:
    folded = fold(name[:200])
    if not folded or folded.isdigit():  # a column chosen by its number must not make a row of data the header
        return None
    own = (role for role, column in chosen.items() if fold(column) == folded)
    usual = (role for role, pattern in USUAL_NAMES.items() if pattern.fullmatch(folded))
    return next(own, None) or next(usual, None)


def year_label(name: str) -> tuple[str, int] | None:
    """The stem and the year of a name such as 2001, y2001 or 2001/02."""
    found = YEAR_LABEL.fullmatch(name)
    if not found or (found[3] and int(found[3]) % 100 != (int(found[2]) + 1) % 100):
        return None
    return fold(found[1] + found[4]), int(found[2])


def named(table: CellTable, name: str) -> Column:
    """The column that a user names, or numbers from 1."""
    for spelling in (str, fold):
        for column in table.columns:
            if spelling(column.name) == spelling(name):
                return column
    if re.fullmatch("[0-9]{1,6}", name) and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    raise unknown(table.source, "column", name, [column.name for column in table.columns])


def find_roles(table: CellTable, chosen: Mapping[str, str], wanted: Sequence[str]) -> dict[str, Column]:
    """The column for each wanted role: the user's choice, else the role's own name, else a usual one."""
    roles = {role: named(table, name) for role, name in chosen.items() if name and role in wanted}
    free = [(fold(column.name), column) for column in table.columns if column not in roles.values()]
    for role in (role for role in wanted if role not in chosen):
        found = [column for name, column in free if name == role]
        found = found or [column for name, column in free if USUAL_NAMES[role].fullmatch(name)]
        if len(found) > 1:
            names = listed(f"{column.name} (column {table.columns.index(column) + 1})" for column in found)
            raise HmmcrError(f"{table.source}: the {role} could be any of {names}. Choose with --column {role}=NAME.")
        if found:
            roles[role] = found[0]
    return roles
