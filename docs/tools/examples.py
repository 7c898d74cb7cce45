"""Running a page's examples, and writing what they print into the page.

A page runs in one empty folder, from top to bottom.

- A block with a title is a file in that folder, and so is any file of `docs/data` that the page links to.
- In a `console` block, each line that starts with `$` is a command, and the lines under it are its output.
- The output of a `python` block is the `text` block that comes straight after it.
- In either output, a line `...` stands for lines that are left out.
- Other blocks, such as `sh`, are not run.
"""

import contextlib
import difflib
import io
import re
import shlex
import shutil
import textwrap
import warnings
from pathlib import Path
from typing import Any

from docs.tools import DOCS, ROOT
from tests.helpers import REAL, run

BLOCK = re.compile(r'^```(?P<language>\w*)(?: title="(?P<title>[^"]+)")?\n(?P<body>.*?)^```', re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ (?P<command>(?:.*\\\n)*.*)\n(?P<shown>(?:(?!\$ ).*\n)*)", re.MULTILINE)
LINK = re.compile(r"\]\((?P<path>[^)#:]*)(?:#(?P<anchor>[^)]*))?\)")
# A page asks for other people's data, which are not in the repository, with <!-- needs SOURCE as NAME -->.
NEED = re.compile(r"<!-- needs (?P<source>\S+) as (?P<name>\S+) -->")
GAP = "..."
WIDTH = 100  # a longer warning is wrapped, as a terminal would wrap it


class ExampleFailed(Exception):
    """An example did not end as its page says."""


def pages() -> list[Path]:
    """The README and every page of the manual."""
    return [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def inputs_of(page: Path) -> dict[str, Path]:
    """The files that a page's examples start with, by the names that they have there."""
    text = page.read_text(encoding="utf-8")
    linked = [(page.parent / link["path"]).resolve() for link in LINK.finditer(text)]
    inputs = {path.name: path for path in linked if path.parent == DOCS / "data"}
    return inputs | {need["name"]: REAL / need["source"] for need in NEED.finditer(text)}


def lacks_data(page: Path) -> bool:
    """Whether the page needs other people's data that are not on this machine."""
    needs = NEED.finditer(page.read_text(encoding="utf-8"))
    return not all((REAL / need["source"]).exists() for need in needs)


def with_fresh_output(page: Path, folder: Path) -> str:
    """Run the page in an empty folder, and give its text with the output that came."""
    for name, source in inputs_of(page).items():
        shutil.copy(source, folder / name)
    with contextlib.chdir(folder):
        return BLOCK.sub(_Session().refreshed, page.read_text(encoding="utf-8"))


class _Session:
    """What carries over from one block of a page to the next."""

    def __init__(self) -> None:
        self._names: dict[str, Any] = {"__name__": "example"}
        self._printed = ""
        self._python_ended_at = 0

    def refreshed(self, block: re.Match[str]) -> str:
        """Run one block, and give it back with any output brought up to date."""
        language, title, body = block.groups()
        follows_python = self._python_ended_at and not block.string[self._python_ended_at : block.start()].strip()
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            self._printed = self._output_of_python(body)
            self._python_ended_at = block.end()
        elif language == "console":
            return f"```console\n{COMMAND.sub(_refreshed_command, body)}```"
        elif language == "text" and follows_python:
            return f"```text\n{abridged(self._printed, body)}```"
        return block[0]

    def _output_of_python(self, code: str) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=UserWarning)  # they go to a user's standard error
            exec(code, self._names)
        return printed.getvalue()


def _refreshed_command(example: re.Match[str]) -> str:
    command, shown = example.groups()
    program, *arguments = shlex.split(command.replace("\\\n", " "), comments=True)
    ran = run(*arguments)
    expected_status = 2 if shown.startswith("error:") else 0
    if (program, ran.status) != ("hmmcr", expected_status):
        raise ExampleFailed(f"{command}\nended with status {ran.status}:\n{ran.err}")
    messages = [textwrap.fill(line, WIDTH, break_on_hyphens=False) + "\n" for line in ran.err.splitlines()]
    return f"$ {command}\n{abridged(''.join(messages) + ran.out, shown)}"


def abridged(printed: str, shown: str) -> str:
    """What was printed, with the same parts left out as in what the page has shown so far."""
    remaining = [line.rstrip() for line in printed.rstrip().splitlines()]
    passages = [passage.splitlines() for passage in re.split(rf"^{re.escape(GAP)}\n", shown, flags=re.MULTILINE)]
    if len(passages) == 1:
        return "".join(f"{line}\n" for line in remaining)

    first, *middle, last = passages
    kept = remaining[: len(first)]
    del remaining[: len(first)]
    for passage in middle:
        start = _likeliest_start(passage, remaining)
        kept += [GAP, *remaining[start : start + len(passage)]]
        del remaining[: start + len(passage)]
    kept.append(GAP)
    if last:
        kept += remaining[-len(last) :]
    return "".join(f"{line}\n" for line in kept)


def _likeliest_start(passage: list[str], lines: list[str]) -> int:
    """Where the lines are most like the passage, whose numbers may have changed."""

    def likeness(start: int) -> float:
        pairs = zip(passage, lines[start:], strict=False)
        return sum(difflib.SequenceMatcher(None, old.split(), new.split()).ratio() for old, new in pairs)

    return max(range(len(lines)), key=likeness, default=0)
