"""Sizes past which input is refused. All are far above real use."""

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
