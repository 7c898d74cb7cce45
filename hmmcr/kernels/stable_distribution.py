"""The stable distribution of a growth matrix, and its exact derivative.

The scratch space of a matrix of order n holds, in turn: the matrix [to, from] (n, n), its shifted LU factors (n, n),
the distribution (n,), two work vectors (n,) and the shift.
"""

from typing import Any

from hmmcr.kernels.compiling import borrower, helper

MARGIN = 1e-9  # keeps the shift above the growth rate, so that the factors need no pivoting


def scratch_size(order: int) -> int:
    return 2 * order * order + 3 * order + 1


@helper
def _parts(scratch: Any, n: int) -> Any:
    vectors = scratch[2 * n * n :]
    return scratch[: n * n], scratch[n * n : 2 * n * n], vectors[:n], vectors[n : 2 * n], vectors[2 * n : 3 * n + 1]


@borrower
def _factorise(matrix: Any, shift: float, factors: Any, n: int) -> None:
    for k in range(n * n):
        factors[k] = -matrix[k]
    for k in range(n):
        factors[k * n + k] += shift
    for k in range(n):
        for i in range(k + 1, n):
            if factors[i * n + k] != 0.0:
                ratio = factors[i * n + k] = factors[i * n + k] / factors[k * n + k]
                for j in range(k + 1, n):
                    factors[i * n + j] -= ratio * factors[k * n + j]


@borrower
def _solve(factors: Any, x: Any, n: int) -> None:
    for i in range(n):
        x[i] -= _dot(factors[i * n :], x, i)
    for i in range(n - 1, -1, -1):
        x[i] = (x[i] - _dot(factors[i * n + i + 1 :], x[i + 1 :], n - i - 1)) / factors[i * n + i]


@borrower
def _solve_transposed(factors: Any, x: Any, n: int) -> None:
    for i in range(n):
        x[i] /= factors[i * n + i]
        for j in range(i + 1, n):
            x[j] -= factors[i * n + j] * x[i]
    for i in range(n - 1, -1, -1):
        for j in range(i):
            x[j] -= factors[i * n + j] * x[i]


@borrower
def _dot(left: Any, right: Any, n: int) -> float:
    total = 0.0
    for k in range(n):
        if left[k] != 0.0:
            total += left[k] * right[k]
    return total


@helper
def solve_stable(scratch: Any, n: int) -> None:
    """Inverse iteration with Noda's shift, which falls to the growth rate from above."""
    matrix, factors, shares, trial, rest = _parts(scratch, n)
    bound = 0.0
    shares[:] = 1.0 / n
    for i in range(n):
        bound = max(bound, n * _dot(matrix[i * n :], shares, n))
    for _ in range(200):
        shift = rest[n] = bound + MARGIN
        _factorise(matrix, shift, factors, n)
        for i in range(n):
            trial[i] = shares[i]
        _solve(factors, trial, n)
        total, gap, change = trial.sum(), shift, 0.0
        for i in range(n):
            if trial[i] > 0.0:
                gap = min(gap, shares[i] / trial[i])
            change += abs(trial[i] / total - shares[i])
            shares[i] = trial[i] / total
        bound = shift - gap
        if not change > 1e-11:
            break


@helper
def reverse_stable(scratch: Any, adjoints: Any, n: int) -> None:
    """From the adjoint of the distribution to that of the matrix; `adjoints` is laid out as `scratch`."""
    matrix, factors, shares, left, rest = _parts(scratch, n)
    matrix_adjoint, _, wanted, weights, _ = _parts(adjoints, n)
    excess = rest[n]
    for i in range(n):
        excess -= _dot(matrix[i * n :], shares, n)
    left[:] = 1.0
    for _ in range(3):
        _solve_transposed(factors, left, n)
    overlap, mean = _dot(left, shares, n), _dot(wanted, shares, n)
    weights[:] = 0.0
    # The second round corrects for the shift.
    for _ in range(2):
        for i in range(n):
            weights[i] = wanted[i] - mean + excess * weights[i]
        _solve_transposed(factors, weights, n)
        along = _dot(weights, shares, n) / overlap
        for i in range(n):
            weights[i] -= along * left[i]
    for i in range(n):
        for j in range(n):
            matrix_adjoint[i * n + j] = weights[i] * shares[j]
