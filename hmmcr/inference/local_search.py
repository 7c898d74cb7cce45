"""A local minimum from one start, with coordinates on a boundary found and held there.

A survival of 1 lies at infinity on the link scale. A descent drifts towards it for ever, and once it is near, the
gradient is too small to bring it back. So the search goes in rounds. Each is a descent from a fresh Hessian, followed
by a *jump* if one helps: onto a boundary, off one, or off a saddle. It ends when a round gains nothing and no jump
helps.

A coordinate's *depth* is how far it lies towards its nearer boundary: the size of a logit, or minus a log.
"""

from typing import NamedTuple

import numpy as np
import scipy

from hmmcr.inference.objective_surface import Surface, nan_as_worst, usual_start
from hmmcr.inference.quasi_newton import VALUE_ROUNDING, Descent, descend, steering
from hmmcr.tape.terms import Array

# Depths.
EDGE = 27.0  # stands for the boundary: within 2e-12 of it, where the gradient is still finite
NEAR_EDGE = 4.0  # within 0.02 of the boundary, where the link begins to flatten the objective

# Changes of the objective, as multiples of a surface's tolerance. A jump onto a boundary may lose less than a jump off
# one must gain, so that the two cannot undo each other for ever.
NO_WORSE = 10
BETTER = 100
CLEARLY_BETTER = 1000
GAIN_ROUNDING = 1e-13  # relative to the value: ten times its rounding, so that rounding is never taken for a gain


class Minimum(NamedTuple):
    """Where a local search ended."""

    point: Array
    value: float
    converged: bool


def outward_signs(surface: Surface, point: Array) -> Array:
    """The sign of the way to each coordinate's nearer boundary, or zero if it has none."""
    links = np.array([coordinate.link for coordinate in surface.coordinates], str)
    signs = np.where(point > 0, 1.0, -1.0)  # a probability has a boundary each way
    signs[links == "log"] = -1.0
    signs[links == "identity"] = 0.0
    return signs


def on_edge(surface: Surface, point: Array) -> Array:
    """A mask of the coordinates that are on a boundary."""
    return outward_signs(surface, point) * point >= EDGE


def with_each_changed(point: Array, coordinates: Array, values: Array) -> Array:
    """(changes, coordinates): a copy of the point for each of `coordinates`, with that one alone set to its value."""
    points = np.tile(point, (len(coordinates), 1))
    points[np.arange(len(coordinates)), coordinates] = values
    return points


MOST_ROUNDS = 40  # each costs a Hessian; a search that needs more is reported as not converged
MOST_STALLS = 3  # in a row: by then fresh Hessians have failed to get round the cliff
MOST_GAIN_LEFT = 100  # times a negligible gain. If the last step promised more, the search was stuck and not finished
# The strength of the leash in `_leashed_descent`.
FIRM_PULL = 0.02  # that of a normal prior with a standard deviation of 7
FAINT_PULL = 1e-6  # it moves an estimate by a few millionths of its variance


@np.errstate(all="ignore")
def minimise(surface: Surface, point: Array, held: Array, slack: float = 1.0, afar: bool = False) -> Minimum:
    """The minimum over the coordinates that are not `held`. `slack` scales the tolerance.

    From `afar`, the first round is kept near the usual values, since plateaus lie beyond them.
    """
    value, gradient = surface.value_and_gradient(point)
    if not np.isfinite(value + gradient.sum()):
        return Minimum(point, np.inf, converged=False)
    tolerance = surface.tolerance * slack
    negligible_gain = CLEARLY_BETTER * tolerance + GAIN_ROUNDING * abs(value)

    stalls = 0
    for round_number in range(MOST_ROUNDS):
        free = ~held & ~on_edge(surface, point)
        hessian = surface.hessian(point, free)
        is_restrained = afar and round_number == 0
        pull = FIRM_PULL if is_restrained else FAINT_PULL
        reached = _leashed_descent(surface, point, free, steering(hessian, gradient, free), tolerance, pull)
        is_settled = not is_restrained and value - reached.value < negligible_gain

        jumped = _jump(surface, reached, hessian, free, held, is_settled)
        if is_settled and jumped is None:
            return Minimum(reached.point, reached.value, reached.expected_gain < MOST_GAIN_LEFT * negligible_gain)
        stalls = stalls + 1 if reached.stalled else 0
        if stalls == MOST_STALLS:
            return Minimum(reached.point, reached.value, converged=False)

        if jumped is None:
            point, value, gradient = reached.point, reached.value, reached.gradient
        else:
            point = jumped
            value, gradient = surface.value_and_gradient(point)
    return Minimum(point, value, converged=False)


