"""What a process that runs only one command can leave undone. A small fit takes less time than Python's own chores."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def as_whole_process(needs_dask: bool) -> Iterator[None]:
    """Run a block after which the process will end."""
    if not needs_dask:
        # Where Dask is installed, xarray imports it and much of SciPy, only to ask whether an array is one of Dask's.
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    try:
        yield
    finally:
        gc.freeze()  # or Python would search every object again as it exits
