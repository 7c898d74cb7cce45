"""The one error and the one warning that users meet, and helpers to word them."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class HmmcrError(ValueError):
    """Bad input. The message names the place and the cause."""


class HmmcrWarning(UserWarning):
    """Something that the user should know before relying on a result."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, HmmcrWarning, stacklevel=3)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list instead of showing them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names joined by commas, cut short when there are many."""
    names = [str(name) for name in names]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def unknown(place: str, what: str, name: object, legal: Iterable[str]) -> HmmcrError:
    """The error for a name that does not exist, with the nearest one that does."""
    legal = list(legal)
    folded = {known.lower(): known for known in legal}
    nearest = difflib.get_close_matches(str(name).lower()[:80], folded, n=1)
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    choices = f" Known: {listed(legal, 30)}." if legal else " There are none."
    return HmmcrError(f"{place}: unknown {what} '{name}'.{hint}{choices}")
