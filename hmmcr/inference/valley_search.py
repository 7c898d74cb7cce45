"""Looking for another valley: a point that the data support, with a quantity held at a level past its known limit.

Such valleys arise where two stories fit the same histories, as when an animal that never returns may be dead or absent.
"""

import numpy as np

from hmmcr.inference.local_search import NEAR_EDGE
from hmmcr.inference.multistart import scattered
from hmmcr.inference.objective_surface import nan_as_worst, parameter_sizes, usual_start
from hmmcr.inference.optimum import RISE
from hmmcr.inference.profile_surface import FAR, SLIGHT, STIFFNESS, Profiled, ProfileSurface, PulledSurface
from hmmcr.inference.quasi_newton import descend
from hmmcr.tape.terms import Array


def supported_point(
    ground: ProfileSurface, quantity: Profiled, target: float, beyond: float, starts: Array
) -> Array | None:
    """Pull the quantity to `target` from several starts. The first supported point with a level above `beyond`."""
    for start in starts:
        point, rise = _pulled_roughly(ground, quantity, target, start)
        if not rise < RISE:
            continue
        point = ground.completed(point)
        if not quantity.level(point) > beyond:
            continue
        if ground.is_tilted:
            rise = ground.exact_rise(point)
        if rise < -SLIGHT:
            ground.keep_if_better(quantity.name, point, rise)
        if rise < RISE:
            return point
    return None


FEW_VALUES = 4  # of one parameter, such as survival by sex. One year of a long series seldom hides a valley


def starting_points(ground: ProfileSurface, count: int) -> Array:
    """The optimum; the same with its boundaries left, since no descent leaves one; then points about that."""
    best = ground.optimum.point
    coordinates = ground.surface.coordinates
    usual = usual_start(coordinates)
    is_far = ground.surface.linked & ~ground.held & (abs(best - usual) > NEAR_EDGE)
    if count == 1:
        _, sizes = parameter_sizes(coordinates)
        is_far &= sizes <= FEW_VALUES

    released = np.where(is_far, usual, best)
    points = np.where(ground.held, best, scattered(ground.objective, released, count, seed=0))
    return np.vstack([best, points]) if is_far.any() else points


def _pulled_roughly(ground: ProfileSurface, quantity: Profiled, target: float, start: Array) -> tuple[Array, float]:
    """Where a descent ends with the quantity pulled to a target, and the rise there."""
    level, gradient = quantity.function(start)
    gradient = gradient * ~ground.held
    inverse = ground.inverse_hessian(released=start != ground.optimum.point)
    covariances = inverse @ gradient  # of the coordinates with the quantity
    variance = float(gradient @ inverse @ gradient)
    if not variance > 0:
        return start, np.inf
    strength = STIFFNESS / min(variance, 1.0)
    pulled = PulledSurface(ground.surface, quantity.function, target, strength)

    # Two ways to the target: with the other coordinates following as the Hessian says, or by the shortest move.
    ways = np.array([covariances / variance, gradient / (gradient @ gradient)])
    guesses = start + ((target - level) * ways).clip(-FAR, FAR)
    values = nan_as_worst(pulled.values(guesses))

    # The inverse Hessian with the pull added (Sherman-Morrison).
    inverse = inverse - np.outer(covariances, covariances * strength / (1 + strength * variance))
    point = _descend_while_hopeful(pulled, guesses[values.argmin()], values.min(), inverse, ground.lowest)
    value, _ = ground.surface.value_and_gradient(point)
    return point, value - ground.lowest


# Most searches are hopeless, so a search goes in short bursts, and is judged after each by its *excess*: how far it
# still has to fall before the data support it.
MOST_BURSTS = 30
STEPS_IN_A_BURST = 8
HOPELESS_BURSTS = 8  # it is given up once this many more bursts like its last could not get there
LEAST_GAIN = 1e-3  # a burst that gains less has settled
# It needs no precision until it is close: its tolerance is its excess divided by the first, kept between the others.
EXCESS_PER_TOLERANCE = 200
FINEST_TOLERANCE = 1e-5
COARSEST_TOLERANCE = 0.1


def _descend_while_hopeful(pulled: PulledSurface, point: Array, value: float, inverse: Array, lowest: float) -> Array:
    """Descend from a point that has `value`, until it settles or has no hope of coming within 1.92 of `lowest`."""
    for _ in range(MOST_BURSTS):
        excess = value - lowest - RISE
        tolerance = max(FINEST_TOLERANCE, min(excess / EXCESS_PER_TOLERANCE, COARSEST_TOLERANCE))
        reached = descend(pulled.value_and_gradient, point, inverse, tolerance, STEPS_IN_A_BURST)
        gain = value - reached.value
        point = reached.point
        value = reached.value
        excess_left = value - lowest - RISE
        if not gain > max(LEAST_GAIN, excess_left / HOPELESS_BURSTS):
            break
    return point
