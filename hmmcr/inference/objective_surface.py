"""What the optimiser needs from an objective: values, gradients, Hessians and a few facts about its coordinates."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from hmmcr.parameters.coordinates import SPREAD, Coordinate
from hmmcr.tape.terms import Array


class Differentiable(Protocol):
    """A function to minimise, with its exact gradient."""

    @property
    def coordinates(self) -> Sequence[Coordinate]:
        """What each entry of a point is."""

    def values_and_gradients(self, points: Any) -> tuple[Array, Array]:
        """For points (n, coordinates): the values (n,) and the gradients (n, coordinates)."""


class KnownStructure(Protocol):
    """What a model shows of itself beyond its objective, as in `likelihood/model_structure.py`."""

    def sensitivities(self, point: Array) -> Array:
        """(rows, coordinates): a matrix with the null space of the Jacobian of the likelihood's terms."""

    def in_order(self, point: Array) -> Array:
        """The point with its hidden classes relabelled in their standard order."""


def having_role(objective: Differentiable, role: str) -> Array:
    """A mask of the coordinates that are fixed effects, spreads or random effects."""
    return np.array([coordinate.role == role for coordinate in objective.coordinates], bool)


def laplace_spreads(objective: Differentiable) -> Array:
    """A mask of the spreads whose effects are coordinates. Only an integral over those effects can estimate them."""
    is_of_animals = np.array([coordinate.is_of_animals for coordinate in objective.coordinates], bool)
    return having_role(objective, SPREAD) & ~is_of_animals


def usual_start(coordinates: Sequence[Coordinate]) -> Array:
    """The point with each coordinate at the start that the model gives it."""
    return np.array([coordinate.start for coordinate in coordinates], float)


def parameter_sizes(coordinates: Sequence[Coordinate]) -> tuple[Array, Array]:
    """For each coordinate: the number that stands for its parameter, and how many coordinates that parameter has."""
    names = [coordinate.parameter for coordinate in coordinates]
    _, parameter_of, sizes = np.unique(names, return_inverse=True, return_counts=True)
    return parameter_of, sizes[parameter_of]


def nan_as_worst(values: Array | float) -> Array:
    """Values of an objective, made fit to compare: an impossible point loses to every other."""
    return np.where(np.isnan(values), np.inf, values)


def in_order(objective: Differentiable, structure: KnownStructure | None, point: Array) -> Array:
    """The point with its hidden classes in order, if that leaves the fit as it is. Otherwise the very same array."""
    ordered = point if structure is None else structure.in_order(point)
    if np.array_equal(ordered, point):
        return point
    (before, after), _ = objective.values_and_gradients((point, ordered))
    differs_only_by_rounding = np.isclose(before, after, rtol=1e-10, atol=1e-6)
    return ordered if differs_only_by_rounding else point


# Each step trades the error of the formula against rounding. The first goes as the square of a central step, but as a
# forward step itself, which must therefore be shorter.
CENTRAL_STEP = 1e-4
FORWARD_STEP = 1e-6


def gradient_changes(objective: Differentiable, point: Array, among: Array, central: bool = True) -> Array:
    """(among, coordinates): the rows of the Hessian for a mask of coordinates, by differences of the exact gradient."""
    units = np.eye(len(point))[among]
    if central:
        ahead = point + units * CENTRAL_STEP
        behind = point - units * CENTRAL_STEP
        distance = 2 * CENTRAL_STEP
    else:
        ahead = point + units * FORWARD_STEP
        behind = point
        distance = FORWARD_STEP
    _, gradients = objective.values_and_gradients(np.vstack([ahead, behind]))
    return (gradients[: len(units)] - gradients[len(units) :]) / distance


def symmetric(matrix: Array) -> Array:
    """The symmetric part of a matrix of differences, with zero wherever a step reached an impossible point."""
    return np.nan_to_num((matrix + matrix.T) / 2, nan=0.0, posinf=0.0, neginf=0.0)


class Surface:
    """An objective as it stands. Its subclasses integrate coordinates out, or add a pull.

    `linked` marks the coordinates on a log or logit scale, whose units are known, and which have a boundary.
    """

    tolerance = 1e-10
    """The gain in value below which a minimum is reached."""
    flat = 1e-6
    """The curvature, relative to that of single coordinates, below which a direction carries no information."""
    is_costly = False
    """Whether a single value takes a search and a Hessian of its own."""

    def __init__(self, objective: Differentiable) -> None:
        self.objective = objective
        self.coordinates = objective.coordinates
        self.linked = np.array([coordinate.link != "identity" for coordinate in self.coordinates], bool)
        self._last_point: bytes | None = None
        self._last_answer = (np.inf, np.zeros(len(self.coordinates)))

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        """At one point. The last answer is remembered, since one descent often begins where another ended."""
        if point.tobytes() != self._last_point:
            values, gradients = self.objective.values_and_gradients(point[None])
            self._last_answer = (values.item(), gradients[0])
            self._last_point = point.tobytes()
        return self._last_answer

    def values(self, points: Array) -> Array:
        """At each row of `points`."""
        values, _ = self.objective.values_and_gradients(points)
        return values

    def value(self, point: Array) -> float:
        """At one point, where the gradient is not wanted."""
        return float(self.values(point[None])[0])

    def hessian(self, point: Array, free: Array, precise: bool = False) -> Array:
        """(free, free). A rough one will do to steer the optimiser."""
        rows = gradient_changes(self.objective, point, free, central=precise)
        return symmetric(rows[:, free])
