"""Following one valley of the objective to a quantity's upper 95% limit.

A point that minimises the objective plus a pull of the quantity towards a target lies exactly on the quantity's
profile, and the force of the pull there is the profile's slope. So each descent gives a level, its rise and its slope,
and Newton steps on the level find where the rise is 1.92. Bisection takes over where they go astray.
"""

from typing import NamedTuple

import numpy as np

from hmmcr.inference.local_search import NEAR_EDGE, off_edges, on_edge
from hmmcr.inference.objective_surface import nan_as_worst
from hmmcr.inference.optimum import RISE, Z
from hmmcr.inference.profile_surface import FAR, SLIGHT, STIFFNESS, Profiled, ProfileSurface, PulledSurface
from hmmcr.inference.quasi_newton import Descent, descend
from hmmcr.tape.terms import Array

ALMOST_FAR = FAR / 1.5  # a level within 6e-6 of its boundary, which leaves no room for a limit on that side
ADRIFT = 30.0  # a standard error, relative to an unbounded estimate, which shows that it lies on a plateau


class Visit(NamedTuple):
    """A point on a profile, and how far the objective there is above the optimum's."""

    point: Array
    rise: float


class _Foothold(NamedTuple):
    """A point on the profile, with what the next descent needs in order to start from it."""

    point: Array
    level: float
    slope: float
    """Of the profile: the force of the pull."""
    rise: float
    inverse: Array
    """The inverse Hessian of the pulled surface."""


MOST_LEVELS = 40  # tried for one limit: room to walk a link scale from end to end, and then to bisect
NEAR_LIMIT = 0.02  # in the rise, from which one last Newton step needs no descent to check it
ENDLESS = 1e3  # standard errors. An unbounded quantity that is still supported so far out has no limit
JUMP_WIDTH = 0.01  # standard errors. A bracket so narrow with no limit in it holds a jump between local optima
WELL_PAST = 1.5 * RISE  # a point with a higher rise may lie in another valley, so no descent starts from it


def upper_limit(
    ground: ProfileSurface, quantity: Profiled, start: Array, inverse: Array, visited: list[Visit]
) -> float:
    """The limit in the valley of `start`: infinite if there is none, and NaN if it cannot be found.

    `inverse` is the inverse Hessian there. The points that are passed on the way to the limit are added to `visited`.
    """
    estimate = quantity.level(ground.optimum.point)
    level, gradient = quantity.function(start)
    covariances = inverse @ gradient  # of the coordinates with the quantity
    variance = _working_variance(float(gradient @ covariances), estimate, quantity.bounded)
    if not variance > 0:
        return np.nan
    error = np.sqrt(variance)
    strength = STIFFNESS / variance
    response = covariances / float(gradient @ covariances)  # how the point moves for each unit of the level

    foothold = _Foothold(start, level, slope=0.0, rise=0.0, inverse=_with_pull(inverse, gradient, response, strength))
    bracket = _Bracket(estimate, error, quantity.bounded)
    wanted = bracket.first_level(level)
    # A tilted surface is only near the true one, so it takes a far deeper fall to show a better optimum.
    lowest_rise = -RISE if ground.is_tilted else -SLIGHT

    for _ in range(MOST_LEVELS):
        reached = _pulled_to(ground, quantity, wanted, foothold, response, strength)
        if reached.rise < lowest_rise:
            ground.keep_if_better(quantity.name, reached.point, reached.rise)
            return np.nan
        if not np.isfinite(reached.rise):
            break
        if reached.rise < RISE + NEAR_LIMIT:
            visited.append(Visit(ground.completed(reached.point), reached.rise))

        step = _newton_step(reached)
        if abs(reached.rise - RISE) < NEAR_LIMIT and np.isfinite(step):
            return reached.level + step
        if reached.rise < RISE and bracket.is_endless_at(reached.level):
            return np.inf
        bracket.narrow(reached)
        if bracket.outside - bracket.inside < JUMP_WIDTH * error:
            break
        wanted = bracket.next_level(reached, step)
        if reached.rise < WELL_PAST:
            foothold = reached
    return bracket.outside if np.isfinite(bracket.outside) else np.nan


def _working_variance(variance: float, estimate: float, bounded: bool) -> float:
    """The variance that sets the size of the steps. A huge one tells only that the surface is flat just here."""
    if bounded:
        return min(variance, 1.0)
    size = 1 + abs(estimate)
    if variance > (ADRIFT * size) ** 2:
        return size**2 / 16  # a standard error of a quarter of the estimate's size
    return variance


