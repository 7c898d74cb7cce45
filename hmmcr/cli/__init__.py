"""The `hmmcr` command: arguments in, text out.

Start at `main` below, and then `registration.py`, which says what a command is. `commands/` has the commands, and the
other files have the options and outputs that several share. Nothing here imports numpy or anything heavier until a
command runs, so that help and mistakes in the arguments are answered at once: such imports sit inside the functions.
"""

import argparse
import json
import math
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any

from hmmcr.cli.stopping import Terminated, stopping_tidily
from hmmcr.support.errors import HmmcrError, HmmcrWarning
from hmmcr.support.spelling import on_command_line

# The modules in `commands/`, in the order of the help. Each has a function `add`, which adds its commands.
MODULES = (
    "demo_command",
    "show_command",
    "data_command",
    "fit_command",
    "predict_command",
    "stages_command",
    "simulate_command",
    "identify_command",
    "select_command",
    "sample_command",
    "forecast_command",
    "compare_command",
    "check_command",
    "report_command",
    "plot_command",
    "study_command",
)
# Exit statuses.
BAD_INPUT = 2  # as argparse gives for a bad flag
INTERRUPTED = 130  # as a shell gives after Ctrl-C


def parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    top = argparse.ArgumentParser(prog="hmmcr", description="Hidden-Markov capture-recapture.", allow_abbrev=False)
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in MODULES:
        import_module(f"hmmcr.cli.commands.{module}").add(commands)
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, print its output, and give the exit status."""
    args = parser().parse_args(arguments)
    try:
        with stopping_tidily(), warnings.catch_warnings(), on_command_line():
            warnings.simplefilter("default", HmmcrWarning)
            warnings.showwarning = partial(_show_once, set())
            output = args.run(args)
        _print_escaped(json.dumps(_strict_json(output.json)) if args.json else output.text)
    except HmmcrError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except Terminated as signal:
        print("Terminated.", file=sys.stderr)
        return signal.status
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        _discard_output()
    return 0


def _show_once(already_shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning once, though several steps of a command may give it."""
    if str(message) not in already_shown:
        already_shown.add(str(message))
        print(f"warning: {message}", file=sys.stderr)


def _strict_json(value: Any) -> Any:
    """A value as strict JSON holds it: arrays become lists, and numbers that are not finite become null."""
    if isinstance(value, dict):
        return {str(key): _strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict_json(item) for item in value]
    if hasattr(value, "tolist"):
        return _strict_json(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _print_escaped(text: str) -> None:
    """Print with escapes for any characters that the terminal's encoding lacks, which an id may have."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        _discard_output()
        raise HmmcrError(f"The output cannot be written: {error.strerror or error}.") from error


def _discard_output() -> None:
    """Once printing has failed, Python would complain again when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