LEASH = 2.5  # from the usual start, on the link scale: from a probability of 0.5, it spans 0.08 to 0.92
SPARE_STEPS = 60  # of a descent, beyond one for each coordinate. After those a fresh Hessian is worth its cost


def _leashed_descent(
    surface: Surface, point: Array, free: Array, inverse: Array, tolerance: float, strength: float
) -> Descent:
    """A descent with a pull on coordinates that stray, lest they drift along a plateau to where differences fail.

    The value and gradient that it gives are the surface's own, without the pull.
    """
    centre = usual_start(surface.coordinates)
    reach = np.where(free & surface.linked, LEASH, np.inf)
    lowest = centre - reach
    highest = centre + reach

    def pull(at: Array) -> tuple[float, Array]:
        excess = at - np.minimum(np.maximum(at, lowest), highest)
        return strength * float(excess @ excess) / 2, strength * excess

    def leashed(at: Array) -> tuple[float, Array]:
        value, gradient = surface.value_and_gradient(at)
        penalty, force = pull(at)
        return value + penalty, gradient + force

    reached = descend(leashed, point, inverse, tolerance, SPARE_STEPS + len(point))
    penalty, force = pull(reached.point)
    return reached._replace(value=reached.value - penalty, gradient=reached.gradient - force)


WEAK_CURVATURE = 0.01  # a standard error of 10 on the link scale, so the data barely hold the value off its boundary


def _jump(surface: Surface, at: Descent, hessian: Array, free: Array, held: Array, is_settled: bool) -> Array | None:
    """The first jump that helps, if any does. Those that trust the Hessian (free, free) wait until descents settle."""
    is_weak = np.zeros(len(free), bool)
    is_weak[free] = np.diag(hessian) < (WEAK_CURVATURE if is_settled else 0.0)

    jumped = _onto_edges(surface, at, free, is_weak)
    if jumped is None and (is_settled or not surface.is_costly):
        jumped = off_edges(surface, at, held)
    if jumped is None and is_settled:
        jumped = _off_saddle(surface, at, hessian, free)
    if jumped is None and is_settled:
        jumped = _together_onto_edges(surface, at, hessian, free)
    return jumped


def _highest_as_good(surface: Surface, value: float) -> float:
    """The highest value of the objective that counts as no worse than this one."""
    return value + NO_WORSE * surface.tolerance + VALUE_ROUNDING * abs(value)


NO_RESISTANCE = 1e-6  # an outward slope too slight to stop a drift
WELL_INSIDE = 2.0  # a value is tried this much further in than its own depth, or than this depth if that is less
MATTERS = 1e-6  # the least rise there that shows that the objective depends on the coordinate at all


def _onto_edges(surface: Surface, at: Descent, free: Array, is_weak: Array) -> Array | None:
    """Put on its boundary each coordinate that does no worse there, and does worse well inside."""
    outwards = outward_signs(surface, at.point)
    is_drifting = (outwards * at.point > NEAR_EDGE) & (outwards * at.gradient < NO_RESISTANCE)
    candidates = np.flatnonzero(free & (outwards != 0) & (is_drifting | is_weak))
    if not len(candidates):
        return None
    as_good = _highest_as_good(surface, at.value)

    on_boundary = surface.values(with_each_changed(at.point, candidates, EDGE * outwards[candidates]))
    candidates = candidates[on_boundary <= as_good]

    inside = at.point[candidates].clip(-WELL_INSIDE, WELL_INSIDE) - WELL_INSIDE * outwards[candidates]
    is_idle = surface.values(with_each_changed(at.point, candidates, inside)) <= as_good + MATTERS
    candidates = candidates[~is_idle]
    if not len(candidates):
        return None

    # Moves that are harmless one by one may not be so together. Then the first is made alone.
    for chosen in (candidates, candidates[:1]):
        point = at.point.copy()
        point[chosen] = EDGE * outwards[chosen]
        if surface.value(point) <= as_good:
            return point
    return None


