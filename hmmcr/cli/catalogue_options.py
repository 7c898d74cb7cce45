"""The options that say how to read a catalogue, shared by every command that takes one."""

import argparse
from typing import TYPE_CHECKING, Any

from hmmcr.support.errors import HmmcrError

if TYPE_CHECKING:
    from hmmcr.data.catalogue import Catalogue

# For each keyword of `read`: its flag, its value and its help. `read` checks the values.
OPTIONS = {
    "years": ("--years", "A:B", "the years covered (default: the file's own, or 1 to T)"),
    "no_survey": ("--no-survey", "YEAR", "nobody looked that year; repeatable"),
    "intervals": ("--intervals", "a,b,...", "unequal gaps between occasions"),
    "layout": ("--layout", "LAYOUT", "ch, wide, long or inp, where the file does not show it"),
    "columns": (
        "--column",
        "ROLE=NAME",
        "your column for id, ch, freq, removed, year, date, month, event, sex, mother or occasions; repeatable",
    ),
    "codes": ("--code", "YOURS=CODE", "translate an event code; repeatable"),
    "prefer": ("--prefer", "CODE,...", "which event wins when an animal has several in a year"),
    "sex_conflicts": ("--sex-conflicts", "RULE", "unknown or commonest, for an animal recorded as both sexes"),
    "groups": ("--groups", "N|NAME,...", "the columns of counts, one for each group"),
    "covariates": ("--covariates", "NAME,...", "names for the covariates of an .inp or a table with no header"),
    "occasions": ("--occasions", "N", "put back the leading zeros of histories that should be this long"),
    "date_order": ("--date-order", "ORDER", "dmy, mdy or ymd"),
    "season_start": ("--season-start", "MONTH", "the month, 1 to 12, in which a year begins"),
    "decimal": ("--decimal", "MARK", "the decimal mark in numbers such as 1,234"),
    "sheet": ("--sheet", "NAME", "the sheet of a workbook"),
    "encoding": ("--encoding", "NAME", "the encoding of a text file, such as cp1252"),
}
PAIRS = ("columns", "codes")


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the catalogue")
    for name, (flag, value, about) in OPTIONS.items():
        action = "append" if name in ("no_survey", *PAIRS) else "store"
        group.add_argument(flag, dest=name, metavar=value, help=about, action=action)


def read_catalogue(path: str, args: argparse.Namespace) -> "Catalogue":
    from hmmcr.data.reading import read

    given: dict[str, Any] = {name: value for name in OPTIONS if (value := getattr(args, name)) is not None}
    for name in given.keys() & PAIRS:
        flag, form, _ = OPTIONS[name]
        for pair in (pair for pair in given[name] if "=" not in pair):
            raise HmmcrError(f"{flag}: expected {form}, not '{pair}'.")
        given[name] = {left.strip(): right.strip() for left, right in (pair.split("=", 1) for pair in given[name])}
    if "no_survey" in given:
        given["no_survey"] = ",".join(given["no_survey"])
    return read(path, **given)
