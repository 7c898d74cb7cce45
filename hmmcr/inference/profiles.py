"""Profile-likelihood limits for any function of the coordinates.

A point that minimises the objective plus a pull of the quantity towards a target lies exactly on the quantity's
profile, and the force of the pull there is the profile's slope. So Newton steps on the target find a limit.
Those steps follow one valley. The limit is the outermost over every valley that is known.
"""

from functools import cached_property
from typing import Any

import numpy as np

from hmmcr.inference.laplace import Laplace
from hmmcr.inference.local_search import EDGE, NEAR_EDGE, off_edges, on_edge
from hmmcr.inference.multistart import RISE, Optimum, Z, having_role, scattered
from hmmcr.inference.objective_surface import Differentiable, KnownStructure, Surface, in_order
from hmmcr.inference.quasi_newton import Descent, Function, descend, steering
from hmmcr.parameters.coordinates import SPREAD
from hmmcr.support.errors import warn
from hmmcr.tape.terms import Array

NEAR_LIMIT = 0.02
SLIGHT = 0.01  # a fall below the optimum that is only the optimiser's tolerance
FAR = 18.0  # on a link scale: as good as the boundary
ADRIFT = 30.0  # a standard error, relative to an unbounded estimate, which shows that it lies on a plateau
PAST_WALD = 2.0  # times the usual limit's distance. Plain skew seldom doubles it, and leaves the usual interval alone
NEARLY_CERTAIN = 6.0  # a logit: 0.9975
FEW_VALUES = 4  # of one parameter, such as survival by sex
MOST_VALLEYS = 3  # followed for one limit


class _Tilted:
    """The joint objective plus the tangent of the Laplace correction: it has the same optimum, at far less cost."""

    def __init__(self, objective: Differentiable, point: Array) -> None:
        self.objective, self.coordinates, self.point = objective, objective.coordinates, point
        self.tilt = -objective.values_and_gradients((point,))[1][0] * (abs(point) < FAR / 2)

    def values_and_gradients(self, points: Any) -> tuple[Array, Array]:
        values, gradients = self.objective.values_and_gradients(points)
        # The tangent levels off, or it would outweigh a likelihood that is flat towards a boundary.
        moved = np.tanh((np.asarray(points) - self.point) / NEAR_EDGE)
        return values + NEAR_EDGE * moved @ self.tilt, gradients + (1 - moved**2) * self.tilt


class _Pulled(Surface):
    def __init__(self, surface: Surface, quantity: Function, target: float, strength: float) -> None:
        super().__init__(surface.objective)
        self.surface, self.quantity, self.target, self.strength = surface, quantity, target, strength
        self.tolerance = 1e-6

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        (value, gradient), (level, slope) = self.surface.value_and_gradient(point), self.quantity(point)
        force = self.strength * (level - self.target)
        return value + force * (level - self.target) / 2, gradient + force * slope

    def values(self, points: Array) -> Array:
        levels = np.array([self.quantity(point)[0] for point in points])
        return self.surface.values(points) + self.strength * (levels - self.target) ** 2 / 2


