"""Quasi-Newton descent from a given guess at the inverse Hessian.

SciPy's optimisers cost many times more for each step than the objective does, and cannot be steered by a Hessian.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, eigh

from hmmcr.tape.terms import Array

Function = Callable[[Array], tuple[float, Array]]
LONGEST_STEP = 3.0  # on the link scale, where a longer one leaps onto a plateau
CRAWL, MOST_CRAWLS = 1e-4, 3  # a step this much shorter than planned shows a pole or a cliff


class Descent(NamedTuple):
    point: Array
    value: float
    gradient: Array
    expected_gain: float
    stalled: bool


def steering(hessian: Array, gradient: Array, free: Array) -> Array:
    """A positive inverse over all coordinates, zero for those that are held, that takes no step out of bounds."""
    inverse = np.zeros((len(free), len(free)), order="F")
    if free.any():
        curvatures, directions = eigh(hessian, check_finite=False, driver="evd")
        floor = np.maximum(abs(gradient[free] @ directions) / LONGEST_STEP, 1e-6)
        inverse[np.ix_(free, free)] = directions / np.maximum(abs(curvatures), floor) @ directions.T
    return inverse


@np.errstate(all="ignore")  # a trial point may be impossible
def descend(function: Function, point: Array, inverse: Array, tolerance: float, most_steps: int) -> Descent:
    """BFGS. `inverse` is in Fortran order; its upper triangle is updated in place, to steer a later descent."""
    value, gradient = function(point)
    gain, crawls = math.inf if len(point) else 0.0, 0
    for _ in range(most_steps if len(point) and math.isfinite(value) else 0):
        direction = blas.dsymv(-1.0, inverse, gradient)
        slope = float(direction @ gradient)
        gain = -slope / 2
        if not gain > tolerance or crawls == MOST_CRAWLS:
            break
        found = _line_search(function, point, value, direction, slope, tolerance)
        if found is None:
            break
        step, value, new_gradient = found
        crawls += float(step @ step) < CRAWL**2 * min(float(direction @ direction), LONGEST_STEP**2)
        change = new_gradient - gradient
        point, gradient, along = point + step, new_gradient, float(step @ change)
        if along > 0:
            turned = blas.dsymv(1.0, inverse, change)
            update = ((1 + float(change @ turned) / along) / 2) * step - turned
            blas.dsyr2(1 / along, step, update, a=inverse, overwrite_a=True)
    return Descent(point, value, gradient, gain, crawls == MOST_CRAWLS)


def _line_search(
    function: Function, point: Array, value: float, direction: Array, slope: float, tolerance: float
) -> tuple[Array, float, Array] | None:
    longest = LONGEST_STEP / abs(direction[blas.idamax(direction)])
    length, best, may_grow = min(1.0, longest), None, True
    noise = tolerance + 1e-14 * abs(value)
    for _ in range(25):
        step = length * direction
        trial, gradient = function(point + step)
        new_slope = float(gradient @ direction)
        # Where rounding hides the fall in value, a flatter slope shows that the step was good.
        falls = trial <= value + 1e-4 * length * slope or (trial <= value + noise and abs(new_slope) < -0.9 * slope)
        if falls and math.isfinite(trial + new_slope) and (best is None or trial <= best[1]):
            best = (step, trial, gradient)
            if new_slope > 0.9 * slope or length >= longest or not may_grow:
                break
            length = min(4 * length, longest)
        elif best is not None:
            break
        else:
            excess = trial - value - length * slope
            length *= max(0.1, min(0.5, -length * slope / (2 * excess))) if 0 < excess < math.inf else 0.25
            may_grow = False
    return best
