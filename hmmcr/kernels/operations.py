"""The operations that a tape can hold, with their values and derivatives."""

import math

from hmmcr.kernels.compiling import helper

# Leaves. An ALIAS stands for a node that is defined later.
CONSTANT, INPUT, ALIAS = 0, 1, 2
# One operand. GUARD passes a probability on, and turns an impossible one into NaN.
EXP, LOG, LOGISTIC, LOGIT, SQRT, GUARD = 3, 4, 5, 6, 7, 8
# Two operands, then three: MULTIPLY_ADD is a * b + c.
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MINIMUM, MULTIPLY_ADD = 9, 10, 11, 12, 13, 14, 15
# A stable distribution: each ENTRY stores a in the scratch cell c and follows the entry b; STABLE follows the last
# entry a and solves the matrix of order b at c; each PART follows that and reads the scratch cell c.
ENTRY, STABLE, PART = 16, 17, 18

ZERO, ONE = 0, 1  # the slots of these constants on every tape
ROUNDING = 1e-12


@helper
def operand_count(operation: int) -> int:
    if operation <= INPUT:
        return 0
    if operation <= GUARD or operation >= STABLE:
        return 1
    return 3 if operation == MULTIPLY_ADD else 2


@helper
def apply(operation: int, a: float, b: float, c: float) -> float:
    if operation == LOGISTIC:
        return 1.0 / (1.0 + math.exp(-a))
    if operation == LOG:
        return math.log(a)
    if operation == EXP:
        return math.exp(a)
    if operation == DIVIDE:
        return a / b
    if operation == GUARD:
        return a if a >= -ROUNDING else math.nan
    if operation == LOGIT:
        return math.log(a / (1.0 - a))
    if operation == SQRT:
        return math.sqrt(a)
    if operation == POWER:
        return a**b
    if operation == MINIMUM:
        return b if b < a or math.isnan(b) else a
    if operation == ADD:
        return a + b
    if operation == SUBTRACT:
        return a - b
    return a * b if operation == MULTIPLY else a * b + c


@helper
def slopes(operation: int, a: float, b: float, result: float) -> tuple[float, float]:
    """The derivatives in a and b, for the operations that have no loop of their own in the reverse pass."""
    if operation == LOGISTIC:
        return result * (1.0 - result), 0.0
    if operation == LOG:
        return 1.0 / a, 0.0
    if operation == EXP:
        return result, 0.0
    if operation == DIVIDE:
        return 1.0 / b, -result / b
    if operation == LOGIT:
        return 1.0 / (a * (1.0 - a)), 0.0
    if operation == SQRT:
        return 0.5 / result, 0.0
    if operation == POWER:
        return b * a ** (b - 1.0), result * math.log(a) if a > 0.0 else 0.0
    if operation == MINIMUM and b < a:
        return 0.0, 1.0
    return 1.0, 0.0
