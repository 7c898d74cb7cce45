"""How every kernel is compiled and cached, and the notice given when that takes time.

Casts such as np.int64(...) in the kernels are deliberate. numba compiles a helper again for each type of argument, and
takes every constant for a type of its own. An unsigned index also spares it the check for a negative one.
"""

import gc
import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from hmmcr.kernels.caching import cache_for, is_empty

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


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    return numba.njit(**OPTIONS, **options)(function)


class Kernel:
    """An entry point, which is loaded or compiled at its first call: a job pays only for those that it uses.

    Its one signature means that no input can cause a second compilation. Only kernels are cached. A helper may have
    several signatures, whose files numba can mix up when two processes save them at once.
    """

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        # numba checks a cache against the function's own file alone, though the code holds helpers and constants from
        # others. It also unpickles the index before that check, which fails if that names a class since renamed. But
        # it names its files after the qualified name, so with the digest in that, it never opens another source's.
        function.__qualname__ = f"sources_{SOURCES}.{function.__name__}"
        self.function = function
        self._signature = signature
        self._ready: Any = None

    def __call__(self, *arguments: Any) -> Any:
        """Run it."""
        return (self._ready or self.ready())(*arguments)

    def ready(self) -> Any:
        """Numba's function, from the cache if it is there."""
        with global_compiler_lock:
            if self._ready is None:
                self._ready = self.function if numba.config.DISABLE_JIT else self._loaded_or_compiled()
        return self._ready

    def _loaded_or_compiled(self) -> Any:
        dispatcher = _compiled(self.function, no_cfunc_wrapper=True)
        dispatcher._cache = cache_for(self.function)
        with _garbage_left_alone():
            dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        return dispatcher

    def unchecked(self) -> Any:
        """The machine code itself, for arguments that have passed a call. Checking twenty arrays takes microseconds."""
        if numba.config.DISABLE_JIT:
            return self.function
        (compiled,) = self.ready().overloads.values()
        return compiled.entry_point

    def awaits_the_cache(self) -> bool:
        """Whether it has yet to be compiled, and could then be saved for other processes."""
        return self._ready is None and not numba.config.DISABLE_JIT and is_empty(cache_for(self.function))


@contextmanager
def _garbage_left_alone() -> Iterator[None]:
    """The compiler makes millions of objects, and Python would search them for cycles again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def kernel(signature: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Make a function a `Kernel`."""
    return lambda function: Kernel(function, signature)


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return _compiled(function, **NOT_FROM_PYTHON)


def borrower(function: Callable[..., Any]) -> Any:
    """A helper that allocates nothing, and so need not count references to the slices that it takes."""
    return _compiled(function, **NOT_FROM_PYTHON, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A `borrower` that is copied into its callers: passing it so many arrays would cost more than its work."""
    return _compiled(function, **NOT_FROM_PYTHON, _nrt=False, forceinline=True)


class _Notice(event.Listener):
    """Says once that the wait is for the compiler."""

    is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("hmmcr.")
        if is_ours and not self.is_given:
            self.is_given = True
            print("hmmcr is compiling its kernels. Each is compiled once, when it is first needed.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
