"""Moving a minimum to an equally good point that shows better what the data can estimate.

Where parameters are confounded, the best points form a ridge, and a search may stop anywhere along it. At the ridge's
end a value looks as if it were on a boundary, or sharply estimated. Further along, the Hessian shows the truth.
"""

import numpy as np

from hmmcr.inference.local_search import (
    BETTER,
    CLEARLY_BETTER,
    EDGE,
    NEAR_EDGE,
    Minimum,
    minimise,
    on_edge,
    outward_signs,
    with_each_changed,
)
from hmmcr.inference.objective_surface import Surface, laplace_spreads, usual_start
from hmmcr.inference.quasi_newton import VALUE_ROUNDING
from hmmcr.tape.terms import Array


def along_ridges(surface: Surface, minimum: Minimum, held: Array) -> Minimum:
    """Leave a funnel or a boundary that is only the end of a ridge, where it would hide a confounding."""
    movable = ~held & ~laplace_spreads(surface.objective)
    minimum = _out_of_funnels(surface, minimum, held, movable)
    for coordinate in np.flatnonzero(on_edge(surface, minimum.point) & movable).tolist():
        is_still_on_edge = abs(minimum.point[coordinate]) >= EDGE  # it may have come in with an earlier one
        if is_still_on_edge:
            minimum = _in_from_edge(surface, minimum, held, coordinate)
    return minimum


def _with_one_held(surface: Surface, point: Array, held: Array, coordinate: int, place: float) -> Minimum:
    """The minimum with one more coordinate held, at `place`."""
    is_this = np.arange(len(point)) == coordinate
    return minimise(surface, np.where(is_this, place, point), held | is_this)


FUNNEL_DEPTHS = (3.4, 4.4)  # below the start, on the log scale: a 30th of the usual value, then an 80th
FUNNEL_MARGIN = 0.3  # a scale that is only just below the first depth would gain nothing by the move
FUNNEL_LOSS = 1e-5  # in the objective: a funnel's floor is level only in the limit, so a trifle is given up


def _out_of_funnels(surface: Surface, minimum: Minimum, held: Array, movable: Array) -> Minimum:
    """A ridge can narrow as a scale shrinks to zero, until it looks like a sharp optimum. Go back up it."""
    starts = usual_start(surface.coordinates)
    is_scale = np.array([coordinate.link == "log" for coordinate in surface.coordinates], bool)
    has_shrunk = is_scale & (minimum.point < starts - FUNNEL_DEPTHS[0] - FUNNEL_MARGIN)
    for coordinate in np.flatnonzero(has_shrunk & movable & ~on_edge(surface, minimum.point)).tolist():
        for depth in FUNNEL_DEPTHS:
            place = starts[coordinate] - depth
            if place <= minimum.point[coordinate]:
                continue
            wider = _with_one_held(surface, minimum.point, held, coordinate, place)
            if wider.value < minimum.value + FUNNEL_LOSS:
                minimum = wider
                break
    return minimum


# At a true boundary the objective rises in proportion to the distance from it, so the rise at the first depth is
# exp(-3) = 0.05 of that at the second. At the end of a ridge it rises as the square, which gives 0.0025.
PROBE_DEPTHS = (9.0, 6.0, 4.0)
FLAT_START = 0.02  # lies between the two
NO_RISE = 1e-6
TELLING_RISE = 1e4  # times the tolerance. A smaller rise would pass for level even if no other coordinate made it up


def _in_from_edge(surface: Surface, minimum: Minimum, held: Array, coordinate: int) -> Minimum:
    """Bring one coordinate in from its boundary, for as long as the others can make up the loss."""
    places = np.sign(minimum.point[coordinate]) * np.array(PROBE_DEPTHS)
    probes = with_each_changed(minimum.point, np.full(len(places), coordinate), places)
    rises = surface.values(probes) - minimum.value
    starts_flat = rises[0] < NO_RISE + FLAT_START * rises[1]
    if not starts_flat:
        return minimum

    furthest = minimum
    for place, rise in zip(places[1:], rises[1:], strict=True):
        if rise > TELLING_RISE * surface.tolerance:
            inside = _with_one_held(surface, furthest.point, held, coordinate, place)
            if inside.value > furthest.value + CLEARLY_BETTER * surface.tolerance:
                break
            furthest = inside
    if furthest is minimum:
        return minimum

    released = minimise(surface, furthest.point, held)
    has_slid_back = on_edge(surface, released.point)[coordinate]
    return furthest if has_slid_back else released


def off_idle_edges(surface: Surface, minimum: Minimum, held: Array) -> Minimum:
    """Restart each far coordinate that no longer matters, such as the survival of a stage that nobody reaches."""
    starts = usual_start(surface.coordinates)
    point = minimum.point
    far = np.flatnonzero(~held & (outward_signs(surface, point) * (point - starts) > NEAR_EDGE))
    if not len(far):
        return minimum
    as_good = minimum.value + BETTER * surface.tolerance + VALUE_ROUNDING * abs(minimum.value)
    idle = far[surface.values(with_each_changed(point, far, starts[far])) <= as_good]

    # One at a time, since two boundaries may each make the other idle.
    for coordinate in idle:
        restarted = point.copy()
        restarted[coordinate] = starts[coordinate]
        if surface.value(restarted) <= as_good:
            point = restarted
    return minimum._replace(point=point)
