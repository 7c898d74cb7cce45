"""The one error and the one warning that users meet, and helpers to word them."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class HmmcrError(ValueError):
    """A fault in a catalogue, a model or an argument. The message names the place and the cause.

    It is a kind of `ValueError`. The `hmmcr` command prints the message and exits with status 2.

    Examples
    --------
    >>> try:
    ...     hmmcr.model("cjs:twoclass")
    ... except hmmcr.HmmcrError as error:
    ...     print(error)
    cjs: unknown preset 'twoclass'. Did you mean 'two_class'? Known: two_class.
    """


class HmmcrWarning(UserWarning):
    """Something to know before relying on a result, such as rows left out of a catalogue or a doubtful interval.

    The work goes on. Python shows the warning against the line of your own code that led to it, and its `warnings`
    module can hide it, record it or turn it into an error. A fit also keeps its own in `Fit.warnings`.

    Examples
    --------
    An animal that was never seen is left out of a catalogue, with a warning.

    >>> import pathlib, warnings
    >>> _ = pathlib.Path("dippers.inp").write_text("1010 12; 0110 7; 0000 3;")
    >>> with warnings.catch_warnings(record=True, action="always", category=hmmcr.HmmcrWarning) as caught:
    ...     catalogue = hmmcr.read("dippers.inp")
    >>> caught[0].category.__name__
    'HmmcrWarning'
    """


# The list that takes warnings in place of Python's `warnings`, inside `collecting_warnings`.
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Give an `HmmcrWarning` at the user's own line, or add it once to the list that is collecting warnings."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, HmmcrWarning, stacklevel=_users_stack_level())
    elif message not in collected:
        collected.append(message)


def _users_stack_level() -> int:
    """The `stacklevel`, as `warn` counts it, of the line that called into hmmcr.

    That line lies beyond the outermost of hmmcr's own frames, since another library may stand between two of them.
    """
    frames: list[FrameType] = []  # this function's, then that of `warn`, whose level is 1, and so on outwards
    frame = inspect.currentframe()
    while frame is not None:
        frames.append(frame)
        frame = frame.f_back
    del frames[0]  # it refers to this list, which would keep every caller's arrays alive

    level = max(level for level, frame in enumerate(frames, 1) if _package_of(frame) == "hmmcr")
    for caller in frames[level:]:
        level += 1
        if not _only_passes_the_call_on(caller):
            break
    return level


def _package_of(frame: FrameType) -> str:
    module = str(frame.f_globals.get("__name__", ""))
    return module.partition(".")[0]


def _only_passes_the_call_on(frame: FrameType) -> bool:
    """Whether this is the machinery of a cached property or of a `with` block."""
    return _package_of(frame) in ("functools", "contextlib") or frame.f_code.co_filename.startswith("<attrs generated")


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list instead of showing them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def how_to_install(extra: str) -> str:
    """The advice for a missing extra. It gives a path, since the name hmmcr on a package index is not this project."""
    return f'In the folder of hmmcr\'s source, run: pip install ".[{extra}]"'


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names joined by commas, cut short when there are many."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


MOST_CHOICES_LISTED = 30  # a longer list would bury the rest of the message
MOST_CHARACTERS_COMPARED = 80  # the search for a near name slows with length, and a longer text is no misspelling


def unknown(place: str, what: str, name: object, legal: Iterable[str]) -> HmmcrError:
    """The error for a name that does not exist, with the nearest one that does."""
    legal = list(legal)
    folded = {known.lower(): known for known in legal}
    nearest = difflib.get_close_matches(str(name).lower()[:MOST_CHARACTERS_COMPARED], folded, n=1)
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    choices = f" Known: {listed(legal, MOST_CHOICES_LISTED)}." if legal else " There are none."
    return HmmcrError(f"{place}: unknown {what} '{name}'.{hint}{choices}")
