"""Sizes past which input is refused, all far above real use; and the check of a count."""

from numbers import Integral

from hmmcr.support.errors import HmmcrError

ANIMALS = 5_000_000
OCCASIONS = 5_000
HISTORY_CELLS = 250_000_000
EVENT_CODES = 100
DATA_BYTES = 1_000_000_000
MODEL_BYTES = 1_000_000
STAGES = 1_000
EXPRESSION_DEPTH = 50
EXPRESSION_LENGTH = 5_000
FORMULA_CELLS = 50_000_000
COEFFICIENTS = 5_000
RANDOM_EFFECTS = 5_000
OPERATIONS = 30_000_000


def check(place: str, what: str, size: int, limit: int) -> None:
    if size > limit:
        raise HmmcrError(f"{place}: {size:,} {what} is past the limit of {limit:,}.")


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise HmmcrError(f"{name}: give at least {least}, as a whole number, not {value!r}.")
