"""Rules of the source that no linter knows."""

import ast
import re
from collections import Counter

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "hmmcr"
FILES = sorted(PACKAGE.rglob("*.py"))
FOLDERS = {str(file.parent.relative_to(ROOT)): file.parent for file in FILES}
MOST_FILES = 16  # about as many names as can be taken in at a glance
FLAG = re.compile(r"(?<![\w-])--[a-z]")


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def test_no_name_of_a_file_or_a_class_is_used_twice():
    assert repeated(file.name for file in FILES if file.name != "__init__.py") == []
    classes = [name for file in FILES for name in re.findall(r"^class ([A-Z]\w*)", file.read_text("utf-8"), re.M)]
    assert repeated(classes) == []


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_is_small_and_says_where_to_start(folder):
    names = {file.name for file in FOLDERS[folder].glob("*.py")} - {"__init__.py"}
    assert len(names) <= MOST_FILES
    if FOLDERS[folder] != PACKAGE:
        about = ast.get_docstring(ast.parse((FOLDERS[folder] / "__init__.py").read_text("utf-8")))
        assert names & set(re.findall(r"`(\w+\.py)`", about))


def messages_in(node):
    """Every piece of text but docstrings, and wordings that are marked as the command's."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    is_for_the_command = isinstance(node, ast.keyword) and node.arg == "command"
    if not is_docstring and not is_for_the_command:
        for child in ast.iter_child_nodes(node):
            yield from messages_in(child)


@pytest.mark.parametrize("folder", [folder for folder in FOLDERS if "cli" not in folder])
def test_no_message_gives_a_python_caller_a_flag(folder):
    found = [
        f"{file.name}:{text.lineno}"
        for file in FOLDERS[folder].glob("*.py")
        for text in messages_in(ast.parse(file.read_text("utf-8")))
        if FLAG.search(text.value)
    ]
    assert found == []
