"""An option as its caller spells it: a keyword in Python, and a flag on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager

# A plain global, since the threads that a command starts must spell options as it does.
_on_command_line = False


def is_on_command_line() -> bool:
    """Whether the `hmmcr` command started the present work."""
    return _on_command_line


@contextmanager
def on_command_line(is_on: bool = True) -> Iterator[None]:
    """Within this block, messages name flags."""
    global _on_command_line
    before = _on_command_line
    _on_command_line = is_on
    try:
        yield
    finally:
        _on_command_line = before


def in_callers_words(*, command: str, python: str) -> str:
    """Whichever of two wordings the caller can type."""
    return command if _on_command_line else python


def keyword(name: str, value: str | int | None = None, *, flag: str | None = None) -> str:
    """An option, with a value if one is given: `--errors hessian`, or `errors='hessian'`.

    `flag` is the word after the dashes, where that is not the keyword itself.
    """
    if _on_command_line:
        dashed = "--" + (flag or name.replace("_", "-"))
        return dashed if value is None else f"{dashed} {value}"
    return f"{name}=" if value is None else f"{name}={value!r}"
