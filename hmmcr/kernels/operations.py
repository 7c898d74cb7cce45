"""The operations that a tape can hold, with their values and derivatives.

A node is an operation and three operands: a, b and c. The kernels rely on the order of the groups below.
"""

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
ROUNDING = 1e-12  # how far below zero a probability may be, since one less its rivals can fall there by rounding


@helper
def operand_count(operation: int) -> int:
    """How many of a node's operands are nodes that must be computed before it."""
    if operation <= INPUT:
        return 0
    if operation <= GUARD or operation >= STABLE:
        return 1
    return 3 if operation == MULTIPLY_ADD else 2


@helper
def apply(operation: int, a: float, b: float, c: float) -> float:
    """The value of an arithmetic operation."""
    if operation <= GUARD:
        return _of_one_operand(operation, a)
    return _of_several_operands(operation, a, b, c)


@helper
def _of_one_operand(operation: int, a: float) -> float:
    if operation == LOGISTIC:
        return 1.0 / (1.0 + math.exp(-a))
    if operation == LOG:
        return math.log(a)
    if operation == EXP:
        return math.exp(a)
    if operation == GUARD:
        return a if a >= -ROUNDING else math.nan
    if operation == LOGIT:
        return math.log(a / (1.0 - a))
    return math.sqrt(a)


@helper
def _of_several_operands(operation: int, a: float, b: float, c: float) -> float:
    if operation == DIVIDE:
        return a / b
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
        by_exponent = result * math.log(a) if a > 0.0 else 0.0
        return b * a ** (b - 1.0), by_exponent
    if operation == MINIMUM and b < a:
        return 0.0, 1.0
    return 1.0, 0.0  # a guard, or a minimum that takes a
