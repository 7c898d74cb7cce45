"""The algebra of one step of BFGS. In NumPy it would take a dozen calls, and longer than a small model's gradient."""

import numpy as np

from hmmcr.kernels.compiling import Array, borrower, kernel


@borrower
def _multiply(matrix: Array, vector: Array, product: Array) -> None:
    """For a symmetric matrix, whose rows can stand for its columns."""
    for column in range(len(vector)):
        product[column] = 0.0
    for row in range(len(vector)):
        for column in range(len(vector)):
            product[column] += matrix[row, column] * vector[row]


@borrower
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@kernel("UniTuple(f8, 3)(f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1])")
def next_direction(
    inverse: Array, move: Array, old_gradient: Array, gradient: Array, direction: Array
) -> tuple[float, float, float]:
    """Update the inverse Hessian for a move, and fill `direction` with the Newton step from there.

    It gives the slope along that step, the step's squared length, and its largest entry in size.
    With s the move and y the change of gradient, the inverse B gains s uᵀ + u sᵀ, where
    u = ((1 + yᵀBy / sᵀy) s / 2 - By) / sᵀy.
    """
    size = len(move)
    change = np.empty(size)
    for k in range(size):
        change[k] = gradient[k] - old_gradient[k]
    curvature = _dot(move, change)
    if curvature > 0.0:  # otherwise the inverse would not stay positive
        u = direction  # which is free until the end
        _multiply(inverse, change, u)
        weight = (1.0 + _dot(change, u) / curvature) / 2.0
        for k in range(size):
            u[k] = (weight * move[k] - u[k]) / curvature
        for row in range(size):
            move_here, u_here = move[row], u[row]
            for column in range(size):
                inverse[row, column] += move_here * u[column] + u_here * move[column]

    _multiply(inverse, gradient, direction)
    largest = 0.0
    for k in range(size):
        direction[k] = -direction[k]
        largest = max(largest, abs(direction[k]))
    return _dot(direction, gradient), _dot(direction, direction), largest
