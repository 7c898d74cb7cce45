"""The text after a flag, read as numbers, years or NAME=VALUE pairs."""

import re
from collections.abc import Callable, Iterable
from typing import TypeVar

from hmmcr.support.errors import HmmcrError

Parsed = TypeVar("Parsed")


def malformed(flag: str, form: str, text: str) -> HmmcrError:
    """The error for a value that does not have its flag's form."""
    return HmmcrError(f"{flag}: expected {form}, not '{text}'.")


def pairs(texts: Iterable[str], flag: str, form: str, separator: str = "=") -> dict[str, str]:
    """The values of a repeated flag, by name. A name may be repeated only with the same value."""
    # A name such as phi[age=0] can hold the separator too, so brackets are taken whole.
    plain_character = rf"[^\[{separator}]"
    brackets = r"\[[^\]]*\]"
    pattern = rf"(?P<name>(?:{plain_character}|{brackets})+){separator}(?P<value>.*)"
    values: dict[str, str] = {}
    for text in texts:
        match = re.fullmatch(pattern, text, re.DOTALL)
        if not match:
            raise malformed(flag, form, text)
        name = match["name"].strip()
        value = match["value"].strip()
        if name in values and values[name] != value:
            raise HmmcrError(f"{flag}: {name} is given twice.")
        values[name] = value
    return values


def named_values(texts: Iterable[str], flag: str, form: str, read: Callable[[str, str], Parsed]) -> dict[str, Parsed]:
    """NAME=VALUE pairs, with each value read by one of the functions below."""
    return {name: read(text, f"{flag} {name}") for name, text in pairs(texts, flag, form).items()}


def number(text: str, flag: str) -> float:
    """Any one number."""
    try:
        return float(text)
    except ValueError:
        raise malformed(flag, "a number", text) from None


def year(text: str, flag: str) -> int:
    """One whole number."""
    try:
        return int(text)
    except ValueError:
        raise malformed(flag, "a year", text) from None


def year_range(text: str, flag: str = "--years") -> tuple[int, int]:
    """The first and the last year, from A:B."""
    try:
        first, last = text.split(":")
        return int(first), int(last)
    except ValueError:
        raise malformed(flag, "two years as A:B", text) from None


def mean_and_sd(text: str, flag: str) -> tuple[float, float]:
    """A normal prior, from MEAN,SD."""
    try:
        mean, sd = text.split(",")
        return float(mean), float(sd)
    except ValueError:
        raise malformed(flag, "MEAN,SD", text) from None
