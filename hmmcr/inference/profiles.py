"""Profile-likelihood limits for any function of the coordinates.

A quantity's profile is the least objective with the quantity held at each level. Its 95% limits are where that has
risen by 1.92. The objective may have several valleys, and a limit is the outermost over every valley that is known.
`valley_limit.py` follows one valley, and `valley_search.py` looks for more.

All the searches go upwards. A lower limit is minus the upper limit of minus the quantity.
"""

from collections.abc import Sequence
from typing import Protocol, Self

import numpy as np

from hmmcr.inference.local_search import EDGE, NEAR_EDGE
from hmmcr.inference.objective_surface import Differentiable, KnownStructure
from hmmcr.inference.optimum import Optimum, Z
from hmmcr.inference.profile_surface import FAR, Profiled, ProfileSurface
from hmmcr.inference.valley_limit import ALMOST_FAR, Visit, upper_limit
from hmmcr.inference.valley_search import starting_points, supported_point
from hmmcr.tape.terms import Array


class FindsLimits(Protocol):
    """A `Profiler`, or what stands in for one where a fit is only part of the objective."""

    @property
    def valleys(self) -> Sequence[Array]:
        """Points within the 95% limits that the optimum's own valley may not lead to."""

    @property
    def visited(self) -> Sequence[Visit]:
        """The points up to the 95% limits that the last call of `limits` passed through."""

    @property
    def better_points(self) -> Sequence[Array]:
        """Where a search came upon a lower objective than the optimum's."""

    def learn_from(self, other: Self) -> None:
        """Take over the valleys that another profiler of the same optimum knows."""

    def look_far(self, name: str, coordinate: int, starts: int) -> None:
        """Add to `valleys` any point that is supported with this coordinate well outside its usual interval."""

    def limits(self, quantity: Profiled, coordinate: int | None, starts: int) -> tuple[float, float]:
        """The lower and upper limits, on the quantity's own scale."""


# Where `look_far` holds a coordinate.
PAST_WALD = 2.0  # times the usual limit's distance. Plain skew seldom doubles it, and leaves the usual interval alone
NEARLY_CERTAIN = 6.0  # a logit: 0.9975

INVOLVED_SLOPE = 1e-3  # of a quantity in a coordinate, on link scales. A smaller one does not hold it on a boundary
MOST_VALLEYS = 3  # of those known, and again of those newly found, to follow for one limit: each costs a profile


