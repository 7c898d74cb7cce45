"""A local minimum from one start, with coordinates on a boundary found and held there."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from hmmcr.inference.objective_surface import Surface
from hmmcr.inference.quasi_newton import Descent, descend, steering
from hmmcr.parameters.coordinates import SPREAD
from hmmcr.tape.terms import Array

EDGE = 27.0  # on the link scale: within 2e-12 of the boundary, where the gradient is still finite
NEAR_EDGE = 4.0
INWARDS = (9.0, 6.0, 4.0, 2.0, 0.0)
FUNNEL_DEPTHS = (3.4, 4.4)  # below the start, on the log scale
MOST_ROUNDS, MOST_STALLS = 40, 3
LEASH, FIRST_PULL, LATER_PULL = 2.5, 0.02, 1e-6


class Minimum(NamedTuple):
    point: Array
    value: float
    converged: bool


def on_edge(surface: Surface, point: Array) -> Array:
    return _outwards(surface, point) * point >= EDGE


def _outwards(surface: Surface, point: Array) -> Array:
    """The sign of the way to each coordinate's nearer boundary, or zero if it has none."""
    links = np.array([coordinate.link for coordinate in surface.coordinates], str)
    return np.where(links == "logit", np.where(point > 0, 1.0, -1.0), -1.0 * (links == "log"))


def _with_each(point: Array, coordinates: Array, values: Array) -> Array:
    """A copy of the point for each coordinate, with that one changed."""
    points = np.tile(point, (len(coordinates), 1))
    points[np.arange(len(coordinates)), coordinates] = values
    return points


@np.errstate(all="ignore")
def minimise(surface: Surface, point: Array, held: Array, slack: float = 1.0, afar: bool = False) -> Minimum:
    """Rounds of descent, each from a fresh Hessian, until one gains nothing. `slack` scales the tolerance.

    From `afar`, the first round is kept near the usual values, since plateaus lie beyond them.
    """
    value, gradient = surface.value_and_gradient(point)
    if not np.isfinite(value + gradient.sum()):
        return Minimum(point, np.inf, False)
    tolerance = surface.tolerance * slack
    enough, stalls = 1000 * tolerance + 1e-13 * abs(value), 0
    for turn in range(MOST_ROUNDS):
        free = ~held & ~on_edge(surface, point)
        hessian, strength = surface.hessian(point, free), FIRST_PULL if afar and not turn else LATER_PULL
        reached = _leashed_descent(surface, point, free, steering(hessian, gradient, free), tolerance, strength)
        settled = strength == LATER_PULL and value - reached.value < enough
        weak = np.zeros(len(point), bool)
        weak[free] = np.diag(hessian) < 0.01 * settled
        moved = onto_edges(surface, reached, free, weak)
        moved = off_edges(surface, reached, held) if moved is None else moved
        moved = _off_saddle(surface, reached, hessian, free) if moved is None and settled else moved
        moved = _together_onto_edges(surface, reached, hessian, free) if moved is None and settled else moved
        if moved is None and settled:
            return Minimum(reached.point, reached.value, reached.expected_gain < 100 * enough)
        stalls = stalls + 1 if reached.stalled else 0
        if stalls == MOST_STALLS:
            return Minimum(reached.point, reached.value, False)
        point = reached.point if moved is None else moved
        value, gradient = reached[1:3] if moved is None else surface.value_and_gradient(point)
    return Minimum(point, value, False)


def _leashed_descent(
    surface: Surface, point: Array, free: Array, inverse: Array, tolerance: float, strength: float
) -> Descent:
    """A faint pull on coordinates far from their start stops them drifting along a plateau to where differences fail.

    At its last strength, it moves an estimate by a few millionths of its variance.
    """
    starts = np.array([each.start for each in surface.coordinates], float)
    slack = np.where(free & surface.linked, LEASH, np.inf)
    low, high = starts - slack, starts + slack

    def pull(at: Array) -> tuple[float, Array]:
        excess = at - np.minimum(np.maximum(at, low), high)
        return strength * float(excess @ excess) / 2, strength * excess

    def leashed(at: Array) -> tuple[float, Array]:
        (value, gradient), (extra, force) = surface.value_and_gradient(at), pull(at)
        return value + extra, gradient + force

    reached = descend(leashed, point, inverse, tolerance, 60 + len(point))
    extra, force = pull(reached.point)
    return reached._replace(value=reached.value - extra, gradient=reached.gradient - force)


def onto_edges(surface: Surface, at: Descent, free: Array, weak: Array) -> Array | None:
    """Put on its boundary each coordinate that does no worse there, and does worse well inside."""
    outwards = _outwards(surface, at.point)
    drifting = (outwards * at.point > NEAR_EDGE) & (outwards * at.gradient < 1e-6)
    candidates = np.flatnonzero(free & (outwards != 0) & (drifting | weak))
    if not len(candidates):
        return None
    limit = at.value + 10 * surface.tolerance + 1e-14 * abs(at.value)
    candidates = candidates[surface.values(_with_each(at.point, candidates, EDGE * outwards[candidates])) <= limit]
    inside = at.point[candidates].clip(-2, 2) - 2 * outwards[candidates]
    candidates = candidates[~(surface.values(_with_each(at.point, candidates, inside)) <= limit + 1e-6)]
    for chosen in (candidates, candidates[:1]) if len(candidates) else ():
        point = at.point.copy()
        point[chosen] = EDGE * outwards[chosen]
        if surface.values(point[None])[0] <= limit:
            return point
    return None


