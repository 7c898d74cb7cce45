"""Running a scheduled tape forward, and in reverse for the gradient.

`operands` is (nodes, 3) and `blocks` is (runs, 3): an operation and the range of nodes that share it.
`values` and `adjoints` hold the inputs, the constants, the other nodes and then scratch space.
"""

from typing import Any

import numpy as np

from hmmcr.kernels.compiling import helper, kernel
from hmmcr.kernels.operations import ADD, ENTRY, MULTIPLY, MULTIPLY_ADD, PART, STABLE, SUBTRACT, apply, slopes
from hmmcr.kernels.stable_distribution import reverse_stable, solve_stable

PROGRAM = "u4[:, ::1], u4[:, ::1]"


@helper
def forward(operands: Any, blocks: Any, values: Any) -> None:
    for block in range(len(blocks)):
        operation, first, end = np.int64(blocks[block, 0]), blocks[block, 1], blocks[block, 2]
        if operation == MULTIPLY_ADD:
            for k in range(first, end):
                values[k] = values[operands[k, 0]] * values[operands[k, 1]] + values[operands[k, 2]]
        elif operation == MULTIPLY:
            for k in range(first, end):
                values[k] = values[operands[k, 0]] * values[operands[k, 1]]
        elif operation in (ADD, SUBTRACT):
            sign = 1.0 if operation == ADD else -1.0
            for k in range(first, end):
                values[k] = values[operands[k, 0]] + sign * values[operands[k, 1]]
        elif operation < ENTRY:
            for k in range(first, end):
                values[k] = apply(operation, values[operands[k, 0]], values[operands[k, 1]], 0.0)
        else:
            for k in range(first, end):
                if operation == ENTRY:
                    values[operands[k, 2]] = values[operands[k, 0]]
                elif operation == STABLE:
                    solve_stable(values[operands[k, 2] :], np.int64(operands[k, 1]))
                else:
                    values[k] = values[operands[k, 2]]


@helper
def reverse(operands: Any, blocks: Any, values: Any, adjoints: Any) -> None:
    # The nodes of one block never depend on each other, so each block can be walked upwards.
    for block in range(len(blocks) - 1, -1, -1):
        operation, first, end = np.int64(blocks[block, 0]), blocks[block, 1], blocks[block, 2]
        if operation == MULTIPLY_ADD:
            for k in range(first, end):
                a, b, adjoint = operands[k, 0], operands[k, 1], adjoints[k]
                adjoints[a] += adjoint * values[b]
                adjoints[b] += adjoint * values[a]
                adjoints[operands[k, 2]] += adjoint
        elif operation == MULTIPLY:
            for k in range(first, end):
                a, b, adjoint = operands[k, 0], operands[k, 1], adjoints[k]
                adjoints[a] += adjoint * values[b]
                adjoints[b] += adjoint * values[a]
        elif operation in (ADD, SUBTRACT):
            sign = 1.0 if operation == ADD else -1.0
            for k in range(first, end):
                adjoints[operands[k, 0]] += adjoints[k]
                adjoints[operands[k, 1]] += sign * adjoints[k]
        elif operation < ENTRY:
            for k in range(first, end):
                if adjoints[k] != 0.0:
                    a, b = operands[k, 0], operands[k, 1]
                    by_a, by_b = slopes(operation, values[a], values[b], values[k])
                    adjoints[a] += adjoints[k] * by_a
                    if by_b != 0.0:
                        adjoints[b] += adjoints[k] * by_b
        else:
            for k in range(first, end):
                cell = operands[k, 2]
                if operation == PART:
                    adjoints[cell] = adjoints[k]
                elif operation == STABLE:
                    reverse_stable(values[cell:], adjoints[cell:], np.int64(operands[k, 1]))
                else:
                    adjoints[operands[k, 0]] += adjoints[cell]


@kernel(f"void({PROGRAM}, f8[::1], f8[:, ::1], u4[::1], f8[:, ::1])")
def evaluate(operands: Any, blocks: Any, values: Any, points: Any, outputs: Any, results: Any) -> None:
    """results (m, outputs) at points (m, inputs)."""
    for point in range(len(points)):
        for k in range(points.shape[1]):
            values[k] = points[point, k]
        forward(operands, blocks, values)
        for k in range(len(outputs)):
            results[point, k] = values[outputs[k]]
