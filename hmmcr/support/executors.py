"""Running many tasks: on this machine's cores, on any `concurrent.futures.Executor`, or on a Dask cluster.

A task is a picklable function and one item. It carries its own seed, so that where it runs changes nothing.
"""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple

from hmmcr.support.errors import HmmcrError, collecting_warnings, warn
from hmmcr.support.progress import progress
from hmmcr.support.spelling import is_on_command_line, on_command_line

# An executor, a number of local cores, the address of a Dask scheduler, or None for every local core.
Workers = Executor | int | str | None
Task = Callable[[Any], Any]
PATIENCE = 1.5  # seconds of work before other processes are worth starting
CONNECTION_SECONDS = 10
_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


class Outcome(NamedTuple):
    value: Any
    error: str | None = None
    warnings: Sequence[str] = ()
    lost: bool = False
    """Whether the executor failed rather than the task, so that another try may succeed."""


Finished = Generator[tuple[int, Outcome], None, None]


def run_tasks(
    function: Task,
    items: Iterable[Any],
    executor: Workers = None,
    about: str = "Working",
    on_finish: Callable[[int, Outcome], None] = lambda position, outcome: None,
) -> list[Outcome]:
    """The outcome of each item, in their order. `on_finish` is told of each as soon as it is known."""
    items, outcomes = list(items), {}
    with progress(about, len(items)) as advance, closing(_finished(function, items, executor)) as finished:
        for position, outcome in finished:
            outcomes[position] = outcome
            on_finish(position, outcome)
            advance()
    return [outcomes[position] for position in range(len(items))]


def mapper(executor: Workers) -> Callable[[Task, Iterable[Any]], Iterator[Any]]:
    """A stand-in for `map`. A task's failure is raised, and its warnings are passed on."""

    def mapped(function: Task, items: Iterable[Any]) -> Iterator[Any]:
        early, due = {}, 0
        with closing(_finished(function, list(items), executor)) as finished:
            for position, outcome in finished:
                early[position] = outcome
                while due in early:
                    yield value_of(early.pop(due))
                    due += 1

    return mapped


def value_of(outcome: Outcome) -> Any:
    for message in outcome.warnings:
        warn(message)
    if outcome.error is not None:
        raise HmmcrError(outcome.error)
    return outcome.value


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """The executor of the Dask scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        raise HmmcrError("A scheduler needs Dask, which is not installed: pip install 'hmmcr[cluster]'.") from None
    if not address.strip():
        raise HmmcrError("scheduler: the address is empty.")
    try:
        client = Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HmmcrError(f"scheduler: cannot reach {address}: {error}") from None
    with client:
        if not client.nthreads():
            warn(f"The scheduler at {address} has no workers yet; the work waits for one.")
        yield client.get_executor(pure=False)


def _finished(function: Task, items: list[Any], executor: Workers) -> Finished:
    """Each position with its outcome, in the order in which they finish."""
    if isinstance(executor, str):
        with cluster(executor) as remote:
            yield from _on_executor(function, items, remote)
    elif isinstance(executor, Executor):
        yield from _on_executor(function, items, executor)
    elif executor is None or (isinstance(executor, int) and executor > 0):
        yield from _LocalCores(function, items, 1 if _in_task.get() else executor).finished()
    else:
        raise HmmcrError(f"executor: give an Executor, a number of cores from 1 or an address, not {executor!r}.")


def _attempt(function: Task, item: Any, for_command: bool) -> Outcome:
    """`for_command` tells another process how the caller spells options."""
    token = _in_task.set(True)
    with collecting_warnings() as messages, on_command_line(for_command):
        try:
            return Outcome(function(item), None, messages)
        except Exception as error:
            return Outcome(None, str(error) if isinstance(error, HmmcrError) else _named(error), messages)
        finally:
            _in_task.reset(token)


def _named(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _on_executor(function: Task, items: list[Any], executor: Executor) -> Finished:
    positions = {}
    try:
        for position, item in enumerate(items):
            try:
                positions[executor.submit(partial(_attempt, function, item, is_on_command_line()))] = position
            except Exception as error:
                yield position, _lost(error)
        for future in as_completed(positions):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = _lost(error)
            yield positions[future], outcome
    finally:
        for future in positions:
            future.cancel()


def _lost(error: Exception) -> Outcome:
    return Outcome(None, f"The executor could not run it. {_named(error)}", lost=True)


def _quieten() -> None:
    """The first process alone answers Ctrl-C and draws progress bars."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stderr = open(os.devnull, "w")  # noqa: SIM115, PTH123 - it lasts as long as the process


class _LocalCores:
    """This process starts on the tasks at once. If they last, other processes join it as each becomes ready.

    So a small job never waits for a process to start. Threads would not do: most of a small fit holds the GIL.
    loky's processes, unlike the standard library's, do not run the user's script again.
    """

    def __init__(self, function: Task, items: list[Any], cores: int | None) -> None:
        self.function, self.items, self.cores = function, items, cores
        self.waiting = deque(range(len(items)))
        self.returned: SimpleQueue[tuple[int, Outcome | None]] = SimpleQueue()
        self.pools: list[Any] = []
        self.over, self.lock = False, threading.Lock()

    def finished(self) -> Finished:
        timer = threading.Timer(PATIENCE, self._recruit)
        timer.daemon = True
        try:
            if self.cores != 1 and len(self.items) > 1:
                timer.start()
            for _ in self.items:
                taken = self._take() if self.returned.empty() else None
                position, outcome = self.returned.get() if taken is None else (taken, None)
                yield position, outcome or _attempt(self.function, self.items[position], is_on_command_line())
        finally:
            timer.cancel()
            with self.lock:
                self.over = True
                self.waiting.clear()
            for pool in self.pools:
                pool.shutdown(kill_workers=True)

    def _take(self) -> int | None:
        try:
            return self.waiting.popleft()
        except IndexError:
            return None

    def _recruit(self) -> None:
        import loky

        for _ in range(min((self.cores or loky.cpu_count()) - 1, len(self.waiting))):
            # Where processes cannot be started, this one does all the work.
            with self.lock, suppress(Exception):
                if not self.over:
                    self.pools.append(loky.ProcessPoolExecutor(1, initializer=_quieten))
                    # Unpickling the function imports all that it needs.
                    ready = self.pools[-1].submit(callable, self.function)
                    threading.Thread(target=self._feed, args=(self.pools[-1], ready), daemon=True).start()

    def _feed(self, pool: Executor, ready: Any) -> None:
        try:
            ready.result()
        except Exception:
            return
        while (position := self._take()) is not None:
            try:
                self.returned.put(
                    (
                        position,
                        pool.submit(_attempt, self.function, self.items[position], is_on_command_line()).result(),
                    )
                )
            except Exception:
                self.returned.put((position, None))  # the first process does it instead
                return
