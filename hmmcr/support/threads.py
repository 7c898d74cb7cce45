"""Threads for one long batch of kernel calls. The kernels release the GIL, and no result depends on the split."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

# A new thread starts with the default, so work within a task stays on that task's core.
_lent: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("lent threads", default=None)

MOST_THREADS = 8  # each keeps work arrays of its own, and a batch seldom has more than a hundred points


@contextmanager
def lending_threads(cores: int) -> Iterator[None]:
    """Within the block, `in_parts` may use so many cores."""
    cores = min(cores, MOST_THREADS)
    if cores < 2:
        yield
        return
    with ThreadPoolExecutor(cores - 1) as pool:
        token = _lent.set((pool, cores))
        try:
            yield
        finally:
            _lent.reset(token)


def in_parts(work: Callable[[slice], None], count: int) -> None:
    """Do the work on slices that cover `count` items: at once, if threads have been lent."""
    lent = _lent.get()
    if lent is None or count < 2:
        work(slice(0, count))
        return
    pool, cores = lent
    size = -(-count // cores)
    others = [pool.submit(work, slice(start, start + size)) for start in range(size, count, size)]
    work(slice(0, size))
    for other in others:
        other.result()
