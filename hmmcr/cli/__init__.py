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
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any

from hmmcr.cli.quick_start import as_whole_process
from hmmcr.cli.stopping import Terminated, stopping_tidily
from hmmcr.support.errors import HmmcrError, HmmcrWarning
from hmmcr.support.spelling import on_command_line

# The modules in `commands/`. Each has a function `add`, which adds its commands.
MODULES = (
    "check_command",
    "compare_command",
    "data_command",
    "demo_command",
    "fit_command",
    "forecast_command",
    "identify_command",
    "plot_command",
    "predict_command",
    "report_command",
    "sample_command",
    "select_command",
    "show_command",
    "simulate_command",
    "stages_command",
    "study_command",
)
# The commands, as the help lists them.
TASKS = {
    "start here": ("demo",),
    "read and test a catalogue": ("data", "gof"),
    "look at a model": ("models", "show", "identify"),
    "fit and choose": ("fit", "select", "sweep", "sample"),
    "check a fit": ("check", "bootstrap"),
    "use a fit": ("predict", "stages", "forecast", "plot", "report"),
    "compare populations": ("compare", "joint", "borrow"),
    "work from given values": ("simulate", "study", "project", "loglik"),
}
# Exit statuses.
BAD_INPUT = 2  # as argparse gives for a bad flag
INTERRUPTED = 130  # as a shell gives after Ctrl-C


def parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    top = argparse.ArgumentParser(
        prog="hmmcr",
        usage="hmmcr [-h] COMMAND ...",
        description="Hidden-Markov capture-recapture. For a command's options, run hmmcr COMMAND --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    commands = top.add_subparsers(prog="hmmcr", metavar="COMMAND", required=True, help=argparse.SUPPRESS)
    for module in MODULES:
        import_module(f"hmmcr.cli.commands.{module}").add(commands)
    top.epilog = _commands_by_task(commands.choices)
    return top


def _commands_by_task(parsers: Mapping[str, argparse.ArgumentParser]) -> str:
    width = max(map(len, parsers))
    groups = []
    for task, names in TASKS.items():
        lines = [f"  {name:{width}}  {parsers[name].description}" for name in names]
        groups.append("\n".join([f"{task}:", *lines]))
    return "\n\n".join(groups)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, print its output, and give the exit status. With no `arguments`, it is the whole process."""
    args = parser().parse_args(arguments)
    if arguments is not None:
        return _carry_out(args)
    with as_whole_process(needs_dask=getattr(args, "scheduler", None) is not None):
        return _carry_out(args)


def _carry_out(args: argparse.Namespace) -> int:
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
