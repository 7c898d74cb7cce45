"""Tasks on local cores and on executors: their order, their failures, and stopping them."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

from hmmcr import HmmcrError, HmmcrWarning
from hmmcr.support import executors
from hmmcr.support.errors import warn
from hmmcr.support.executors import mapper, run_tasks
from tests.helpers import ROOT, run

# It has no `__main__` guard. The first task ends only once another process has done the second.
SCRIPT = """
import os, pathlib, sys, time
from hmmcr.support import executors
executors.PATIENCE = 0
print("ran", flush=True)
first = os.getpid()
def task(number):
    mark = pathlib.Path("joined")
    if os.getpid() != first:
        mark.write_text(str(os.getpid()))
        {in_other_process}
    while not mark.exists() or not mark.read_text():
        time.sleep(0.01)
    {after_joining}
    return number * number, os.getpid() == first
print([outcome.value for outcome in executors.run_tasks(task, [2, 3], 2)])
"""


def start_script(folder, in_other_process="pass", after_joining="pass"):
    script = SCRIPT.format(in_other_process=in_other_process, after_joining=after_joining)
    (folder / "script.py").write_text(script)
    return subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_other_processes_join_without_running_the_script_again(tmp_path):
    out, err = start_script(tmp_path).communicate(timeout=120)
    assert out == "ran\n[(4, True), (9, False)]\n"
    assert err == ""


def test_the_task_of_a_local_process_that_dies_is_done_again(tmp_path):
    out, _ = start_script(tmp_path, in_other_process="os._exit(1)").communicate(timeout=120)
    assert out == "ran\n[(4, True), (9, True)]\n"


@pytest.mark.skipif(sys.platform == "win32", reason="signals")
def test_an_interrupt_stops_tasks_that_would_never_end(tmp_path):
    hang = "time.sleep(10_000)"
    heed_interrupts = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    announce = "print('busy', flush=True)"
    process = start_script(tmp_path, in_other_process=hang, after_joining=f"{heed_interrupts}; {announce}; {hang}")
    assert process.stdout.readline() == "ran\n"
    assert process.stdout.readline() == "busy\n"

    process.send_signal(signal.SIGINT)
    _, err = process.communicate(timeout=120)
    assert "KeyboardInterrupt" in err
    other_process = int((tmp_path / "joined").read_text())
    with pytest.raises(ProcessLookupError):
        os.kill(other_process, 0)  # signal 0 only asks whether it exists


@pytest.mark.skipif(sys.platform == "win32", reason="signals")
def test_the_other_processes_end_when_the_first_is_killed(tmp_path):
    hang = "time.sleep(300)"
    process = start_script(tmp_path, in_other_process=hang, after_joining=f"print('busy', flush=True); {hang}")
    assert process.stdout.readline() == "ran\n"
    assert process.stdout.readline() == "busy\n"
    process.kill()
    # The other process holds the same output open, so its end is reached only once both have gone.
    out, _ = process.communicate(timeout=120)
    assert out == ""


def reciprocal(number):
    time.sleep(0.002 * number)  # so that tasks on threads finish out of order
    warn(f"took {number}")
    return 1 / number


@pytest.mark.parametrize("on_threads", [False, True])
def test_outcomes_keep_their_order_their_warnings_and_their_failures(on_threads):
    with ThreadPoolExecutor(3) as pool:
        outcomes = run_tasks(reciprocal, [4, 0, 1], pool if on_threads else None)
    assert [outcome.value for outcome in outcomes] == [0.25, None, 1]
    assert [outcome.error for outcome in outcomes] == [None, "ZeroDivisionError: division by zero", None]
    assert [outcome.warnings for outcome in outcomes] == [["took 4"], ["took 0"], ["took 1"]]


def test_a_mapper_keeps_the_order_and_raises_a_failure():
    with ThreadPoolExecutor(3) as pool, pytest.warns(HmmcrWarning, match="took"):
        assert list(mapper(pool)(reciprocal, [8, 4, 1])) == [0.125, 0.25, 1]
        with pytest.raises(HmmcrError, match="ZeroDivisionError"):
            list(mapper(pool)(reciprocal, [1, 0]))


def test_tasks_within_a_task_start_no_more_processes(monkeypatch):
    recruited = []
    monkeypatch.setattr(executors, "PATIENCE", 0)
    monkeypatch.setattr(executors._LocalCores, "_recruit", lambda self: recruited.append(self.items))
    run_tasks(lambda _: run_tasks(reciprocal, [20, 20], 2), ["outer", "outer"], 2)
    assert recruited == [["outer", "outer"]]


def test_a_broken_executor_loses_no_task_in_silence():
    class Broken(Executor):
        submitted = 0

        def submit(self, function):
            self.submitted += 1
            if self.submitted > 1:
                raise RuntimeError("shut down")
            future = Future()
            future.set_exception(OSError("gone"))
            return future

    outcomes = run_tasks(abs, [1, 2], Broken())
    assert [outcome.lost for outcome in outcomes] == [True, True]
    assert "gone" in outcomes[0].error
    assert "shut down" in outcomes[1].error


@pytest.mark.parametrize("executor", [0, 1.5, [2]])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(HmmcrError, match="executor: give"):
        run_tasks(abs, [1], executor)


def test_without_dask_a_scheduler_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(HmmcrError, match=r'pip install "\.\[cluster\]"'):
        run_tasks(abs, [1], "never-used")


def test_no_workers_is_refused():
    ran = run("study", "cjs", "--workers", 0)
    assert ran.status == 2
    assert "--workers: give at least 1" in ran.err