def _together_onto_edges(surface: Surface, at: Descent, hessian: Array, free: Array) -> Array | None:
    """Some coordinates run to a boundary in step, as when a remainder goes to zero. The foremost is put on it."""
    outwards = _outwards(surface, at.point)
    far = (outwards * at.point > INWARDS[1])[free]
    if far.sum() < 2:
        return None
    count, labels = connected_components(abs(hessian[np.ix_(far, far)]) > 1e-3)
    for members in (np.flatnonzero(free)[far][labels == label] for label in range(count)):
        point, depths = at.point.copy(), (outwards * at.point)[members]
        point[members] = outwards[members] * (depths - depths.max() + EDGE)
        if len(members) > 1 and surface.values(point[None])[0] <= at.value + 10 * surface.tolerance + 1e-14 * abs(
            at.value
        ):
            return point
    return None


def off_edges(surface: Surface, at: Descent, held: Array) -> Array | None:
    """Bring inside the coordinates that now do better there. So near a boundary, the gradient is too small to."""
    outwards = _outwards(surface, at.point)
    stuck = np.flatnonzero(~held & (outwards * at.point > INWARDS[0]))
    if not len(stuck):
        return None
    places = np.outer(outwards[stuck], INWARDS)
    values = surface.values(_with_each(at.point, stuck.repeat(len(INWARDS)), places.ravel())).reshape(places.shape)
    values = np.nan_to_num(values, nan=np.inf)
    gains = at.value - values.min(axis=1)
    better = gains > 100 * surface.tolerance + 1e-13 * abs(at.value)
    for chosen in (better, gains == gains.max()) if better.any() else ():
        point = at.point.copy()
        point[stuck[chosen]] = places[np.arange(len(stuck)), values.argmin(axis=1)][chosen]
        if surface.values(point[None])[0] < at.value:
            return point
    return None


def _off_saddle(surface: Surface, at: Descent, hessian: Array, free: Array) -> Array | None:
    try:
        np.linalg.cholesky(hessian + 1e-3 * np.eye(len(hessian)))
    except np.linalg.LinAlgError:
        points = np.tile(at.point, (4, 1))
        points[:, free] += np.outer([1, -1, 0.1, -0.1], np.linalg.eigh(hessian)[1][:, 0])
        values = np.nan_to_num(surface.values(points), nan=np.inf)
        if values.min() < at.value - 1000 * surface.tolerance:
            return points[values.argmin()]
    return None


def _out_of_funnels(surface: Surface, minimum: Minimum, held: Array, effects: Array) -> Minimum:
    """A ridge can narrow as a scale shrinks to zero, until it looks like a sharp optimum. Go back up it."""
    starts = np.array([each.start if each.link == "log" else -np.inf for each in surface.coordinates], float)
    shrunk = (minimum.point < starts - FUNNEL_DEPTHS[0] - 0.3) & ~on_edge(surface, minimum.point)
    for k in np.flatnonzero(shrunk & ~held & effects):
        this = np.arange(len(held)) == k
        for place in (starts[k] - depth for depth in FUNNEL_DEPTHS if starts[k] - depth > minimum.point[k]):
            wider = minimise(surface, np.where(this, place, minimum.point), held | this)
            if wider.value < minimum.value + 1e-5:
                minimum = wider
                break
    return minimum


def along_ridges(surface: Surface, minimum: Minimum, held: Array) -> Minimum:
    """Leave a boundary that is only the end of a ridge, where it would hide that parameters are confounded."""
    effects = np.array([coordinate.role != SPREAD for coordinate in surface.coordinates], bool)
    minimum = _out_of_funnels(surface, minimum, held, effects)
    for k in np.flatnonzero(on_edge(surface, minimum.point) & ~held & effects):
        if abs(minimum.point[k]) < EDGE:
            continue
        before, places = minimum, np.sign(minimum.point[k]) * np.array([9.0, 6.0, 4.0])
        rises = surface.values(_with_each(minimum.point, np.full(len(places), k), places)) - minimum.value
        # At a true boundary the objective rises at once. At the end of a ridge it starts flat.
        if not rises[0] < 1e-6 + 0.02 * rises[1]:
            continue
        for place, rise in zip(places[1:], rises[1:], strict=True):
            if rise > 1e4 * surface.tolerance:
                start = np.where(np.arange(len(held)) == k, place, minimum.point)
                inside = minimise(surface, start, held | (np.arange(len(held)) == k))
                if inside.value > minimum.value + 1000 * surface.tolerance:
                    break
                minimum = inside
        if minimum is not before and not on_edge(surface, (freed := minimise(surface, minimum.point, held)).point)[k]:
            minimum = freed
    return minimum


def off_idle_edges(surface: Surface, minimum: Minimum, held: Array) -> Minimum:
    """Restart each far coordinate that no longer matters, such as the survival of a stage that nobody reaches."""
    starts = np.array([each.start for each in surface.coordinates], float)
    far = np.flatnonzero(~held & (_outwards(surface, minimum.point) * (minimum.point - starts) > NEAR_EDGE))
    if not len(far):
        return minimum
    limit = minimum.value + 100 * surface.tolerance + 1e-14 * abs(minimum.value)
    point = minimum.point
    # One at a time, since two boundaries may each make the other idle.
    for k in far[surface.values(_with_each(point, far, starts[far])) <= limit]:
        moved = _with_each(point, np.array([k]), starts[[k]])
        if surface.values(moved)[0] <= limit:
            point = moved[0]
    return minimum._replace(point=point)
