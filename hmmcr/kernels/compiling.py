"""How every kernel is compiled and cached, and the notice given when that takes time.

Casts such as np.int64(...) in the kernels are deliberate. numba compiles a helper again for each type of argument, and
takes every constant for a type of its own. An unsigned index also spares it the check for a negative one.
"""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numpy.typing import NDArray

from hmmcr.kernels.caching import cache_for

Array = NDArray[Any]

# No flag here lets the compiler assume that numbers are finite: infinities and NaN keep their meaning.
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
NOT_FROM_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # which saves compiling those wrappers


def _digest_of_sources() -> str:
    """A short text that changes with any source file of this folder."""
    digest = hashlib.blake2b(digest_size=6)
    for file in sorted(Path(__file__).parent.glob("[!.]*.py")):
        digest.update(file.name.encode())
        digest.update(file.read_bytes())
    return digest.hexdigest()


SOURCES = _digest_of_sources()


def _compiled(function: Callable[..., Any], signature: str | None = None, **options: Any) -> Any:
    """The function under numba, with a cache that only these very sources will read.

    numba checks a cache against the function's own file alone, though the code holds helpers and constants from others.
    It also unpickles the index before that check, which fails if the index names a class that has since been renamed.
    But it names its files after the qualified name, so with the digest in that, it never opens those of other sources.
    """
    function.__qualname__ = f"sources_{SOURCES}.{function.__name__}"
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(**OPTIONS, **options)(function)
    dispatcher._cache = cache_for(function)
    if signature is not None:
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """An entry point. Its one signature means that no input can cause a second compilation."""
    return lambda function: _compiled(function, signature)


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return _compiled(function, None, **NOT_FROM_PYTHON)


def borrower(function: Callable[..., Any]) -> Any:
    """A helper that allocates nothing, and so need not count references to the slices that it takes."""
    return _compiled(function, None, **NOT_FROM_PYTHON, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A `borrower` that is copied into its callers: passing it so many arrays would cost more than its work."""
    return _compiled(function, None, **NOT_FROM_PYTHON, _nrt=False, forceinline=True)


class _Notice(event.Listener):
    """Says once that the wait is for the compiler."""

    is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("hmmcr.")
        if is_ours and not self.is_given:
            self.is_given = True
            print("hmmcr is compiling its kernels. This happens once, and takes under a minute.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
