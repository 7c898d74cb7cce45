"""What a command is: a parser for its arguments, and a function from those to an `Output`."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

Commands = Any  # argparse keeps the type of its subparsers private


class Output(NamedTuple):
    """A command's result, for `--json` and for a person. Only one of the two is printed."""

    json: dict[str, Any]
    text: str


class Flag(NamedTuple):
    """An option in a table of options."""

    name: str
    form: str
    """What its value looks like, in the help and in errors."""
    help: str


def command(
    commands: Commands, name: str, about: str, run: Callable[[argparse.Namespace], Output]
) -> argparse.ArgumentParser:
    """Add a command that `run` carries out, and give its parser, for its own arguments."""
    parser: argparse.ArgumentParser = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=run)
    return parser
