"""The options that say how to read a catalogue, shared by every command that takes one."""

import argparse
from typing import TYPE_CHECKING, Any

from hmmcr.cli.flag_values import malformed
from hmmcr.cli.registration import Flag

if TYPE_CHECKING:
    from hmmcr.data.catalogue import Catalogue

# By the keyword of `read`, which checks the values.
_READING_FLAGS = {
    "years": Flag("--years", "A:B", "the years covered (default: the file's own, or 1 to T)"),
    "no_survey": Flag("--no-survey", "YEAR", "nobody looked that year; repeatable"),
    "intervals": Flag("--intervals", "a,b,...", "unequal gaps between occasions; 0 joins two visits of a season"),
    "visits": Flag("--visits", "a,b,...", "the number of visits in each season"),
    "histories": Flag("--histories", "FORM", "live, live_dead, visits or one_season (default: what the model needs)"),
    "death": Flag("--death", "CODE", "the event of an animal found dead, in a table of sightings"),
    "layout": Flag("--layout", "LAYOUT", "ch, wide, long or inp, where the file does not show it"),
    "columns": Flag(
        "--column",
        "ROLE=NAME",
        "your column for id, ch, freq, removed, year, date, month, visit, event, sex, mother or occasions; repeatable",
    ),
    "codes": Flag("--code", "YOURS=CODE", "translate an event code; repeatable"),
    "prefer": Flag("--prefer", "CODE,...", "which event wins when an animal has several in a year"),
    "sex_conflicts": Flag("--sex-conflicts", "RULE", "unknown or commonest, for an animal recorded as both sexes"),
    "groups": Flag("--groups", "N|NAME,...", "the columns of counts, one for each group"),
    "covariates": Flag("--covariates", "NAME,...", "names for the covariates of an .inp or a table with no header"),
    "occasions": Flag("--occasions", "N", "put back the leading zeros of histories that should be this long"),
    "date_order": Flag("--date-order", "ORDER", "dmy, mdy or ymd"),
    "season_start": Flag("--season-start", "MONTH", "the month, 1 to 12, in which a year begins"),
    "decimal": Flag("--decimal", "MARK", "the decimal mark in numbers such as 1,234"),
    "sheet": Flag("--sheet", "NAME", "the sheet of a workbook"),
    "encoding": Flag("--encoding", "NAME", "the encoding of a text file, such as cp1252"),
}
_MAPPINGS = ("columns", "codes")
_REPEATABLE = ("no_survey", *_MAPPINGS)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Everything that `read_catalogue` reads."""
    group = parser.add_argument_group("reading the catalogue")
    for keyword, flag in _READING_FLAGS.items():
        action = "append" if keyword in _REPEATABLE else "store"
        group.add_argument(flag.name, dest=keyword, metavar=flag.form, help=flag.help, action=action)


def has_reading_options(args: argparse.Namespace) -> bool:
    """Whether any is given. They mean nothing beside a saved fit, which holds its catalogue."""
    return any(getattr(args, keyword) for keyword in _READING_FLAGS)


def read_catalogue(path: str, args: argparse.Namespace, histories: str | None = None) -> "Catalogue":
    """The catalogue in a file, read with the options that are given. `histories` is the form that a model needs."""
    from hmmcr.data.reading import read

    options: dict[str, Any] = {"histories": histories}
    for keyword, flag in _READING_FLAGS.items():
        value = getattr(args, keyword)
        if value is None:
            continue
        if keyword in _MAPPINGS:
            value = _mapping(value, flag)
        elif keyword == "no_survey":
            value = ",".join(value)
        options[keyword] = value
    return read(path, **options)


def _mapping(texts: list[str], flag: Flag) -> dict[str, str]:
    """Each text, split at its first equals sign. Unlike a parameter's name, a code may be empty or a bracket."""
    mapping = {}
    for text in texts:
        if "=" not in text:
            raise malformed(flag.name, flag.form, text)
        key, value = text.split("=", 1)
        mapping[key.strip()] = value.strip()
    return mapping
