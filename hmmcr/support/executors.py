"""Running many tasks: on this machine's cores, on any `concurrent.futures.Executor`, or on a Dask cluster.

A task is a picklable function and one item. It carries its own seed, so that where it runs changes nothing. Its error
and its warnings come back as text in an `Outcome`, so that one failure does not end the other tasks.
"""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from multiprocessing import Pipe
from queue import SimpleQueue
from typing import Any, NamedTuple

from hmmcr.support.errors import HmmcrError, collecting_warnings, how_to_install, warn
from hmmcr.support.progress import progress
from hmmcr.support.spelling import in_callers_words, is_on_command_line, on_command_line

# An executor, a number of local cores, the address of a Dask scheduler, or None for every local core.
Workers = Executor | int | str | None
Task = Callable[[Any], Any]

# Tasks within a task stay on its core, since the outer tasks already use the others.
_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


class Outcome(NamedTuple):
    """What became of one task: its value or else its error, and its warnings."""

    value: Any
    error: str | None = None
    warnings: Sequence[str] = ()
    lost: bool = False
    """Whether the executor failed rather than the task, so that another try may succeed."""


# Each item's position with its outcome, in the order in which they finish. Closing it stops the tasks that are left.
Finished = Generator[tuple[int, Outcome], None, None]


def run_tasks(
    function: Task,
    items: Iterable[Any],
    executor: Workers = None,
    about: str = "Working",
    on_finish: Callable[[int, Outcome], None] | None = None,
) -> list[Outcome]:
    """The outcome of each item, in their order. `on_finish` is told of each as soon as it is known."""
    items = list(items)
    outcomes: dict[int, Outcome] = {}
    with progress(about, len(items)) as advance, closing(_as_they_finish(function, items, executor)) as finished:
        for position, outcome in finished:
            outcomes[position] = outcome
            if on_finish is not None:
                on_finish(position, outcome)
            advance()
    return [outcomes[position] for position in range(len(items))]


def mapper(executor: Workers) -> Callable[[Task, Iterable[Any]], Iterator[Any]]:
    """A stand-in for `map`. A task's failure is raised, and its warnings are passed on."""

    def values_in_order(function: Task, items: Iterable[Any]) -> Iterator[Any]:
        held_back: dict[int, Outcome] = {}
        due = 0
        with closing(_as_they_finish(function, list(items), executor)) as finished:
            for position, outcome in finished:
                held_back[position] = outcome
                while due in held_back:
                    yield value_of(held_back.pop(due))
                    due += 1

    return values_in_order


def local_cores(executor: Workers) -> int:
    """The cores of this machine that the caller may use: only its own, if it is a task or has work done elsewhere."""
    if _in_task.get():
        return 1
    if executor is None:
        import loky

        return int(loky.cpu_count())
    return executor if isinstance(executor, int) else 1


def value_of(outcome: Outcome) -> Any:
    """A task's value, with its warnings given and its error raised as if it had run here."""
    for message in outcome.warnings:
        warn(message)
    if outcome.error is not None:
        raise HmmcrError(outcome.error)
    return outcome.value


CONNECTION_SECONDS = 10  # a longer wait would suit a slow network, but be slower to report a mistyped address


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """The executor of the Dask scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        raise HmmcrError(f"A scheduler needs Dask, which is not installed. {how_to_install('cluster')}") from None

    option = in_callers_words(command="scheduler", python="executor")
    if not address.strip():
        raise HmmcrError(f"{option}: the address is empty.")
    try:
        client = Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HmmcrError(f"{option}: cannot reach {address}: {error}") from None
    with client:
        if not client.nthreads():
            warn(f"The scheduler at {address} has no workers yet; the work waits for one.")
        yield client.get_executor(pure=False)


def _as_they_finish(function: Task, items: list[Any], executor: Workers) -> Finished:
    """Run the tasks wherever `executor` says."""
    if isinstance(executor, str):
        with cluster(executor) as remote:
            yield from _on_executor(function, items, remote)
    elif isinstance(executor, Executor):
        yield from _on_executor(function, items, executor)
    elif executor is None or (isinstance(executor, int) and executor > 0):
        cores = 1 if _in_task.get() else executor
        yield from _LocalCores(function, items, cores).finished()
    else:
        raise HmmcrError(f"executor: give an Executor, a number of cores from 1 or an address, not {executor!r}.")


def _attempt(function: Task, item: Any, for_command: bool) -> Outcome:
    """Run one task in this process. `for_command` says how the caller, perhaps in another, spells options."""
    token = _in_task.set(True)
    with collecting_warnings() as messages, on_command_line(for_command):
        try:
            return Outcome(function(item), warnings=messages)
        except HmmcrError as error:
            return Outcome(None, error=str(error), warnings=messages)
        except Exception as error:
            return Outcome(None, error=_with_its_type(error), warnings=messages)
        finally:
            _in_task.reset(token)


def _with_its_type(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _on_executor(function: Task, items: list[Any], executor: Executor) -> Finished:
    """Submit every task at once. One that the executor refuses or drops comes back as lost."""
    positions: dict[Future[Outcome], int] = {}
    try:
        for position, item in enumerate(items):
            task = partial(_attempt, function, item, is_on_command_line())
            try:
                positions[executor.submit(task)] = position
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
    return Outcome(None, error=f"The executor could not run it. {_with_its_type(error)}", lost=True)


def _start_worker(lifeline: Any) -> None:
    """Leave it to the first process to answer Ctrl-C and to draw progress bars, and do not outlive it."""
    threading.Thread(target=_end_with_first_process, args=(lifeline,), daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stderr = open(os.devnull, "w")  # noqa: SIM115, PTH123 - it lasts as long as the process


def _end_with_first_process(lifeline: Any) -> None:
    """Nothing is ever sent down this pipe. The system closes it when the first process ends, even by being killed."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)


