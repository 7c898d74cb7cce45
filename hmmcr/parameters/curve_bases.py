"""The columns of `bs` and `poly`. A few numbers fix each basis, so that it is the same at any values.

Those numbers come from the covariate's own distinct values, and so depend on no other term of the formula.
"""

from collections.abc import Sequence

import numpy as np

from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array

DEGREE = 3  # of a spline


def settled_basis(kind: str, columns: int, sample: Array, place: str) -> list[float]:
    """A spline's knots, ends included; or the constants of the recurrence for orthonormal polynomials."""
    needed = columns + 1 if kind == "poly" else 2
    if len(np.unique(sample)) < needed:
        raise HmmcrError(f"{place}: this {kind}(...) needs at least {needed} different values in the data.")
    if kind == "bs":
        return np.quantile(sample, np.linspace(0, 1, columns - DEGREE + 2)).tolist()

    constants: list[float] = []
    norm = float(np.sqrt(len(sample)))
    before, current = np.zeros(len(sample)), np.full(len(sample), 1 / norm)
    constants.append(norm)
    for _ in range(columns):
        centre = float(sample @ current**2)
        following = (sample - centre) * current - norm * before
        norm = float(np.linalg.norm(following))
        constants += [centre, norm]
        before, current = current, following / norm
    return constants


def basis_columns(kind: str, constants: Sequence[float], values: Array) -> Array:
    """(values, columns), without the constant column. Beyond its ends a spline continues its last cubic."""
    if kind == "bs":
        from scipy.interpolate import BSpline

        knots = np.pad(constants, DEGREE, mode="edge")
        return BSpline(knots, np.eye(len(knots) - DEGREE - 1), DEGREE)(values)[:, 1:]

    norm, columns = constants[0], []
    before, current = np.zeros(len(values)), np.full(len(values), 1 / norm)
    for centre, next_norm in zip(constants[1::2], constants[2::2], strict=True):
        before, current = current, ((values - centre) * current - norm * before) / next_norm
        norm = next_norm
        columns.append(current)
    return np.column_stack(columns)
