"""Where compiled kernels are kept between runs. A cache that is damaged, full or read-only never stops a fit.

numba has no public way to say this, so the classes here extend those of `numba.core.caching`.
"""

import hashlib
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import config
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

REMEDY = "Set NUMBA_CACHE_DIR to a folder that you can write to."


def cache_for(function: Callable[..., Any]) -> Any:
    """A cache in one of numba's usual places; else in a private temporary folder; else none."""
    with suppress(RuntimeError):  # numba could write to none of its places
        return _ForgivingCache(function)
    with suppress(RuntimeError, OSError):
        folder = _private_folder()
        in_folder = _cache_in(folder, function)
        _say_once(f"hmmcr cannot keep its compiled kernels in the usual places, so it uses {folder}. {REMEDY}")
        return in_folder
    _say_once(f"hmmcr has nowhere to keep its compiled kernels, so every run compiles them. {REMEDY}")
    return NullCache()


def is_empty(kept: Any) -> bool:
    """Whether a cache from `cache_for` is a real one, with nothing in it yet."""
    return isinstance(kept, _ForgivingCache) and not Path(kept._cache_file._index_path).exists()


def _private_folder() -> Path:
    """The user's own folder among the temporary files. A cache is code, so nobody else may be able to write to it."""
    if sys.platform == "win32":
        return Path(tempfile.gettempdir()) / "hmmcr-kernels"  # there, each user has a separate temporary folder
    folder = Path(tempfile.gettempdir()) / f"hmmcr-kernels-{os.getuid()}"
    folder.mkdir(mode=stat.S_IRWXU, exist_ok=True)
    status = folder.lstat()
    is_open_to_others = status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or is_open_to_others:
        raise PermissionError(folder)
    return folder


def _cache_in(folder: Path, function: Callable[..., Any]) -> Any:
    """A cache in this folder. numba's setting is put back, since the user's own functions read it too."""
    before = config.CACHE_DIR
    config.CACHE_DIR = str(folder)
    try:
        return _ForgivingCache(function)
    finally:
        config.CACHE_DIR = before


@cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr)


class _CheckedCode(CompileResultCacheImpl):
    """Machine code with its checksum. With one byte changed it would still load, and then crash or miscalculate."""

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        code = dumps(super().reduce(compiled))
        return hashlib.sha256(code).digest(), code

    def rebuild(self, target_context: Any, saved: tuple[bytes, bytes]) -> Any:
        checksum, code = saved
        if hashlib.sha256(code).digest() != checksum:
            raise ValueError("the checksum differs")
        return super().rebuild(target_context, pickle.loads(code))


class _ForgivingCache(FunctionCache):
    """What cannot be loaded is compiled again, and what cannot be saved is still used."""

    _impl_class = _CheckedCode

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # numba's own method first imports all that compiling needs, SciPy too. Compiled code needs only the runtime.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(signature, target_context)
        except Exception:  # a damaged pickle can raise anything
            _say_once(
                f"hmmcr's compiled kernels in {self.cache_path} are damaged or unreadable, so it makes them again. "
                "If this recurs, set NUMBA_CACHE_DIR to another folder."
            )
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # the disk is full, or a damaged index could not be replaced
            _say_once(f"hmmcr cannot save its compiled kernels in {self.cache_path}. {REMEDY}")