# Seconds of work before other processes are started. Each must first import hmmcr, which a short job would not repay.
PATIENCE = 1.5


class _LocalCores:
    """The calling process starts on the tasks at once. If they last, others join it as each becomes ready.

    So a small job never waits for a process to start. Threads would not do: most of a small fit holds the GIL.
    loky's processes, unlike the standard library's, do not run the user's script again.

    Each other process is fed by a thread, which takes positions from `waiting` and puts outcomes in `returned`.
    """

    def __init__(self, function: Task, items: list[Any], cores: int | None) -> None:
        self.function = function
        self.items = items
        self.cores = cores
        self.waiting = deque(range(len(items)))
        self.returned: SimpleQueue[tuple[int, Outcome | None]] = SimpleQueue()
        self.pools: list[Any] = []  # of one process each, so that one that dies takes no other with it
        self.lifelines: list[Any] = []  # both ends of a pipe to each process
        self.is_over = False
        self.lock = threading.Lock()  # so that no process is started after the others have been stopped

    def finished(self) -> Finished:
        """Each position with its outcome, as they finish."""
        timer = threading.Timer(PATIENCE, self._recruit)
        timer.daemon = True
        try:
            if self.cores != 1 and len(self.items) > 1:
                timer.start()
            for _ in self.items:
                position, outcome = self._next_to_report()
                if outcome is None:
                    outcome = _attempt(self.function, self.items[position], is_on_command_line())
                yield position, outcome
        finally:
            timer.cancel()
            self._stop()

    def _next_to_report(self) -> tuple[int, Outcome | None]:
        """A task that another process has done; or else one, with no outcome, that this process is to do."""
        if self.returned.empty():
            position = self._take()
            if position is not None:
                return position, None
        return self.returned.get()

    def _take(self) -> int | None:
        """The next position that nobody has taken. To look before taking would let another thread in between."""
        try:
            return self.waiting.popleft()
        except IndexError:
            return None

    def _stop(self) -> None:
        """End the other processes, even in the middle of a task."""
        with self.lock:
            self.is_over = True
            self.waiting.clear()
        for pool in self.pools:
            pool.shutdown(kill_workers=True)
        for end in self.lifelines:
            end.close()

    def _recruit(self) -> None:
        """Start a process for each other core, but no more than there are tasks waiting."""
        import loky

        cores = loky.cpu_count() if self.cores is None else self.cores
        for _ in range(min(cores - 1, len(self.waiting))):
            # Where processes cannot be started, this one does all the work.
            with self.lock, suppress(Exception):
                if self.is_over:
                    return
                their_end, our_end = Pipe(duplex=False)
                self.lifelines += [their_end, our_end]
                pool = loky.ProcessPoolExecutor(1, initializer=_start_worker, initargs=(their_end,))
                self.pools.append(pool)
                ready = pool.submit(callable, self.function)  # unpickling the function imports all that it needs
                threading.Thread(target=self._feed, args=(pool, ready), daemon=True).start()

    def _feed(self, pool: Executor, ready: Future[bool]) -> None:
        """Once a process is ready, hand it one task after another until none is left or it fails."""
        try:
            ready.result()
        except Exception:
            return
        while (position := self._take()) is not None:
            try:
                future = pool.submit(_attempt, self.function, self.items[position], is_on_command_line())
                outcome = future.result()
            except Exception:
                self.returned.put((position, None))  # the first process does it instead
                return
            self.returned.put((position, outcome))
