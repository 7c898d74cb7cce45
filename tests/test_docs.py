"""Every example in the docs runs, and prints what the page shows.

A page's blocks share one empty folder, and a titled block is a file in it. A command's output is the lines under it.
Python's is the plain text block that follows. A line "..." stands for any that are left out.
"""

import re
import shlex

import pytest

from tests.helpers import ROOT, run

BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def assert_shown_in(printed, shown):
    remaining = iter(line.rstrip() for line in printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            assert line.rstrip() in remaining, f"The page shows\n{line}\nbut the output is\n{printed}"


def run_commands(text):
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text.replace("\\\n", " "), re.MULTILINE):
        program, *arguments = shlex.split(command, comments=True)
        ran = run(*arguments)
        assert (program, ran.status) == ("hmmcr", 2 if shown.startswith("error:") else 0), f"{command}\n{ran.err}"
        assert_shown_in(ran.err + ran.out, shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    printed = None
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            (tmp_path / title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "console":
            run_commands(text)
        elif language == "text" and printed is not None:
            assert_shown_in(printed, text)
        printed = capsys.readouterr().out if language == "python" and not title else None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []
