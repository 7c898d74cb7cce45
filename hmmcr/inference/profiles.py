"""Profile-likelihood limits for any function of the coordinates.

A point that minimises the objective plus a pull of the quantity towards a target lies exactly on the quantity's
profile, and the force of the pull there is the profile's slope. So Newton steps on the target find a limit.
"""

from functools import cached_property
from typing import Any

import numpy as np

from hmmcr.inference.descent import Descent, Function, descend, steering
from hmmcr.inference.laplace import Laplace
from hmmcr.inference.minimum import EDGE, NEAR_EDGE, off_edges, on_edge
from hmmcr.inference.optimum import RISE, Optimum, Z, having_role
from hmmcr.inference.surfaces import Differentiable, Surface
from hmmcr.likelihood.coordinates import SPREAD
from hmmcr.likelihood.terms import Array
from hmmcr.support.errors import warn

NEAR_LIMIT = 0.02
SLIGHT = 0.01  # a fall below the optimum that is only the optimiser's tolerance
FAR = 18.0  # on a link scale: as good as the boundary
ADRIFT = 30.0  # a standard error, relative to an unbounded estimate, which shows that it lies on a plateau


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
    def __init__(self, objective: Differentiable, optimum: Optimum, exact: bool) -> None:
        """An `exact` profile integrates random effects out at every step. Otherwise their spreads are held."""
        self.objective, self.optimum, self.point = objective, optimum, optimum.point
        self.better_points: list[Array] = []
        self.visited: list[Array] = []
        """The points within the 95% limits that the last call of `limits` passed through."""
        self._tilted = optimum.inner.any() and not exact
        if not optimum.inner.any():
            self.surface, self.held = Surface(objective), optimum.inner
        elif exact:
            self.surface, self.held = Laplace(objective, optimum.point, optimum.inner), optimum.inner
        else:
            self.surface, self.held = Surface(_Tilted(objective, optimum.point)), having_role(objective, SPREAD)
        self.lowest = self.surface.value_and_gradient(self.point)[0]

    @cached_property
    def _inverse(self) -> Array:
        free = ~self.held & ~self.optimum.edge
        if self.optimum.root.shape[1] == free.sum() and not self.held.any():
            return self.optimum.root @ self.optimum.root.T
        hessian = self.surface.hessian(self.point, free)
        return steering(hessian + 1e-3 * np.eye(len(hessian)), 0 * self.point, free)

    @np.errstate(all="ignore")
    def limits(self, name: str, quantity: Function, bounded: bool, own: int | None) -> tuple[float, float]:
        """On the quantity's scale, a link scale if it is `bounded`. `own` is the coordinate of the same name."""
        level, slope = quantity(self.point)
        self.visited = []
        far = self.surface.linked & ~self.held & (abs(self.point) > FAR)
        involved = far & ((abs(slope) > 1e-3) | (np.arange(len(slope)) == own))
        # Coordinates that ran to the boundary in step with these must come back in step.
        owners = np.array([each.parameter for each in self.surface.coordinates], str)
        choices = [involved, far & np.isin(owners, owners[involved])]
        starts = [self.point - (EDGE - NEAR_EDGE) * np.sign(self.point) * chosen for chosen in choices]
        best = int(involved.any() and np.subtract(*self.surface.values(np.array(starts))) > 0)
        start, inverse = starts[best], self._inverse + np.diag(1.0 * (choices[best] & self.optimum.edge))
        lower, upper = (
            side * np.inf
            if bounded and side * level > FAR / 1.5
            else self._limit(name, quantity, start, inverse, side, bounded)
            for side in (-1, 1)
        )
        return lower, upper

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
                mode = self.surface.mode(point) if isinstance(self.surface, Laplace) else None
                self.visited.append(mode.point if mode else point)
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
        if self._tilted:  # so far out the tangent may mislead
            gain = self.optimum.value - Laplace(self.objective, point, self.optimum.inner).values(point[None])[0]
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
