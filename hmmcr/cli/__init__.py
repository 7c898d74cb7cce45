"""The `hmmcr` command: arguments in, text out. Heavy imports wait until a command runs."""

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

from hmmcr.support.errors import HmmcrError, HmmcrWarning
from hmmcr.support.spelling import on_command_line

# Each module adds its commands.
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
    "study_command",
)
BAD_INPUT = 2
INTERRUPTED = 130


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="hmmcr", description="Hidden-Markov capture-recapture.", allow_abbrev=False)
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in MODULES:
        import_module(f"hmmcr.cli.commands.{module}").add(commands)
    return top


def plain(value: Any) -> Any:
    """A value as strict JSON holds it: numbers that are not finite become null."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Once, though several steps of a command may give it."""
    if str(message) not in shown:
        shown.add(str(message))
        print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    args = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(), on_command_line():
            warnings.simplefilter("default", HmmcrWarning)
            warnings.showwarning = partial(show_warning, set())
            output = args.run(args)
        text = json.dumps(plain(output.json)) if args.json else output.text
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except HmmcrError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
