"""Running a scheduled tape forward, and in reverse for the gradient.

    values, adjoints      flat: the inputs, the constants, the other nodes and then scratch space
    operands (nodes, 3)   the places there of each node's a, b and c
    blocks (blocks, 3)    an operation, and the range of nodes that share it

A node's adjoint is the derivative of the result with respect to its value. Blocks are many and short, so the commonest
operations have loops of their own in `forward` and `reverse`, with no call and no choice inside them.
"""

import numpy as np

from hmmcr.kernels.compiling import Array, borrower, helper, kernel
from hmmcr.kernels.operations import ADD, ENTRY, MULTIPLY, MULTIPLY_ADD, PART, STABLE, SUBTRACT, apply, slopes
from hmmcr.kernels.stable_distribution import reverse_stable, solve_stable

PROGRAM = "u4[:, ::1], u4[:, ::1]"
A, B, C = 0, 1, 2  # the columns of `operands`
OPERATION, FIRST, END = 0, 1, 2  # the columns of `blocks`


@helper
def forward(operands: Array, blocks: Array, values: Array) -> None:
    """Compute every node's value, from the inputs and constants."""
    for block in range(len(blocks)):
        operation = np.int64(blocks[block, OPERATION])
        first, end = blocks[block, FIRST], blocks[block, END]
        if operation == MULTIPLY_ADD:
            for node in range(first, end):
                values[node] = values[operands[node, A]] * values[operands[node, B]] + values[operands[node, C]]
        elif operation == MULTIPLY:
            for node in range(first, end):
                values[node] = values[operands[node, A]] * values[operands[node, B]]
        elif operation in (ADD, SUBTRACT):
            sign = 1.0 if operation == ADD else -1.0
            for node in range(first, end):
                values[node] = values[operands[node, A]] + sign * values[operands[node, B]]
        elif operation == STABLE:
            for node in range(first, end):
                order, scratch = np.int64(operands[node, B]), operands[node, C]
                solve_stable(values[scratch:], order)
        else:
            _forward_other(operation, first, end, operands, values)


@borrower
def _forward_other(operation: int, first: int, end: int, operands: Array, values: Array) -> None:
    """One block of any rarer operation."""
    if operation == ENTRY:
        for node in range(first, end):
            values[operands[node, C]] = values[operands[node, A]]
    elif operation == PART:
        for node in range(first, end):
            values[node] = values[operands[node, C]]
    else:
        for node in range(first, end):
            values[node] = apply(operation, values[operands[node, A]], values[operands[node, B]], 0.0)


@helper
def reverse(operands: Array, blocks: Array, values: Array, adjoints: Array) -> None:
    """Pass each node's adjoint on to its operands, by the chain rule. The caller sets those of the outputs."""
    # The nodes of one block never depend on each other, so each block can be walked upwards.
    for block in range(len(blocks) - 1, -1, -1):
        operation = np.int64(blocks[block, OPERATION])
        first, end = blocks[block, FIRST], blocks[block, END]
        if operation == MULTIPLY_ADD:
            for node in range(first, end):
                a, b = operands[node, A], operands[node, B]
                adjoint = adjoints[node]
                adjoints[a] += adjoint * values[b]
                adjoints[b] += adjoint * values[a]
                adjoints[operands[node, C]] += adjoint
        elif operation == MULTIPLY:
            for node in range(first, end):
                a, b = operands[node, A], operands[node, B]
                adjoint = adjoints[node]
                adjoints[a] += adjoint * values[b]
                adjoints[b] += adjoint * values[a]
        elif operation in (ADD, SUBTRACT):
            sign = 1.0 if operation == ADD else -1.0
            for node in range(first, end):
                adjoints[operands[node, A]] += adjoints[node]
                adjoints[operands[node, B]] += sign * adjoints[node]
        elif operation == STABLE:
            for node in range(first, end):
                order, scratch = np.int64(operands[node, B]), operands[node, C]
                reverse_stable(values[scratch:], adjoints[scratch:], order)
        else:
            _reverse_other(operation, first, end, operands, values, adjoints)


@borrower
def _reverse_other(operation: int, first: int, end: int, operands: Array, values: Array, adjoints: Array) -> None:
    """One block of any rarer operation."""
    if operation == ENTRY:
        for node in range(first, end):
            adjoints[operands[node, A]] += adjoints[operands[node, C]]
    elif operation == PART:
        for node in range(first, end):
            adjoints[operands[node, C]] = adjoints[node]
    else:
        # Zeros are passed over, since zero times an infinite slope would be NaN.
        for node in range(first, end):
            if adjoints[node] != 0.0:
                a, b = operands[node, A], operands[node, B]
                by_a, by_b = slopes(operation, values[a], values[b], values[node])
                adjoints[a] += adjoints[node] * by_a
                if by_b != 0.0:
                    adjoints[b] += adjoints[node] * by_b


@kernel(f"void({PROGRAM}, f8[::1], f8[:, ::1], u4[::1], f8[:, ::1])")
def evaluate(operands: Array, blocks: Array, values: Array, points: Array, outputs: Array, results: Array) -> None:
    """Fill results (points, outputs) with the values at the places `outputs`, for points (points, inputs)."""
    for point in range(len(points)):
        for k in range(points.shape[1]):
            values[k] = points[point, k]
        forward(operands, blocks, values)
        for k in range(len(outputs)):
            results[point, k] = values[outputs[k]]
