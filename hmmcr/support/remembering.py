"""Remembering what was made of a declaration, for work that fits the same model hundreds of times."""

import pickle
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

from hmmcr.support.errors import collecting_warnings, warn
from hmmcr.support.spelling import is_on_command_line

Result = TypeVar("Result")

MOST_REMEMBERED = 32  # for each function. One fit needs up to four forms of its model, and each takes under a megabyte


def remembered(function: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """For a function that reads nothing but its argument. Its warnings are given at every call.

    The argument is known by its contents, since the tables in a declaration can be edited in place. The function gets
    a copy, so that no such edit reaches a result. Callers share a result, and must not change it.
    """

    @lru_cache(MOST_REMEMBERED)
    def from_contents(contents: bytes, _spelling_of_messages: bool) -> tuple[Result, list[str]]:
        with collecting_warnings() as messages:
            return function(pickle.loads(contents)), messages

    @wraps(function)
    def recalled(argument: Any) -> Result:
        try:
            contents = pickle.dumps(argument)
        except (pickle.PicklingError, TypeError, AttributeError):  # it holds something strange, which may be refused
            return function(argument)
        result, messages = from_contents(contents, is_on_command_line())
        for message in messages:
            warn(message)
        return result

    return recalled
