"""What every command shares: its registration and the two forms of its output."""

import argparse
import io
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from hmmcr.support.files import write_csv, write_rows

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


def csv_output(header: Sequence[str], rows: Iterable[Iterable[object]], path: str | None) -> Output:
    """A table as CSV: in the file if there is one, and otherwise as the text."""
    if path:
        write_csv(path, header, rows)
        return Output({}, f"Saved {path}.")
    text = io.StringIO()
    write_rows(text, header, rows)
    return Output({}, text.getvalue().rstrip("\n"))
