"""How every kernel is compiled, and the notice given when that takes time."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# No flag here lets the compiler assume that numbers are finite: infinities and NaN keep their meaning.
OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """An entry point. Its one signature means that no input can cause a second compilation."""
    return numba.njit(signature, **OPTIONS)


def helper(function: Callable[..., Any]) -> Any:
    """A function that only kernels call."""
    return numba.njit(**OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def borrower(function: Callable[..., Any]) -> Any:
    """A helper that allocates nothing, and so need not count references to the slices that it takes."""
    return numba.njit(**OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)(function)


class _Notice(event.Listener):
    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("hmmcr."):
            self.given = True
            print("hmmcr is compiling its kernels. This happens once, and takes under a minute.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
