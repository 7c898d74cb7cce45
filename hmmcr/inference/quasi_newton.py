"""Quasi-Newton descent (BFGS) from a given guess at the inverse Hessian.

SciPy's optimisers cost many times more for each step than the objective does, and cannot be steered by a Hessian.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmmcr.kernels.bfgs import next_direction
from hmmcr.tape.terms import Array

Function = Callable[[Array], tuple[float, Array]]
"""From a point to a value and its gradient."""

LONGEST_STEP = 3.0  # on the link scale, where a longer one leaps onto a plateau


class Descent(NamedTuple):
    """Where a descent ended."""

    point: Array
    value: float
    gradient: Array
    expected_gain: float
    """The fall in value that the last Newton step promised."""
    stalled: bool
    """Whether it gave up because its steps kept being cut to almost nothing."""


class _Step(NamedTuple):
    """A move that a line search accepts, with the point, value and gradient at its end."""

    length: float
    """As a multiple of the direction."""
    move: Array
    point: Array
    value: float
    gradient: Array


LEAST_CURVATURE = 1e-6  # keeps the inverse finite along a direction with neither curvature nor slope


def steering(hessian: Array, gradient: Array, free: Array) -> Array:
    """(coordinates, coordinates): a positive inverse of a Hessian (free, free), with zeros for held coordinates.

    A negative curvature is made positive, so that each step goes downhill. A slight one is raised until the Newton
    step along it is no longer than `LONGEST_STEP`.
    """
    inverse = np.zeros((len(free), len(free)))
    if free.any():
        curvatures, directions = np.linalg.eigh(hessian)
        slopes = gradient[free] @ directions
        least = np.maximum(abs(slopes) / LONGEST_STEP, LEAST_CURVATURE)
        curvatures = np.maximum(abs(curvatures), least)
        inverse[np.ix_(free, free)] = (directions / curvatures) @ directions.T
    return inverse


CRAWL = 1e-4  # a step this much shorter than planned shows a pole or a cliff
MOST_CRAWLS = 3  # one may be bad luck; more would only creep along the cliff


@np.errstate(all="ignore")  # a trial point may be impossible
def descend(function: Function, point: Array, inverse: Array, tolerance: float, most_steps: int) -> Descent:
    """Step downhill until a Newton step promises less than `tolerance`.

    `inverse` is updated in place, so that it can steer a later descent.
    A coordinate whose row in it is zero never moves.
    """
    value, gradient = function(point)
    if not len(point):
        return Descent(point, value, gradient, expected_gain=0.0, stalled=False)
    if not math.isfinite(value):
        return Descent(point, value, gradient, expected_gain=math.inf, stalled=False)

    direction = np.empty(len(point))
    no_move = np.zeros(len(point))
    slope, squared_length, largest = next_direction(inverse, no_move, gradient, gradient, direction)
    expected_gain = math.inf
    crawls = 0
    for _ in range(most_steps):
        expected_gain = -slope / 2
        if not expected_gain > tolerance or crawls == MOST_CRAWLS:
            break
        step = _line_search(function, point, value, direction, slope, LONGEST_STEP / largest, tolerance)
        if step is None:
            break
        if step.length**2 * squared_length < CRAWL**2 * min(squared_length, LONGEST_STEP**2):
            crawls += 1
        slope, squared_length, largest = next_direction(inverse, step.move, gradient, step.gradient, direction)
        point = step.point
        value = step.value
        gradient = step.gradient
    return Descent(point, value, gradient, expected_gain, stalled=crawls == MOST_CRAWLS)


# The Wolfe conditions, with the constants that are usual for BFGS.
SUFFICIENT_FALL = 1e-4  # a step must gain this share of what its first slope promised
STILL_STEEP = 0.9  # a step is too short if this share of the first slope is left at its end
GROWTH = 4  # of a step that was too short
MOST_TRIALS = 25  # each failure at least halves the step, so these can shorten it by a factor of 3e7
VALUE_ROUNDING = 1e-14  # the relative error of an objective that sums many terms


def _line_search(
    function: Function, point: Array, value: float, direction: Array, slope: float, longest: float, tolerance: float
) -> _Step | None:
    """A step along `direction`, where the value starts with `slope`; None if no step is any good."""
    length = min(1.0, longest)
    noise = tolerance + VALUE_ROUNDING * abs(value)
    best: _Step | None = None
    has_shrunk = False
    for _ in range(MOST_TRIALS):
        move = length * direction
        new_point = point + move
        new_value, new_gradient = function(new_point)
        new_slope = float(new_gradient.dot(direction))

        falls = new_value <= value + SUFFICIENT_FALL * length * slope
        # Where rounding hides the fall in value, a flatter slope shows that the step was good.
        flattens = new_value <= value + noise and abs(new_slope) < -STILL_STEEP * slope
        is_good = (falls or flattens) and math.isfinite(new_value + new_slope)

        if is_good and (best is None or new_value <= best.value):
            best = _Step(length, move, new_point, new_value, new_gradient)
            if new_slope > STILL_STEEP * slope or length >= longest or has_shrunk:
                break
            length = min(GROWTH * length, longest)
        elif best is not None:
            break  # the longer step overshot
        else:
            length *= _shrinkage(new_value - value, length * slope)
            has_shrunk = True
    return best


# Shares of a failed step's length. The parabola is trusted only between the first two.
HARDEST_CUT = 0.1
MILDEST_CUT = 0.5
BLIND_CUT = 0.25  # where there is no parabola, as at an impossible point


def _shrinkage(change: float, promised_change: float) -> float:
    """The share of a failed step to try next: the lowest point of the parabola through what is known."""
    excess = change - promised_change
    if not 0 < excess < math.inf:
        return BLIND_CUT
    lowest_at = -promised_change / (2 * excess)
    return max(HARDEST_CUT, min(MILDEST_CUT, lowest_at))
