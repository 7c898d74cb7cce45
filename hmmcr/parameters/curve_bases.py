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
        inner_knots = columns - DEGREE
        return np.quantile(sample, np.linspace(0, 1, inner_knots + 2)).tolist()
    return _polynomial_constants(sample, columns)


def _polynomial_constants(sample: Array, degree: int) -> list[float]:
    """The first norm, then a centre and a norm for each degree.

    Polynomials that are orthonormal over the sample follow norm[k+1] P[k+1] = (x - centre[k]) P[k] - norm[k] P[k-1].
    """
    norm = float(np.sqrt(len(sample)))
    constants = [norm]
    before = np.zeros(len(sample))
    current = np.full(len(sample), 1 / norm)
    for _ in range(degree):
        centre = float(sample @ current**2)
        following = (sample - centre) * current - norm * before
        norm = float(np.linalg.norm(following))
        constants += [centre, norm]
        before = current
        current = following / norm
    return constants


def basis_columns(kind: str, constants: Sequence[float], values: Array) -> Array:
    """(values, columns), without the constant column. Beyond its ends a spline continues its last cubic."""
    if kind == "bs":
        return _spline_columns(constants, values)
    return _polynomial_columns(constants, values)


def _spline_columns(distinct_knots: Sequence[float], values: Array) -> Array:
    from scipy.interpolate import BSpline

    knots = np.pad(distinct_knots, DEGREE, mode="edge")
    splines = BSpline(knots, np.eye(len(knots) - DEGREE - 1), DEGREE)
    return splines(values)[:, 1:]  # they sum to one, so the intercept stands for the first


def _polynomial_columns(constants: Sequence[float], values: Array) -> Array:
    norm = constants[0]
    before = np.zeros(len(values))
    current = np.full(len(values), 1 / norm)
    columns = []
    for centre, next_norm in zip(constants[1::2], constants[2::2], strict=True):
        following = (values - centre) * current - norm * before
        norm = next_norm
        before = current
        current = following / norm
        columns.append(current)
    return np.column_stack(columns)
