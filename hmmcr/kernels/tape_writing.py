"""Writing a tape. Constants are folded and equal nodes are stored once, so structural zeros cost nothing later.

A node's slot is its row. A tape is the tuple of these, and the caller leaves room in it for what it records:
    nodes (capacity, 4)      an operation and its three operands
    numbers (capacity,)      the values of the constants
    table (2 * capacity,)    a hash table of slots, whose length is a power of two
    count (1,)               the nodes so far
"""

from typing import Any

import numpy as np

from hmmcr.kernels.compiling import Array, borrower, kernel
from hmmcr.kernels.operations import (
    ADD,
    ALIAS,
    CONSTANT,
    DIVIDE,
    ENTRY,
    EXP,
    LOG,
    LOGISTIC,
    LOGIT,
    MULTIPLY,
    MULTIPLY_ADD,
    ONE,
    POWER,
    SUBTRACT,
    ZERO,
    apply,
    operand_count,
)

TAPE = "Tuple((i4[:, ::1], f8[::1], i4[::1], i8[::1]))"
OPERATION, A, B, C = 0, 1, 2, 3  # the columns of `nodes`
NO_SLOT = -1
NO_DEPTH = -1
# Any large odd numbers would do. They spread each operand over the high bits, from which the position is taken.
MIX_A, MIX_B, MIX_C, MIX_ALL = 0x2545F4914F6CDD1D, 0x1B03738712FAD5C9, 0x5851F42D4C957F2D, 0x369DEA0F31A53F85


@borrower
def _position(nodes: Array, table: Array, operation: int, a: int, b: int, c: int) -> int:
    """Where a node is in the hash table, or where it would go."""
    mixed = (operation + a * MIX_A + b * MIX_B + c * MIX_C) * MIX_ALL
    last = len(table) - 1  # all ones in binary, so that `& last` wraps round
    position = (mixed >> 32) & last
    while table[position] != NO_SLOT:
        slot = table[position]
        if nodes[slot, OPERATION] == operation and nodes[slot, A] == a and nodes[slot, B] == b and nodes[slot, C] == c:
            break
        position = (position + 1) & last
    return position


@borrower
def _store(tape: Any, operation: int, a: int, b: int, c: int) -> int:
    """The slot of this very node, which is added if it is new."""
    nodes, _, table, count = tape
    position = _position(nodes, table, operation, a, b, c)
    if table[position] == NO_SLOT:
        slot = count[0]
        count[0] += 1
        table[position] = slot
        nodes[slot, OPERATION] = operation
        nodes[slot, A] = a
        nodes[slot, B] = b
        nodes[slot, C] = c
    return int(table[position])


@borrower
def _constant(tape: Any, value: float) -> int:
    """The slot of a number. Its operands are its bits, so that equal numbers are equal nodes."""
    _, numbers, _, _ = tape
    bits = np.float64(value + 0.0).view(np.int64)  # adding zero turns -0.0 into 0.0
    slot = _store(tape, np.int64(CONSTANT), bits >> 32, (bits >> 16) & 0xFFFF, bits & 0xFFFF)
    numbers[slot] = value
    return slot


@borrower
def _simplest_form(operation: int, a: int, b: int, c: int) -> tuple[int, int, int, int]:
    """The same node with no needless part of a * b + c, and with the lower slot first where order does not matter."""
    if operation == MULTIPLY_ADD and c == ZERO:
        operation = MULTIPLY
    elif operation == MULTIPLY_ADD and (a == ONE or b == ONE):
        operation = ADD
        a = b if a == ONE else a
        b = c
        c = ZERO
    if operation in (ADD, MULTIPLY, MULTIPLY_ADD) and b < a:
        a, b = b, a
    return operation, a, b, c


@borrower
def _by_identity(nodes: Array, operation: int, a: int, b: int) -> int:
    """The slot that an identity such as x / 1 = x makes the result, or NO_SLOT."""
    if operation == ADD and a == ZERO:
        return b
    if (operation == SUBTRACT and b == ZERO) or (operation in (DIVIDE, POWER) and b == ONE):
        return a
    if (operation == SUBTRACT and a == b) or (operation == DIVIDE and a == ZERO):
        return ZERO
    inner = nodes[a, OPERATION]
    if (operation == LOGIT and inner == LOGISTIC) or (operation == LOG and inner == EXP):
        return int(nodes[a, A])
    return NO_SLOT


