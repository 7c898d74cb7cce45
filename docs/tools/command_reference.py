"""The page of commands, from the parser that also prints their help."""

import argparse
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from docs.tools import DOCS
from hmmcr import cli

OPENING = """\
# Commands

<!-- Made from the commands' help by `python -m docs.tools.regenerate`. Edit the help, and not this page. -->

`hmmcr COMMAND --help` prints the same as this page. Every command also takes `--json`, which prints
[one JSON object](results.md#json) in place of the text. Warnings and progress go to standard error, and bad input ends
with a message and the exit status 2.

In the usage lines, `MODEL` is a shipped model or a model file, `DATA` is [a catalogue](files.md), and `FIT` is a file
that `hmmcr fit --out` saved.
"""
ON_EVERY_COMMAND = ("--help", "--json")
UNTITLED = ("positional arguments", "options")  # argparse's own groups


class OptionGroup(NamedTuple):
    """A heading of a command's help, and the options under it as a Markdown table."""

    title: str
    table: str


def command_pages() -> dict[Path, str]:
    """An index, each command, and then the groups of options that several commands share."""
    commands = _commands()
    uses = Counter(group for parser in commands.values() for group in _titled_groups(parser))
    shared = {group.title: group for group, count in reversed(uses.most_common()) if count > 1}

    index = ["| Command | What it does |", "|---|---|"]
    index += [f"| [`{name}`](#hmmcr-{name}) | {parser.description} |" for name, parser in commands.items()]
    parts = [OPENING.rstrip(), "\n".join(index)]
    for name, parser in commands.items():
        parts += _command_section(name, parser, list(shared.values()))
    for title in sorted(shared):
        parts += [f"## Options for {title}", shared[title].table]
    return {DOCS / "reference" / "commands.md": "\n\n".join(parts) + "\n"}


# argparse has no public way to list what a parser holds, so the functions below read its private attributes.


def _commands() -> dict[str, argparse.ArgumentParser]:
    (chooser,) = [action for action in cli.parser()._actions if isinstance(action, argparse._SubParsersAction)]
    return {name: chooser.choices[name] for names in cli.TASKS.values() for name in names}


def _titled_groups(parser: argparse.ArgumentParser) -> list[OptionGroup]:
    groups = [group for group in parser._action_groups if group.title not in UNTITLED and group._group_actions]
    return [OptionGroup(_without_aside(str(group.title)), _table(group._group_actions)) for group in groups]


def _without_aside(title: str) -> str:
    return title.partition(" (")[0]


def _command_section(name: str, parser: argparse.ArgumentParser, shared: list[OptionGroup]) -> list[str]:
    own = [action for group in parser._action_groups if group.title in UNTITLED for action in group._group_actions]
    own = [action for action in own if not set(action.option_strings) & set(ON_EVERY_COMMAND)]
    needed = [_spelling(action) for action in own if action.required or not action.option_strings]
    usage = " ".join(["hmmcr", name, *needed, "[options]"])

    parts = [f"## hmmcr {name}", str(parser.description), f"```text\n{usage}\n```"]
    if own:
        parts.append(_table(own))
    links = []
    for group in _titled_groups(parser):
        if group in shared:
            links.append(f"[{group.title}](#options-for-{group.title.replace(' ', '-')})")
        else:
            parts += [f"Options for {group.title}:", group.table]
    if links:
        parts.append(f"It also takes the options for {' and for '.join(links)}.")
    return parts


def _table(actions: list[argparse.Action]) -> str:
    rows = ["| Argument | Meaning |", "|---|---|"]
    for action in actions:
        meaning = (action.help or "").replace("%%", "%")
        if isinstance(action, argparse._AppendAction) and "repeatable" not in meaning:
            meaning += "; repeatable"
        rows.append(f"| `{_spelling(action)}` | {_escaped(meaning)} |")
    return "\n".join(rows)


def _escaped(text: str) -> str:
    return text.replace("|", "\\|").replace("*", "\\*")


def _spelling(action: argparse.Action) -> str:
    """Such as `--out FILE`, or `FIT ...` for an argument that takes several values."""
    value = str(action.metavar or action.dest.upper()).replace("|", " or ")
    if action.choices and not action.metavar:
        value = "{" + ",".join(action.choices) + "}"
    forms = {0: "", "?": f"[{value}]", "+": f"{value} ...", "*": f"[{value} ...]"}
    return " ".join([*action.option_strings[-1:], forms.get(action.nargs, value)]).strip()
