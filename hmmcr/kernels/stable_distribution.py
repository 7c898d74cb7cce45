"""The stable distribution of a growth matrix, and its exact derivative.

For the matrix A [to, from], the shares w solve A w = growth * w, and sum to one. Multiplying by A again and again would
never settle for a periodic life cycle. Inverse iteration does: it multiplies by the inverse of (shift * I - A), with a
shift just above the growth rate.

The scratch space of a matrix of order n is flat. It holds, in turn: A (n, n), the LU factors of the shifted matrix
(n, n), the shares (n,), a work vector (n,) and the shift (1,).
"""

from hmmcr.kernels.compiling import Array, borrower, helper

MARGIN = 1e-9  # keeps the shift above the growth rate, so that the factors need no pivoting
# The iteration converges quadratically, so once the shares move by less than this in all, they are right to rounding.
SETTLED = 1e-11
MOST_ITERATIONS = 200  # only a matrix with two equal leading roots converges slowly enough to need many
# Each solve shrinks what is not the left eigenvector by about MARGIN over the gap to the next root.
LEFT_VECTOR_SOLVES = 3
ADJOINT_SOLVES = 2  # the second corrects for the shift


def scratch_size(order: int) -> int:
    """How many numbers the scratch space of a matrix holds."""
    return 2 * order * order + 2 * order + 1


@helper
def _parts(scratch: Array, n: int) -> tuple[Array, Array, Array, Array, Array]:
    """The matrix, its factors, the shares, the work vector and the shift."""
    vectors = scratch[2 * n * n :]
    return scratch[: n * n], scratch[n * n : 2 * n * n], vectors[:n], vectors[n : 2 * n], vectors[2 * n : 2 * n + 1]


@borrower
def _dot(left: Array, right: Array, n: int) -> float:
    """The sum of the first n products. Most of `left` is usually zero."""
    total = 0.0
    for k in range(n):
        if left[k] != 0.0:
            total += left[k] * right[k]
    return total


@borrower
def _factorise(matrix: Array, shift: float, factors: Array, n: int) -> None:
    """Fill `factors` with L and U, where L U = shift * I - matrix. The diagonal of L is ones, and is not stored."""
    for k in range(n * n):
        factors[k] = -matrix[k]
    for k in range(n):
        factors[k * n + k] += shift
    for pivot in range(n):
        for row in range(pivot + 1, n):
            if factors[row * n + pivot] != 0.0:
                multiplier = factors[row * n + pivot] / factors[pivot * n + pivot]
                factors[row * n + pivot] = multiplier
                for column in range(pivot + 1, n):
                    factors[row * n + column] -= multiplier * factors[pivot * n + column]


@borrower
def _solve(factors: Array, x: Array, n: int) -> None:
    """Multiply x (n,) by the inverse of L U."""
    for row in range(n):
        x[row] -= _dot(factors[row * n :], x, row)
    for row in range(n - 1, -1, -1):
        diagonal = row * n + row
        from_later_rows = _dot(factors[diagonal + 1 :], x[row + 1 :], n - row - 1)
        x[row] = (x[row] - from_later_rows) / factors[diagonal]


@borrower
def _solve_transposed(factors: Array, x: Array, n: int) -> None:
    """Multiply x (n,) by the inverse of the transpose of L U."""
    for row in range(n):
        x[row] /= factors[row * n + row]
        for column in range(row + 1, n):
            x[column] -= factors[row * n + column] * x[row]
    for row in range(n - 1, -1, -1):
        for column in range(row):
            x[column] -= factors[row * n + column] * x[row]


@helper
def solve_stable(scratch: Array, n: int) -> None:
    """From the matrix in `scratch`, fill in the rest. The shift is Noda's, which falls to the growth rate."""
    matrix, factors, shares, trial, last_shift = _parts(scratch, n)
    shares[:] = 1.0 / n
    growth_bound = 0.0
    for row in range(n):
        row_sum = n * _dot(matrix[row * n :], shares, n)
        growth_bound = max(growth_bound, row_sum)

    for _ in range(MOST_ITERATIONS):
        shift = growth_bound + MARGIN
        last_shift[0] = shift
        _factorise(matrix, shift, factors, n)
        for stage in range(n):
            trial[stage] = shares[stage]
        _solve(factors, trial, n)

        total = 0.0
        for stage in range(n):  # numba's own sum would make every run import SciPy
            total += trial[stage]
        least_excess = shift  # the shift is above the growth rate by at least the smallest of shares / trial
        change = 0.0
        for stage in range(n):
            if trial[stage] > 0.0:
                least_excess = min(least_excess, shares[stage] / trial[stage])
            change += abs(trial[stage] / total - shares[stage])
            shares[stage] = trial[stage] / total
        growth_bound = shift - least_excess
        if not change > SETTLED:  # NaN ends it too
            break


@helper
def reverse_stable(scratch: Array, adjoints: Array, n: int) -> None:
    """From the adjoint g of the shares w to that of the matrix; `adjoints` is laid out as `scratch`.

    That is the outer product y w', where (growth * I - A)' y = g - g'w and y'w = 0. The factors at hand are those of
    shift * I - A, so the excess of the shift over the growth rate is moved to the right-hand side.
    """
    matrix, factors, shares, left_vector, shift = _parts(scratch, n)
    matrix_adjoint, _, shares_adjoint, y, _ = _parts(adjoints, n)
    excess = shift[0]
    for row in range(n):
        excess -= _dot(matrix[row * n :], shares, n)  # A w sums to the growth rate

    left_vector[:] = 1.0
    for _ in range(LEFT_VECTOR_SOLVES):
        _solve_transposed(factors, left_vector, n)
    overlap = _dot(left_vector, shares, n)

    mean_adjoint = _dot(shares_adjoint, shares, n)
    y[:] = 0.0
    for _ in range(ADJOINT_SOLVES):
        for stage in range(n):
            y[stage] = shares_adjoint[stage] - mean_adjoint + excess * y[stage]
        _solve_transposed(factors, y, n)
        along_left_vector = _dot(y, shares, n) / overlap
        for stage in range(n):
            y[stage] -= along_left_vector * left_vector[stage]

    for row in range(n):
        for column in range(n):
            matrix_adjoint[row * n + column] = y[row] * shares[column]
