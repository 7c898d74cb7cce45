"""What a column's name says that it holds.

A *role* is a job such as id, year or sex. Throughout, `chosen` is the user's own column for each role, with "" where
the user says that no column has it.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hmmcr.data.parsing.text_columns import CellTable, Column
from hmmcr.support.errors import HmmcrError, listed, unknown
from hmmcr.support.spelling import in_callers_words

ANIMAL = "(individual|indiv|ind|animal|whale|bird|fish|tag|pit_?tag|ring|band|catalog|catalogue)"
SIGHTING = "((sighting|capture|survey|encounter|obs|observation|sample)_?)?"
DETECTED = "detect(ed|ion)?|seen|sighted|captured|observed"
# Each is matched against the folded name.
USUAL_NAMES = {
    "id": re.compile(rf"id|{ANIMAL}_?(id|no|nr|num|number|code|name)?|id_{ANIMAL}"),
    "ch": re.compile(r"ch|((capture|encounter|sighting|detection|cap|capt|enc)_?)?hist(ory|ories)?"),
    "freq": re.compile(r"freq|frequency"),
    "removed": re.compile(r"removed"),
    "year": re.compile(rf"{SIGHTING}(year|yr|season|occasion|session)|primary(_?(period|occasion|session))?"),
    "date": re.compile(rf"{SIGHTING}date(_?time)?"),
    "month": re.compile(r"month"),
    "event": re.compile(rf"event(_?code)?|state|{DETECTED}"),
    "sex": re.compile(r"sex|gender"),
    "mother": re.compile(r"(mother|mom|mum|dam)(_?id)?"),
}
ESURGE_LABEL = re.compile(r"(?i)(?P<kind>H|S|RC|\$?COV):(?P<name>.*)")
YEAR_LABEL = re.compile(
    r"(?P<before>\D*)"
    r"(?P<year>(?:1[89]|2[01])\d\d)"  # 1800 to 2199
    r"(?:\.0|[-/_\u2013](?P<next_year>\d\d|\d{4}))?"
    r"(?P<after>\D*)"
)
CALENDAR_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
NUMBERED_NAME = re.compile(r"(?P<stem>\D*?)[_. ]?(?P<number>\d{1,6})")


class SeriesLabel(NamedTuple):
    """The name of one column of a series, such as y2001 or t3: the folded words, and the year or other number."""

    stem: str
    number: int


def fold(name: str) -> str:
    """A name in lower case with `_` between its words, so that "Ring No." is ring_no."""
    lower_case = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]+", "_", lower_case).strip("_")


def covariate_name(name: str) -> str:
    """A name that a formula can hold."""
    return re.sub(r"[^\w.]+", "_", name).strip("_")


# A whole line may be tried as a name. No real one is this long, and folding it all would be slow.
LONGEST_NAME = 200


def role_of(name: str, chosen: Mapping[str, str] | None = None) -> str | None:
    """The role that the user gave to a column of this name, else the role for which the name is usual."""
    folded = fold(name[:LONGEST_NAME])
    if not folded or folded.isdigit():  # a column chosen by its number must not make a row of data the header
        return None
    if chosen:
        for role, chosen_name in chosen.items():
            if fold(chosen_name) == folded:
                return role
    for role, pattern in USUAL_NAMES.items():
        if pattern.fullmatch(folded):
            return role
    return None


def year_label(name: str) -> SeriesLabel | None:
    """The stem and the year of a name such as 2001, y2001 or 2001/02."""
    parts = YEAR_LABEL.fullmatch(name)
    if not parts:
        return None
    year = int(parts["year"])
    if parts["next_year"] and int(parts["next_year"]) % 100 != (year + 1) % 100:
        return None  # 2001-05 is no season
    return SeriesLabel(stem=fold(parts["before"] + parts["after"]), number=year)


def number_label(name: str) -> SeriesLabel | None:
    """The stem and the number of a name such as 3, t3 or visit_3."""
    parts = NUMBERED_NAME.fullmatch(name)
    if not parts:
        return None
    return SeriesLabel(stem=fold(parts["stem"]), number=int(parts["number"]))


def column_named(table: CellTable, name: str) -> Column:
    """The column that a user names, exactly or nearly, or numbers from 1."""
    for column in table.columns:
        if column.name == name:
            return column
    for column in table.columns:
        if fold(column.name) == fold(name):
            return column
    if re.fullmatch("[0-9]{1,6}", name) and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    raise unknown(table.source, "column", name, [column.name for column in table.columns])


def find_roles(table: CellTable, chosen: Mapping[str, str], wanted: Sequence[str]) -> dict[str, Column]:
    """The column for each wanted role that has one: the user's choice, else the role's own name, else a usual one."""
    roles = {role: column_named(table, name) for role, name in chosen.items() if name and role in wanted}
    free_names = {column: fold(column.name) for column in table.columns_except(roles.values())}
    for role in wanted:
        if role in chosen:
            continue
        candidates = [column for column, name in free_names.items() if name == role]
        if not candidates:
            candidates = [column for column, name in free_names.items() if USUAL_NAMES[role].fullmatch(name)]
        if len(candidates) > 1:
            raise unclear_role(table, role, candidates)
        if candidates:
            roles[role] = candidates[0]
    return roles


def unclear_role(table: CellTable, role: str, candidates: Sequence[Column]) -> HmmcrError:
    """The error for a role that several columns could have."""
    names = listed(f"{column.name} (column {table.columns.index(column) + 1})" for column in candidates)
    remedy = in_callers_words(
        command=f"Choose with --column {role}=NAME.",
        python=f"Rename the others or, for a catalogue, choose with hmmcr.read(..., columns={{'{role}': 'NAME'}}).",
    )
    return HmmcrError(f"{table.source}: the {role} could be any of {names}. {remedy}")