def _with_pull(inverse: Array, gradient: Array, response: Array, strength: float) -> Array:
    """The inverse Hessian once the pull has added strength * gradient gradientᵀ to the Hessian (Sherman-Morrison)."""
    share_removed = 1 - 1 / (1 + strength * float(gradient @ inverse @ gradient))
    return inverse - np.outer(response, inverse @ gradient) * share_removed


# Below these, a rise or a slope is only the error of a descent, and the profile counts as flat.
LEAST_RISE = 1e-6
LEAST_SLOPE = 1e-9


def _newton_step(at: _Foothold) -> float:
    """The change of level that brings log(rise) to log(1.92); infinite where the profile is flat or falling.

    The log suits a profile that leaves a boundary, where the rise grows exponentially on the link scale.
    """
    if at.rise > LEAST_RISE and at.slope > LEAST_SLOPE:
        return float(np.log(RISE / at.rise) * at.rise / at.slope)
    return np.inf


STILL_FLAT = 0.1  # a rise below which the limit is taken to be far off, so that a long stride is safe


class _Bracket:
    """The last level that was found `inside` the limit and the last `outside` it, and the choice of the next."""

    def __init__(self, estimate: float, error: float, bounded: bool) -> None:
        self.estimate = estimate
        self.error = error
        self.bounded = bounded
        self.inside = estimate
        self.outside = np.inf

    def first_level(self, start_level: float) -> float:
        """The usual limit, unless the start is well above the estimate already, as in another valley."""
        is_ahead = start_level - self.estimate > self.error
        level = start_level if is_ahead else self.estimate + Z * self.error
        if self.bounded and abs(self.estimate) > ALMOST_FAR:
            return max(level, -NEAR_EDGE)  # skip the plateau beside the boundary
        return level

    def is_endless_at(self, level: float) -> bool:
        """Whether support for this level means that there is no limit."""
        if self.bounded:
            return level > FAR
        return level - self.estimate > ENDLESS * self.error

    def narrow(self, reached: _Foothold) -> None:
        if reached.rise < RISE:
            self.inside = reached.level
        else:
            self.outside = reached.level

    def next_level(self, reached: _Foothold, newton_step: float) -> float:
        """A Newton step, cut to a stride that should stay in this valley; or bisection, if it leaves the bracket."""
        if not self.bounded:
            stride = 2 * abs(reached.level - self.estimate) + self.error
        elif reached.rise < STILL_FLAT:
            stride = NEAR_EDGE
        else:
            stride = 1.0
        level = reached.level + np.clip(newton_step, -stride, stride)
        if self.inside < level < self.outside:
            return level
        return (max(self.inside, self.outside - 2 * stride) + self.outside) / 2


def _pulled_to(
    ground: ProfileSurface, quantity: Profiled, wanted: float, start: _Foothold, response: Array, strength: float
) -> _Foothold:
    """The point of the profile at about the level `wanted`."""
    # The objective pushes back with the profile's slope, so the pull aims that much further.
    target = wanted + start.slope / strength
    pulled = PulledSurface(ground.surface, quantity.function, target, strength)

    predicted = start.point + (response * (wanted - start.level)).clip(-FAR, FAR)
    predicted_value, _ = pulled.value_and_gradient(predicted)
    unmoved_value, _ = pulled.value_and_gradient(start.point)
    guess = start.point if nan_as_worst(unmoved_value) < nan_as_worst(predicted_value) else predicted

    inverse = start.inverse.copy()  # the descent changes it, and the foothold may be needed again
    reached = _settled(pulled, guess, inverse, ground.held)
    level = quantity.level(reached.point)
    force = strength * (target - level)
    cost_of_pull = force**2 / (2 * strength)
    return _Foothold(reached.point, level, force, reached.value - cost_of_pull - ground.lowest, inverse)


# Caps that trade time against precision where a descent will not settle.
MOST_RELEASES = 10
MOST_STEPS = 300


def _settled(pulled: PulledSurface, point: Array, inverse: Array, held: Array) -> Descent:
    """A descent in which other coordinates on a boundary leave it, if they gain by that."""
    for _ in range(MOST_RELEASES):
        reached = descend(pulled.value_and_gradient, point, inverse, pulled.tolerance, MOST_STEPS)
        is_pushed_in = on_edge(pulled, reached.point) & (reached.gradient * reached.point > 0)
        if not is_pushed_in.any():
            break
        released = off_edges(pulled, reached, held | ~is_pushed_in)
        if released is None:
            break
        moved = np.flatnonzero(released != reached.point)
        inverse[moved, moved] += 1  # a variance, without which they could not move
        point = released
    return reached
