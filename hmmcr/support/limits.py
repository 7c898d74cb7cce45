"""Sizes past which input is refused, and the check of a count.

All are far above real use. They turn a mistyped or damaged input into an error that names the size, where it would
otherwise exhaust the memory or never finish. docs/reference/files.md lists them for users.
"""

from numbers import Integral

from hmmcr.support.errors import HmmcrError

# A catalogue, whether read or simulated.
ANIMALS = 5_000_000  # rows of animals; a frequency counts once
OCCASIONS = 5_000
HISTORY_CELLS = 250_000_000  # animals times occasions, or the cells of any other one table
EVENT_CODES = 100
DATA_BYTES = 1_000_000_000  # packed or unpacked

# A model as it is declared.
MODEL_BYTES = 1_000_000
STAGES = 1_000  # with ladders unrolled
EXPRESSION_DEPTH = 50  # expressions are walked by recursion, which must stay within Python's own limit
EXPRESSION_LENGTH = 5_000  # characters as typed, and parts once written out

# A model bound to its catalogue.
FORMULA_CELLS = 50_000_000  # of one formula's design matrix
COEFFICIENTS = 5_000
RANDOM_EFFECTS = 5_000
STATES = 20_000  # stages times hidden classes, with the grid of any (1|id)
OPERATIONS = 30_000_000  # on the tape


def check(place: str, what: str, size: int, limit: int) -> None:
    """Refuse a size past its limit. `what` is the thing counted, in the plural."""
    if size > limit:
        raise HmmcrError(f"{place}: {size:,} {what} is past the limit of {limit:,}.")


def check_count(name: str, value: object, least: int) -> None:
    """Refuse an argument that is not a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise HmmcrError(f"{name}: give at least {least}, as a whole number, not {value!r}.")
