"""Progress bars on standard error, shown only in a terminal and only for the outermost long task."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
PATIENCE = 0.7  # seconds before a bar appears
_running: list[str] = []


@contextmanager
def progress(about: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Give a function to call after each piece of work."""
    if _running or not sys.stderr.isatty():
        yield lambda: None
        return
    began, done = time.monotonic(), 0
    bars: list[Any] = []

    def advance() -> None:
        nonlocal done
        done += 1
        if not bars and time.monotonic() - began > PATIENCE:
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            bars.append(stack.enter_context(Progress(console=Console(stderr=True), transient=True)))
            bars[0].add_task(escape(about), total=total)
        if bars:
            bars[0].update(bars[0].task_ids[0], completed=done)

    with ExitStack() as stack:
        _running.append(about)
        stack.callback(_running.clear)
        yield advance


def tracked(items: Iterable[Item], about: str, total: int | None = None) -> Iterator[Item]:
    with progress(about, total) as advance:
        for item in items:
            yield item
            advance()
