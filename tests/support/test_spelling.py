"""A message names an option as its caller can type it, wherever the message is made."""

import os
import time

import loky
import pytest

from hmmcr import HmmcrError
from hmmcr.support import executors
from hmmcr.support.errors import warn
from hmmcr.support.spelling import in_callers_words, is_on_command_line, keyword, on_command_line

PYTHON = ("Try errors='hessian'.", "Use hmmcr.sample.")
COMMAND = ("Try --errors hessian.", "Use `hmmcr sample`.")
CALLERS = pytest.mark.parametrize(("is_command", "expected"), [(False, PYTHON), (True, COMMAND)], ids=["python", "cli"])


def test_python_is_given_keywords():
    assert keyword("drop_impossible") == "drop_impossible="
    assert keyword("starts", 5) == "starts=5"
    assert keyword("fixed", flag="fix") == "fixed="


def test_the_command_line_is_given_flags():
    with on_command_line():
        assert keyword("drop_impossible") == "--drop-impossible"
        assert keyword("starts", 5) == "--starts 5"
        assert keyword("fixed", flag="fix") == "--fix"


def test_a_command_that_fails_leaves_pythons_spelling_behind():
    with pytest.raises(HmmcrError), on_command_line():
        raise HmmcrError("bad input")
    assert not is_on_command_line()


def complaining_task(folder):
    """A task that warns and then fails, and leaves a file named after each process that runs it.

    It is a closure so that it is pickled whole: another process cannot import this module.
    """
    caller = os.getpid()

    def task(_):
        (folder / str(os.getpid())).touch()
        deadline = time.monotonic() + 120
        while os.getpid() == caller and len(list(folder.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)  # the caller's own task lasts until another process has taken one
        warn(f"Try {keyword('errors', 'hessian')}.")
        raise HmmcrError(in_callers_words(command="Use `hmmcr sample`.", python="Use hmmcr.sample."))

    return task


def processes_used(folder):
    return {int(path.name) for path in folder.iterdir()}


@pytest.fixture(scope="module")
def other_process():
    with loky.ProcessPoolExecutor(1) as pool:
        yield pool


@CALLERS
def test_a_task_on_an_executor_speaks_in_the_callers_words(is_command, expected, other_process, tmp_path):
    with on_command_line(is_command):
        (outcome,) = executors.run_tasks(complaining_task(tmp_path), [None], other_process)
    assert len(processes_used(tmp_path) - {os.getpid()}) == 1
    assert (*outcome.warnings, outcome.error) == expected


@CALLERS
def test_a_task_on_another_local_core_speaks_in_the_callers_words(is_command, expected, monkeypatch, tmp_path):
    monkeypatch.setattr(executors, "PATIENCE", 0)
    with on_command_line(is_command):
        outcomes = executors.run_tasks(complaining_task(tmp_path), [None, None], 2)
    assert len(processes_used(tmp_path) - {os.getpid()}) == 1
    assert [(*outcome.warnings, outcome.error) for outcome in outcomes] == [expected, expected]