@borrower
def _record(tape: Any, operation: int, a: int, b: int, c: int) -> int:
    """The slot of an operation's result, which is a new node only if no simpler one will do."""
    nodes, numbers, _, _ = tape
    is_arithmetic = ALIAS < operation < ENTRY
    if not is_arithmetic:
        return _store(tape, operation, a, b, c)
    # Products come before constants are folded, so that zero times anything is zero, even times infinity.
    if operation == MULTIPLY_ADD and (a == ZERO or b == ZERO):
        return c
    operation, a, b, c = _simplest_form(operation, a, b, c)
    if operation == MULTIPLY and a == ZERO:
        return ZERO
    if operation == MULTIPLY and a == ONE:
        return b
    if nodes[a, OPERATION] == CONSTANT and nodes[b, OPERATION] == CONSTANT and nodes[c, OPERATION] == CONSTANT:
        return _constant(tape, apply(operation, numbers[a], numbers[b], numbers[c]))
    slot = _by_identity(nodes, operation, a, b)
    return _store(tape, operation, a, b, c) if slot == NO_SLOT else slot


@kernel(f"void({TAPE}, f8[::1], i4[::1])")
def record_constants(tape: Any, values: Array, slots: Array) -> None:
    """Fill slots (n,) with those of the numbers values (n,)."""
    for k in range(len(values)):
        slots[k] = _constant(tape, values[k])


@kernel(f"void({TAPE}, i8, i4[:, ::1], i4[::1])")
def record(tape: Any, operation: int, operands: Array, slots: Array) -> None:
    """Fill slots (n,) with one operation on each column of operands (3, n); unused operands are ZERO."""
    for k in range(len(slots)):
        a, b, c = np.int64(operands[0, k]), np.int64(operands[1, k]), np.int64(operands[2, k])
        slots[k] = _record(tape, operation, a, b, c)


@kernel(f"void({TAPE}, i4[:, ::1], i4[::1])")
def record_products(tape: Any, operands: Array, totals: Array) -> None:
    """Record totals[target] += left * right, for each column (left, right, target) of operands (3, n)."""
    for k in range(operands.shape[1]):
        left, right, target = np.int64(operands[0, k]), np.int64(operands[1, k]), operands[2, k]
        totals[target] = _record(tape, np.int64(MULTIPLY_ADD), left, right, np.int64(totals[target]))


@kernel(f"void({TAPE})")
def rehash(tape: Any) -> None:
    """Fill the hash table afresh, as is needed when the tape has grown."""
    nodes, _, table, count = tape
    table[:] = NO_SLOT
    for slot in range(count[0]):
        operation = np.int64(nodes[slot, OPERATION])
        a, b, c = np.int64(nodes[slot, A]), np.int64(nodes[slot, B]), np.int64(nodes[slot, C])
        table[_position(nodes, table, operation, a, b, c)] = slot


@kernel("i4[::1](i4[:, ::1], i4[::1])")
def depths(nodes: Array, roots: Array) -> Array:
    """(nodes,): the longest chain of operands under each node that the roots need, and NO_DEPTH for the others.

    An alias can stand for a later node, so one pass in order of slot would not do. The search goes depth first.
    """
    depth = np.full(len(nodes), NO_DEPTH, np.int32)
    stack = np.empty(len(nodes) + 1, np.int32)
    for root in roots:
        if depth[root] != NO_DEPTH:
            continue
        stack[0] = root
        size = 1
        while size:
            slot = stack[size - 1]
            deepest = NO_DEPTH
            unmeasured = NO_SLOT
            for k in range(operand_count(np.int64(nodes[slot, OPERATION]))):
                operand = nodes[slot, A + k]
                if depth[operand] == NO_DEPTH:
                    unmeasured = operand
                    break
                deepest = max(deepest, depth[operand])
            if unmeasured == NO_SLOT:
                depth[slot] = deepest if nodes[slot, OPERATION] == ALIAS else deepest + 1
                size -= 1
            else:
                stack[size] = unmeasured
                size += 1
    return depth
