"""Writing a tape. Constants are folded and equal nodes are stored once, so structural zeros cost nothing later.

A tape is (nodes (capacity, 4): operation and operands; numbers (capacity,): the constants' values;
table (2 * capacity,): a hash table of nodes; count (1,)). The caller leaves room for what it records.
"""

from typing import Any

import numpy as np

from hmmcr.kernels.compiling import helper, kernel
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


@helper
def _position(nodes: Any, table: Any, operation: int, a: int, b: int, c: int) -> int:
    """Where a node is in the hash table, or where it would go."""
    mixed = (operation + a * 0x2545F4914F6CDD1D + b * 0x1B03738712FAD5C9 + c * 0x5851F42D4C957F2D) * 0x369DEA0F31A53F85
    position = (mixed >> 32) & (len(table) - 1)
    while table[position] >= 0:
        slot = table[position]
        if nodes[slot, 0] == operation and nodes[slot, 1] == a and nodes[slot, 2] == b and nodes[slot, 3] == c:
            break
        position = (position + 1) & (len(table) - 1)
    return position


@helper
def _store(tape: Any, operation: int, a: int, b: int, c: int) -> int:
    nodes, _, table, count = tape
    position = _position(nodes, table, operation, a, b, c)
    if table[position] < 0:
        slot = table[position] = count[0]
        nodes[slot, 0], nodes[slot, 1], nodes[slot, 2], nodes[slot, 3] = operation, a, b, c
        count[0] += 1
    return int(table[position])


@helper
def _constant(tape: Any, value: float) -> int:
    bits = np.float64(value + 0.0).view(np.int64)
    slot = _store(tape, np.int64(CONSTANT), bits >> 32, (bits >> 16) & 0xFFFF, bits & 0xFFFF)
    tape[1][slot] = value
    return slot


@helper
def _record(tape: Any, operation: int, a: int, b: int, c: int) -> int:
    nodes, numbers = tape[0], tape[1]
    if operation <= ALIAS or operation >= ENTRY:
        return _store(tape, operation, a, b, c)
    if operation == MULTIPLY_ADD:
        if a == ZERO or b == ZERO:
            return c
        if c == ZERO:
            operation = MULTIPLY
        elif a == ONE or b == ONE:
            operation, a, b, c = ADD, a + b - ONE, c, ZERO
    if operation in (ADD, MULTIPLY, MULTIPLY_ADD) and b < a:
        a, b = b, a
    if operation == MULTIPLY and a <= ONE:
        return ZERO if a == ZERO else b
    if nodes[a, 0] == CONSTANT and nodes[b, 0] == CONSTANT and nodes[c, 0] == CONSTANT:
        return _constant(tape, apply(operation, numbers[a], numbers[b], numbers[c]))
    if operation == ADD and a == ZERO:
        return b
    if (operation == SUBTRACT and b == ZERO) or (operation in (DIVIDE, POWER) and b == ONE):
        return a
    if (operation == SUBTRACT and a == b) or (operation == DIVIDE and a == ZERO):
        return ZERO
    if (operation == LOGIT and nodes[a, 0] == LOGISTIC) or (operation == LOG and nodes[a, 0] == EXP):
        return int(nodes[a, 1])
    return _store(tape, operation, a, b, c)


@kernel(f"void({TAPE}, f8[::1], i4[::1])")
def record_constants(tape: Any, values: Any, slots: Any) -> None:
    for k in range(len(values)):
        slots[k] = _constant(tape, values[k])


@kernel(f"void({TAPE}, i8, i4[:, ::1], i4[::1])")
def record(tape: Any, operation: int, operands: Any, slots: Any) -> None:
    """One operation on each column of operands (3, n); unused operands are ZERO."""
    for k in range(len(slots)):
        slots[k] = _record(
            tape, operation, np.int64(operands[0, k]), np.int64(operands[1, k]), np.int64(operands[2, k])
        )


@kernel(f"void({TAPE}, i4[:, ::1], i4[::1])")
def record_products(tape: Any, operands: Any, totals: Any) -> None:
    """totals[target] += left * right, for each column (left, right, target) of operands."""
    for k in range(operands.shape[1]):
        left, right, target = np.int64(operands[0, k]), np.int64(operands[1, k]), operands[2, k]
        totals[target] = _record(tape, np.int64(MULTIPLY_ADD), left, right, np.int64(totals[target]))


@kernel(f"void({TAPE})")
def rehash(tape: Any) -> None:
    nodes, _, table, count = tape
    table[:] = -1
    for slot in range(count[0]):
        node = nodes[slot].astype(np.int64)
        table[_position(nodes, table, node[0], node[1], node[2], node[3])] = slot


@kernel("i4[::1](i4[:, ::1], i4[::1])")
def depths(nodes: Any, roots: Any) -> Any:
    """The longest chain of operands under each node that the roots need, and -1 for the other nodes."""
    depth = np.full(len(nodes), -1, np.int32)
    stack = np.empty(len(nodes) + 1, np.int32)
    for root in roots:
        stack[0] = root
        size = 1 if depth[root] < 0 else 0
        while size:
            slot = stack[size - 1]
            deepest, waiting = -1, False
            for k in range(operand_count(np.int64(nodes[slot, 0]))):
                operand = nodes[slot, 1 + k]
                if depth[operand] < 0:
                    stack[size] = operand
                    size += 1
                    waiting = True
                    break
                deepest = max(deepest, depth[operand])
            if not waiting:
                depth[slot] = deepest if nodes[slot, 0] == ALIAS else deepest + 1
                size -= 1
    return depth