RUNNING_DEPTH = 6.0  # within 0.0025 of the boundary
COUPLED = 1e-3  # a cross-curvature that ties two coordinates. So deep, those of unrelated values have faded away


def _together_onto_edges(surface: Surface, at: Descent, hessian: Array, free: Array) -> Array | None:
    """Some coordinates run to a boundary in step, as when a remainder goes to zero. The foremost is put on it."""
    outwards = outward_signs(surface, at.point)
    depths = outwards * at.point
    is_running = depths[free] > RUNNING_DEPTH
    running = np.flatnonzero(free)[is_running]
    if len(running) < 2:
        return None

    are_coupled = abs(hessian[np.ix_(is_running, is_running)]) > COUPLED
    group_count, group_of = scipy.sparse.csgraph.connected_components(are_coupled)
    for group in range(group_count):
        members = running[group_of == group]
        if len(members) < 2:
            continue
        point = at.point.copy()
        point[members] = outwards[members] * (depths[members] - depths[members].max() + EDGE)
        if surface.value(point) <= _highest_as_good(surface, at.value):
            return point
    return None


STUCK_DEPTH = 9.0  # the link shrinks a gradient there by a factor of 8,000
RETURN_DEPTHS = (STUCK_DEPTH, 6.0, 4.0, 2.0, 0.0)  # from there to the middle of the range


def off_edges(surface: Surface, at: Descent, held: Array) -> Array | None:
    """Bring inside the coordinates that do better there. So near a boundary, the gradient is too small to."""
    outwards = outward_signs(surface, at.point)
    stuck = np.flatnonzero(~held & (outwards * at.point > STUCK_DEPTH))
    if not len(stuck):
        return None

    places = np.outer(outwards[stuck], RETURN_DEPTHS)  # (stuck, depths)
    trials = with_each_changed(at.point, stuck.repeat(len(RETURN_DEPTHS)), places.ravel())
    values = nan_as_worst(surface.values(trials)).reshape(places.shape)
    best_places = places[np.arange(len(stuck)), values.argmin(axis=1)]
    gains = at.value - values.min(axis=1)
    is_better = gains > BETTER * surface.tolerance + GAIN_ROUNDING * abs(at.value)
    if not is_better.any():
        return None

    # Moves that gain one by one may not gain together. Then the best is made alone.
    for chosen in (is_better, gains == gains.max()):
        point = at.point.copy()
        point[stuck[chosen]] = best_places[chosen]
        if surface.value(point) < at.value:
            return point
    return None


SADDLE_CURVATURE = 1e-3  # a negative curvature less than this may be only the error of a rough Hessian
SADDLE_STEPS = (1, -1, 0.1, -0.1)  # both ways; the short ones in case the long ones cross the valley


def _off_saddle(surface: Surface, at: Descent, hessian: Array, free: Array) -> Array | None:
    """Step along the direction of most negative curvature. A descent cannot, where symmetry leaves it no slope."""
    if _is_positive_definite(hessian + SADDLE_CURVATURE * np.eye(len(hessian))):
        return None
    downhill = np.linalg.eigh(hessian).eigenvectors[:, 0]
    points = np.tile(at.point, (len(SADDLE_STEPS), 1))
    points[:, free] += np.outer(SADDLE_STEPS, downhill)
    values = nan_as_worst(surface.values(points))
    if values.min() < at.value - CLEARLY_BETTER * surface.tolerance:
        return points[values.argmin()]
    return None


def _is_positive_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
