"""What the optimiser needs from an objective."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from hmmcr.parameters.coordinates import Coordinate
from hmmcr.tape.terms import Array

CENTRAL_STEP, FORWARD_STEP = 1e-4, 1e-6


class Differentiable(Protocol):
    @property
    def coordinates(self) -> Sequence[Coordinate]: ...

    def values_and_gradients(self, points: Any) -> tuple[Array, Array]: ...


class KnownStructure(Protocol):
    """As `likelihood.structure` describes it."""

    def sensitivities(self, point: Array) -> Array: ...

    def in_order(self, point: Array) -> Array: ...


def in_order(objective: Differentiable, structure: KnownStructure | None, point: Array) -> Array:
    """The point with its hidden classes in order, if that leaves the fit as it is."""
    ordered = point if structure is None else structure.in_order(point)
    if np.array_equal(ordered, point):
        return point
    before, after = objective.values_and_gradients((point, ordered))[0]
    return ordered if np.isclose(before, after, rtol=1e-10, atol=1e-6) else point


def gradient_changes(objective: Differentiable, point: Array, among: Array, central: bool = True) -> Array:
    """The rows of the Hessian for the coordinates in a mask, by differences of the exact gradient."""
    steps = np.eye(len(point))[among] * (CENTRAL_STEP if central else FORWARD_STEP)
    gradients = objective.values_and_gradients(np.vstack([point + steps, point - steps if central else point]))[1]
    return (gradients[: len(steps)] - gradients[len(steps) :]) / (2 * CENTRAL_STEP if central else FORWARD_STEP)


def symmetric(matrix: Array) -> Array:
    return np.nan_to_num((matrix + matrix.T) / 2, nan=0.0, posinf=0.0, neginf=0.0)


class Surface:
    """An objective as it stands. `Laplace` is the other kind of surface."""

    tolerance = 1e-10
    """The gain in value below which a minimum is reached."""
    flat = 1e-6
    """The curvature, relative to that of single coordinates, below which a direction carries no information."""

    def __init__(self, objective: Differentiable) -> None:
        self.objective, self.coordinates = objective, objective.coordinates
        self.linked = np.array([each.link != "identity" for each in self.coordinates], bool)

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        values, gradients = self.objective.values_and_gradients((point,))
        return float(values[0]), gradients[0]

    def values(self, points: Array) -> Array:
        return self.objective.values_and_gradients(points)[0]

    def hessian(self, point: Array, free: Array, precise: bool = False) -> Array:
        """Among the free coordinates. A rough one will do to steer the optimiser."""
        return symmetric(gradient_changes(self.objective, point, free, precise)[:, free])
