"""Progress bars on standard error, shown only in a terminal and only for the outermost long task."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")

PATIENCE = 0.7  # seconds before a bar appears, so that quick work neither flashes one nor waits for `rich` to import

_is_tracking = False  # whether some task already has the one bar


class _LateBar:
    """A count of finished pieces of work, which is drawn only once the work has lasted a while."""

    def __init__(self, about: str, total: int | None) -> None:
        self.about = about
        self.total = total
        self.began = time.monotonic()
        self.done = 0
        self.display: Progress | None = None

    def advance(self) -> None:
        self.done += 1
        if self.display is None and time.monotonic() - self.began > PATIENCE:
            self._appear()
        if self.display is not None:
            self.display.update(self.display.task_ids[0], completed=self.done)

    def _appear(self) -> None:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        self.display = Progress(console=Console(stderr=True), transient=True)
        self.display.start()
        self.display.add_task(escape(self.about), total=self.total)

    def close(self) -> None:
        if self.display is not None:
            self.display.stop()


@contextmanager
def progress(about: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Give a function to call after each piece of work."""
    global _is_tracking
    if _is_tracking or not sys.stderr.isatty():
        yield lambda: None
        return

    _is_tracking = True
    try:
        with closing(_LateBar(about, total)) as bar:
            yield bar.advance
    finally:
        _is_tracking = False


def tracked(items: Iterable[Item], about: str, total: int | None = None) -> Iterator[Item]:
    """The items, with a bar that advances as the loop finishes with each."""
    with progress(about, total) as advance:
        for item in items:
            yield item
            advance()
