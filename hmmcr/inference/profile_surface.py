"""What every profile of one optimum shares: the surface that it moves on, and the pull that moves it."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hmmcr.inference.laplace import Laplace
from hmmcr.inference.local_search import NEAR_EDGE
from hmmcr.inference.objective_surface import (
    Differentiable,
    KnownStructure,
    Surface,
    in_order,
    laplace_spreads,
)
from hmmcr.inference.optimum import Optimum
from hmmcr.inference.quasi_newton import Function, steering
from hmmcr.support.errors import warn
from hmmcr.support.spelling import in_callers_words
from hmmcr.tape.terms import Array

FAR = 18.0  # on a link scale: within 2e-8 of the boundary, and as good as on it
SLIGHT = 0.01  # a fall below the optimum that is only the optimiser's tolerance
# A pull's strength, as a multiple of the objective's own curvature in the quantity. It brings the quantity 99% of the
# way to its target; a stiffer one would make the descent harder.
STIFFNESS = 100


class Profiled(NamedTuple):
    """A quantity whose limits are wanted. Its *level* at a point is its value there."""

    name: str
    function: Function
    bounded: bool
    """Whether the level is on a link scale, so that an infinite one is a boundary."""

    def level(self, point: Array) -> float:
        """The value, without its gradient."""
        level, _ = self.function(point)
        return level

    def negated(self) -> "Profiled":
        """Minus the quantity, whose upper limit is minus this one's lower limit."""

        def function(point: Array) -> tuple[float, Array]:
            level, gradient = self.function(point)
            return -level, -gradient

        return self._replace(function=function)


class PulledSurface(Surface):
    """A surface plus strength * (level - target)² / 2, which pulls a quantity towards a target."""

    tolerance = 1e-6  # a limit needs far fewer digits than an optimum

    def __init__(self, surface: Surface, quantity: Function, target: float, strength: float) -> None:
        self.objective, self.coordinates, self.linked = surface.objective, surface.coordinates, surface.linked
        self.surface = surface
        self.quantity = quantity
        self.target = target
        self.strength = strength

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        """At one point."""
        value, gradient = self.surface.value_and_gradient(point)
        level, level_gradient = self.quantity(point)
        force = self.strength * (level - self.target)
        return value + force * (level - self.target) / 2, gradient + force * level_gradient

    def values(self, points: Array) -> Array:
        """At each row of `points`."""
        levels = np.array([level for level, _ in map(self.quantity, points)])
        return self.surface.values(points) + self.strength * (levels - self.target) ** 2 / 2


class _Tilted:
    """The joint objective plus the tangent of the Laplace correction: it has the same optimum, at far less cost.

    At the optimum the two gradients cancel, so the tangent's slope is minus the joint objective's.
    """

    def __init__(self, objective: Differentiable, point: Array) -> None:
        self.objective = objective
        self.coordinates = objective.coordinates
        self.point = point
        _, gradient = Surface(objective).value_and_gradient(point)
        is_inside = abs(point) < FAR / 2  # nearer a boundary, the gradients need not cancel
        self.tilt = -gradient * is_inside

    def values_and_gradients(self, points: Any) -> tuple[Array, Array]:
        values, gradients = self.objective.values_and_gradients(points)
        # The tangent levels off, or it would outweigh a likelihood that is flat towards a boundary.
        moved = np.tanh((np.asarray(points) - self.point) / NEAR_EDGE)
        return values + NEAR_EDGE * moved @ self.tilt, gradients + (1 - moved**2) * self.tilt


RIDGE_CURVATURE = 1e-3  # added to a Hessian that may be singular, so that steps along a ridge are long but finite


class ProfileSurface:
    """The surface around an optimum, the coordinates that are `held` on it, and its `lowest` value.

    A point's *rise* is how far the surface lies above that value. An `exact` surface integrates random effects out at
    every step. Otherwise it is *tilted*: their spreads are held, and the Laplace correction is taken as linear.
    """

    def __init__(
        self, objective: Differentiable, optimum: Optimum, exact: bool, structure: KnownStructure | None
    ) -> None:
        self.objective = objective
        self.optimum = optimum
        self._structure = structure
        self.is_tilted = bool(optimum.inner.any()) and not exact
        self.held = laplace_spreads(objective) if self.is_tilted else optimum.inner
        if self.is_tilted:
            self.surface = Surface(_Tilted(objective, optimum.point))
        elif optimum.inner.any():
            self.surface = Laplace(objective, optimum.point, optimum.inner)
        else:
            self.surface = Surface(objective)
        self.lowest, _ = self.surface.value_and_gradient(optimum.point)
        self.better_points: list[Array] = []

    @cached_property
    def _inverse_hessian(self) -> Array:
        """At the optimum. Its own covariance serves, if that is of full rank and belongs to this surface."""
        optimum = self.optimum
        free = ~self.held & ~optimum.edge
        if optimum.root.shape[1] == free.sum() and not self.held.any():
            return optimum.root @ optimum.root.T
        hessian = self.surface.hessian(optimum.point, free)
        return steering(hessian + RIDGE_CURVATURE * np.eye(len(hessian)), np.zeros(len(free)), free)

    def inverse_hessian(self, released: Array) -> Array:
        """To steer a descent. Coordinates on a boundary cannot move, unless `released`: those get a variance of 1."""
        return self._inverse_hessian + np.diag((self.optimum.edge & released).astype(float))

    def completed(self, point: Array) -> Array:
        """The point with the random effects at their mode, and the hidden classes in order."""
        mode = self.surface.mode(point) if isinstance(self.surface, Laplace) else None
        return in_order(self.objective, self._structure, point if mode is None else mode.point)

    def exact_rise(self, point: Array) -> float:
        """With the random effects integrated out. Far from the optimum, a tilted surface may mislead."""
        return Laplace(self.objective, point, self.optimum.inner).value(point) - self.optimum.value

    def keep_if_better(self, name: str, point: Array, rise: float) -> None:
        """Record a point with a negative rise, and warn of it, if it really beats the optimum."""
        gain = -self.exact_rise(point) if self.is_tilted else -rise
        if gain > SLIGHT:
            self.better_points.append(point)
            more_starts = in_callers_words(command="more --starts", python="a larger starts=")
            warn(
                f"The profile of {name} passed values that fit better, by {gain:.3g}, so there are several optima. "
                f"Try {more_starts}, and check the intervals against a posterior."
            )
