"""What every command shares: its registration and the two forms of its output."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

Commands = Any  # argparse keeps the type of its subparsers private


class Output(NamedTuple):
    """A command's result, for `--json` and for a person."""

    json: dict[str, Any]
    text: str


def command(
    commands: Commands, name: str, about: str, run: Callable[[argparse.Namespace], Output]
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(run=run)
    return parser