class Profiler:
    def __init__(
        self, objective: Differentiable, optimum: Optimum, exact: bool, structure: KnownStructure | None = None
    ) -> None:
        """An `exact` profile integrates random effects out at every step. Otherwise their spreads are held."""
        self.objective, self.optimum, self.point = objective, optimum, optimum.point
        self.structure = structure
        self.better_points: list[Array] = []
        self._rivals = list(optimum.rivals)
        self.valleys: list[Array] = list(self._rivals)
        """Points within the 95% limits that the optimum's own valley may not lead to."""
        self.visited: list[tuple[Array, float]] = []
        """The points up to the 95% limits that the last call of `limits` passed through, each with its rise."""
        self._tilted = optimum.inner.any() and not exact
        if not optimum.inner.any():
            self.surface, self.held = Surface(objective), optimum.inner
        elif exact:
            self.surface, self.held = Laplace(objective, optimum.point, optimum.inner), optimum.inner
        else:
            self.surface, self.held = Surface(_Tilted(objective, optimum.point)), having_role(objective, SPREAD)
        self.lowest = self.surface.value_and_gradient(self.point)[0]

    def learn_from(self, other: "Profiler") -> None:
        self._rivals, self.valleys = other._rivals, list(other.valleys)

    @cached_property
    def _inverse(self) -> Array:
        free = ~self.held & ~self.optimum.edge
        if self.optimum.root.shape[1] == free.sum() and not self.held.any():
            return self.optimum.root @ self.optimum.root.T
        hessian = self.surface.hessian(self.point, free)
        return steering(hessian + 1e-3 * np.eye(len(hessian)), 0 * self.point, free)

    @np.errstate(all="ignore")
    def look_far(self, name: str, coordinate: int, starts: int) -> None:
        """Add to `valleys` any point that is supported with this coordinate well outside its usual interval."""
        unit = np.eye(len(self.point))[coordinate]
        estimate, reach = self.point[coordinate], PAST_WALD * Z * np.linalg.norm(self.optimum.root[coordinate])
        for side in (-1, 1):
            far = side * estimate + NEAR_EDGE
            if self.surface.coordinates[coordinate].link == "logit":
                far = max(far, NEARLY_CERTAIN) if side * estimate > 0 else far
            near = side * estimate + reach
            for outwards in (far, near) if near < far else ():
                self._search(name, lambda point: (point[coordinate], unit), side, outwards, near - reach / 20, starts)

    def _search(self, name: str, quantity: Function, side: int, outwards: float, beyond: float, starts: int) -> bool:
        """Pull the quantity to a level, from several starts. Keep the first supported point that is past `beyond`."""
        for start in self._starts(starts):
            point, rise = self._settled_at(quantity, side * outwards, start)
            point = self._whole(point) if rise < RISE else point
            if rise < RISE and side * quantity(point)[0] > beyond:
                rise = self._true_rise(point) if self._tilted else rise
                if rise < -SLIGHT:
                    self._keep_if_better(name, point, -rise)
                if rise < RISE:
                    self.valleys.append(point)
                    return True
        return False

    def _starts(self, count: int) -> Array:
        """The optimum; the same with its boundaries left, since no descent leaves one; then points about that."""
        usual = np.array([each.start for each in self.surface.coordinates], float)
        owners = np.unique([each.parameter for each in self.surface.coordinates], return_inverse=True)[1]
        is_far = self.surface.linked & ~self.held & (abs(self.point - usual) > NEAR_EDGE)
        if count == 1:
            is_far &= np.bincount(owners)[owners] <= FEW_VALUES  # one year of a long series seldom hides a valley
        released = np.where(is_far, usual, self.point)
        points = np.where(self.held, self.point, scattered(self.objective, released, count, seed=0))
        return np.vstack([self.point, points]) if is_far.any() else points

    def _settled_at(self, quantity: Function, target: float, start: Array) -> tuple[Array, float]:
        """Where a descent ends with the quantity pulled to a target, and how far the objective has risen there."""
        level, slope = quantity(start)
        slope = slope * ~self.held
        inverse = self._inverse + np.diag(1.0 * (self.optimum.edge & (start != self.point)))
        response, variance = inverse @ slope, float(slope @ inverse @ slope)
        if not variance > 0:
            return start, np.inf
        strength = 100 / min(variance, 1.0)
        pulled = _Pulled(self.surface, quantity, target, strength)
        guesses = start + ((target - level) * np.array([response / variance, slope / (slope @ slope)])).clip(-FAR, FAR)
        values = np.nan_to_num(pulled.values(guesses), nan=np.inf)
        point, value = guesses[values.argmin()], values.min()
        inverse = np.asfortranarray(inverse - np.outer(response, response) * strength / (1 + strength * variance))
        # Most searches are hopeless. One is given up once several more rounds like its last could not get there, and
        # it needs no precision until it is close.
        for _ in range(30):
            excess = value - self.lowest - RISE
            reached = descend(pulled.value_and_gradient, point, inverse, max(1e-5, min(excess / 200, 0.1)), 8)
            point, gain, value = reached.point, value - reached.value, reached.value
            if not gain > max(1e-3, (value - self.lowest - RISE) / 8):
                break
        return point, float(self.surface.values(point[None])[0] - self.lowest)

    def _whole(self, point: Array) -> Array:
        """With the random effects at their mode, and the classes in order."""
        mode = self.surface.mode(point) if isinstance(self.surface, Laplace) else None
        return in_order(self.objective, self.structure, mode.point if mode else point)

    def _true_rise(self, point: Array) -> float:
        """Far out, the tangent of the Laplace correction may mislead."""
        return float(Laplace(self.objective, point, self.optimum.inner).values(point[None])[0] - self.optimum.value)

    @np.errstate(all="ignore")
    def limits(self, name: str, quantity: Function, bounded: bool, own: int | None, starts: int) -> tuple[float, float]:
        """On the quantity's scale, a link scale if it is `bounded`. `own` is the coordinate of the same name.

        Other valleys are looked for past each limit, from so many `starts`.
        """
        level, slope = quantity(self.point)
        self.visited = []
        far = self.surface.linked & ~self.held & (abs(self.point) > FAR)
        involved = far & ((abs(slope) > 1e-3) | (np.arange(len(slope)) == own))
        # Coordinates that ran to the boundary in step with these must come back in step.
        owners = np.array([each.parameter for each in self.surface.coordinates], str)
        choices = [involved, far & np.isin(owners, owners[involved])]
        inside = [self.point - (EDGE - NEAR_EDGE) * np.sign(self.point) * chosen for chosen in choices]
        best = int(involved.any() and np.subtract(*self.surface.values(np.array(inside))) > 0)
        start, inverse = inside[best], self._inverse + np.diag(1.0 * (choices[best] & self.optimum.edge))
        limits = []
        for side in (-1, 1):
            if bounded and side * level > FAR / 1.5:
                limits.append(side * np.inf)
                continue
            outwards = side * self._limit(name, quantity, start, inverse, side, bounded)
            limits.append(side * self._over_valleys(name, quantity, side, bounded, outwards, starts))
        return limits[0], limits[1]

    def _over_valleys(
        self, name: str, quantity: Function, side: int, bounded: bool, outwards: float, starts: int
    ) -> float:
        """The outermost limit, measured outwards, given that of the optimum's own valley."""

        def along(valley: Array) -> float:
            level = side * quantity(valley)[0]
            if bounded and level > FAR / 1.5:
                return np.inf
            inverse = self._inverse + np.diag(1.0 * (self.optimum.edge & (abs(valley) < FAR)))
            return float(np.fmax(level, side * self._limit(name, quantity, valley, inverse, side, bounded)))

        for valley in sorted(self.valleys, key=lambda point: -side * quantity(point)[0])[:MOST_VALLEYS]:
            # A point that a search found is often in the optimum's own valley, whose limit is known already.
            is_a_rival = any(valley is each for each in self._rivals)
            if np.isfinite(outwards) and (is_a_rival or starts or side * quantity(valley)[0] > outwards):
                outwards = max(outwards, along(valley))
        estimate = side * quantity(self.point)[0]
        for _ in range(MOST_VALLEYS if starts else 0):
            if not np.isfinite(outwards):
                break
            arm = min(outwards - estimate, NEAR_EDGE) if bounded else outwards - estimate
            levels = (outwards + (NEAR_EDGE if bounded else 3 * arm), outwards + arm / 2, outwards + arm / 20)
            if not any(self._search(name, quantity, side, level, outwards + arm / 100, starts) for level in levels):
                break
            outwards = max(outwards, along(self.valleys[-1]))
        return outwards

    def _limit(self, name: str, quantity: Function, point: Array, inverse: Array, side: int, bounded: bool) -> float:
        estimate, (level, slope) = quantity(self.point)[0], quantity(point)
        response = inverse @ slope
        variance = min(float(slope @ response), 1.0 if bounded else np.inf)
        if variance > (ADRIFT * (1 + abs(estimate))) ** 2:
            variance = (1 + abs(estimate)) ** 2 / 16
        if not variance > 0:
            return np.nan
        # Levels are measured outwards from the estimate. `inside` and `outside` bracket the limit.
        inside, outside, scale = side * estimate, np.inf, np.sqrt(variance)
        wanted = side * level if side * (level - estimate) > scale else inside + Z * scale
        wanted = max(wanted, -NEAR_EDGE) if bounded and abs(estimate) > FAR / 1.5 else wanted
        strength, force = 100 / variance, 0.0
        response /= float(slope @ response)
        inverse = np.asfortranarray(
            inverse - np.outer(response, inverse @ slope) * (1 - 1 / (1 + strength * float(slope @ inverse @ slope)))
        )
        nearer = (point, level, force, inverse.copy(order="F"))
        for _ in range(40):
            pulled = _Pulled(self.surface, quantity, side * (wanted + force / strength), strength)
            guess = point + (response * (side * wanted - level)).clip(-FAR, FAR)
            guess = min(
                (guess, point), key=lambda start: np.nan_to_num(pulled.value_and_gradient(start)[0], nan=np.inf)
            )
            reached = self._settled(pulled, guess, inverse)
            point, level = reached.point, quantity(reached.point)[0]
            force = strength * side * (pulled.target - level)
            rise, here = reached.value - force**2 / (2 * strength) - self.lowest, side * level
            if rise < (-RISE if self._tilted else -SLIGHT):
                self._keep_if_better(name, point, -rise)
                return np.nan
            if not np.isfinite(rise):
                break
            if rise < RISE + NEAR_LIMIT:
                self.visited.append((self._whole(point), rise))
            step = np.log(RISE / rise) * rise / force if rise > 1e-6 and force > 1e-9 else np.inf
            if abs(rise - RISE) < NEAR_LIMIT and np.isfinite(step):
                return side * (here + step)
            inside, outside = (here, outside) if rise < RISE else (inside, here)
            if rise < RISE and (here > FAR if bounded else here - side * estimate > 1e3 * scale):
                return side * np.inf
            if outside - inside < 0.01 * scale:
                break  # the profile jumps here, between local optima
            reach = (NEAR_EDGE if rise < 0.1 else 1.0) if bounded else 2 * abs(here - side * estimate) + scale
            wanted = here + np.clip(step, -reach, reach)
            wanted = wanted if inside < wanted < outside else (max(inside, outside - 2 * reach) + outside) / 2
            # A point well past the limit may lie in another valley, so the next search does not start from it.
            nearer = (point, level, force, inverse.copy(order="F")) if rise < 1.5 * RISE else nearer
            point, level, force, inverse = *nearer[:3], nearer[3].copy(order="F")
        return side * outside if np.isfinite(outside) else np.nan

    def _keep_if_better(self, name: str, point: Array, gain: float) -> None:
        if self._tilted:
            gain = -self._true_rise(point)
        if gain > SLIGHT:
            self.better_points.append(point)
            warn(
                f"The profile of {name} passed values that fit better, by {gain:.3g}, so there are several optima. "
                "Try more --starts, and check the intervals against a posterior."
            )

    def _settled(self, pulled: _Pulled, point: Array, inverse: Array) -> Descent:
        """Other coordinates on a boundary leave it if they gain by that."""
        for _ in range(10):
            reached = descend(pulled.value_and_gradient, point, inverse, pulled.tolerance, 300)
            inwards = on_edge(pulled, reached.point) & (reached.gradient * reached.point > 0)
            moved = off_edges(pulled, reached, self.held | ~inwards) if inwards.any() else None
            if moved is None:
                break
            inverse[np.diag_indices(len(point))] += moved != reached.point
            point = moved
        return reached