class Profiler:
    """Profiles around one optimum. It remembers the valleys that it finds, for the quantities that come later.

    An `exact` profile integrates random effects out at every step. Otherwise their spreads are held.
    """

    def __init__(
        self, objective: Differentiable, optimum: Optimum, exact: bool, structure: KnownStructure | None = None
    ) -> None:
        self._ground = ProfileSurface(objective, optimum, exact, structure)
        self._optimum = optimum
        self._rivals = list(optimum.rivals)
        self.valleys: list[Array] = list(self._rivals)
        self.visited: list[Visit] = []
        self._starting_points: dict[int, Array] = {}  # by how many were asked for

    @property
    def better_points(self) -> list[Array]:
        """Where a search came upon a lower objective than the optimum's."""
        return self._ground.better_points

    def learn_from(self, other: "Profiler") -> None:
        """Take over the valleys that another profiler of the same optimum knows."""
        self._rivals = other._rivals
        self.valleys = list(other.valleys)

    @np.errstate(all="ignore")
    def look_far(self, name: str, coordinate: int, starts: int) -> None:
        """Add to `valleys` any point that is supported with this coordinate well outside its usual interval."""
        unit = np.eye(len(self._optimum.point))[coordinate]
        itself = Profiled(name, lambda point: (point[coordinate], unit), bounded=True)
        is_probability = self._ground.surface.coordinates[coordinate].link == "logit"
        distance = PAST_WALD * Z * np.linalg.norm(self._optimum.root[coordinate])

        for quantity in (itself.negated(), itself):
            estimate = quantity.level(self._optimum.point)
            near = estimate + distance
            far = estimate + NEAR_EDGE
            if is_probability and estimate > 0:
                far = max(far, NEARLY_CERTAIN)
            if near < far:
                almost_near = near - distance / 20  # a pull stops a little short of its target
                self._search(quantity, far, almost_near, starts)
                self._search(quantity, near, almost_near, starts)

    def _search(self, quantity: Profiled, target: float, beyond: float, starts: int) -> bool:
        """Whether a supported point above `beyond` is found by a pull to `target`. It is added to `valleys`."""
        if starts not in self._starting_points:
            self._starting_points[starts] = starting_points(self._ground, starts)
        point = supported_point(self._ground, quantity, target, beyond, self._starting_points[starts])
        if point is not None:
            self.valleys.append(point)
        return point is not None

    @np.errstate(all="ignore")
    def limits(self, quantity: Profiled, coordinate: int | None, starts: int) -> tuple[float, float]:
        """The lower and upper limits, on the quantity's own scale. `coordinate` is the quantity itself, if it is one.

        Other valleys are looked for past each limit, from so many `starts`.
        """
        self.visited = []
        start, released = self._start_off_boundaries(quantity, coordinate)
        inverse = self._ground.inverse_hessian(released)
        lower = -self._outermost_limit(quantity.negated(), start, inverse, starts)
        upper = self._outermost_limit(quantity, start, inverse, starts)
        return lower, upper

    def _start_off_boundaries(self, quantity: Profiled, coordinate: int | None) -> tuple[Array, Array]:
        """The optimum with the quantity brought in from any boundary, and a mask of the coordinates that moved."""
        surface = self._ground.surface
        best = self._optimum.point
        _, gradient = quantity.function(best)
        is_read = abs(gradient) > INVOLVED_SLOPE
        if coordinate is not None:
            is_read[coordinate] = True
        is_far = surface.linked & ~self._ground.held & (abs(best) > FAR)
        involved = is_far & is_read
        if not involved.any():
            return best, involved

        # Other values of the same parameters may have run to the boundary in step, and must then come back in step.
        parameters = np.array([coordinate.parameter for coordinate in surface.coordinates], str)
        with_siblings = is_far & np.isin(parameters, parameters[involved])
        brought_in = best - (EDGE - NEAR_EDGE) * np.sign(best)
        alone = np.where(involved, brought_in, best)
        together = np.where(with_siblings, brought_in, best)
        value_alone, value_together = surface.values(np.array([alone, together]))
        if value_together < value_alone:
            return together, with_siblings
        return alone, involved

    def _outermost_limit(self, quantity: Profiled, start: Array, inverse: Array, starts: int) -> float:
        """The highest upper limit: in the optimum's own valley, in those that are known, and in any that are found."""
        if quantity.bounded and quantity.level(self._optimum.point) > ALMOST_FAR:
            return np.inf
        limit = upper_limit(self._ground, quantity, start, inverse, self.visited)
        limit = self._past_known_valleys(quantity, limit, is_thorough=starts > 0)
        if starts > 0:
            limit = self._past_new_valleys(quantity, limit, starts)
        return limit

    def _past_known_valleys(self, quantity: Profiled, limit: float, is_thorough: bool) -> float:
        """Raise a limit to those of the valleys in which the quantity is highest."""
        highest_first = sorted(self.valleys, key=lambda valley: -quantity.level(valley))
        for valley in highest_first[:MOST_VALLEYS]:
            if not np.isfinite(limit):
                break
            # A point that a search found is often in the optimum's own valley, whose limit is known already.
            is_a_rival = any(valley is rival for rival in self._rivals)
            if is_a_rival or is_thorough or quantity.level(valley) > limit:
                limit = max(limit, self._limit_in(valley, quantity))
        return limit

    def _past_new_valleys(self, quantity: Profiled, limit: float, starts: int) -> float:
        """Look for support past a limit and follow it, until none is found."""
        estimate = quantity.level(self._optimum.point)
        for _ in range(MOST_VALLEYS):
            if not np.isfinite(limit):
                break
            arm = limit - estimate  # of the interval so far, which sets the scale of the search
            if quantity.bounded:
                arm = min(arm, NEAR_EDGE)
            far_past = limit + (NEAR_EDGE if quantity.bounded else 3 * arm)
            well_past = limit + arm / 2
            just_past = limit + arm / 20
            beyond = limit + arm / 100  # anything nearer is the limit that is known, found again
            if not any(self._search(quantity, target, beyond, starts) for target in (far_past, well_past, just_past)):
                break
            limit = max(limit, self._limit_in(self.valleys[-1], quantity))
        return limit

    def _limit_in(self, valley: Array, quantity: Profiled) -> float:
        """The upper limit from a supported point. If none can be found, that point's own level."""
        level = quantity.level(valley)
        if quantity.bounded and level > ALMOST_FAR:
            return np.inf
        inverse = self._ground.inverse_hessian(released=abs(valley) < FAR)
        return float(np.fmax(level, upper_limit(self._ground, quantity, valley, inverse, self.visited)))
