"""Several objectives as one, with some coordinates in common."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hmmcr.graph.identities import Identity
from hmmcr.inference.laplace import Laplace
from hmmcr.inference.multistart import Optimum, effective_parameters
from hmmcr.inference.objective_surface import Differentiable, KnownStructure, Surface
from hmmcr.inference.profiles import Profiler
from hmmcr.inference.quasi_newton import Function
from hmmcr.parameters.coordinates import Coordinate
from hmmcr.tape.terms import Array


class Combined:
    """The sum of its parts. Coordinates with a `shared` identity are one; `places` gives where each part's lie."""

    def __init__(
        self, parts: Sequence[Differentiable], structures: Sequence[KnownStructure], shared: Collection[Identity]
    ) -> None:
        self.parts, self._structures, self.places = list(parts), structures, []
        self.coordinates: list[Coordinate] = []
        place_of: dict[Identity, int] = {}
        for k, part in enumerate(parts):
            places = []
            for each in part.coordinates:
                if each.identity not in shared:
                    places.append(len(self.coordinates))
                    self.coordinates.append(each._replace(name=f"{k}:{each.name}", parameter=f"{k}:{each.parameter}"))
                    continue
                if each.identity not in place_of:
                    place_of[each.identity] = len(self.coordinates)
                    self.coordinates.append(each)
                places.append(place_of[each.identity])
            self.places.append(np.array(places, int))

    def values_and_gradients(self, points: Any) -> tuple[Array, Array]:
        points = np.asarray(points, float)
        values, gradients = np.zeros(len(points)), np.zeros(points.shape)
        for part, places in zip(self.parts, self.places, strict=True):
            # Most steps of a Hessian move one part, and leave the others where they were.
            own = points[:, places]
            moved = np.append(True, (own[1:] != own[:-1]).any(axis=1))[: len(own)]
            value, gradient = (found[moved.cumsum() - 1] for found in part.values_and_gradients(own[moved]))
            with np.errstate(invalid="ignore"):
                values += value
                gradients[:, places] += gradient
        return values, gradients

    def sensitivities(self, point: Array) -> Array:
        blocks = []
        for structure, places in zip(self._structures, self.places, strict=True):
            own = structure.sensitivities(point[places])
            blocks.append(np.zeros((len(own), len(point))))
            blocks[-1][:, places] = own
        return np.vstack(blocks)

    def in_order(self, point: Array) -> Array:
        ordered = point.copy()
        for structure, places in zip(self._structures, self.places, strict=True):
            ordered[places] = structure.in_order(point[places])
        return ordered

    def starts(self, points: Sequence[Array]) -> Array:
        """Each part at its own point, with the shared coordinates from each part in turn."""
        starts = np.zeros((len(points), len(self.coordinates)))
        for places, point in zip(self.places, points, strict=True):
            starts[:, places] = point
        for start, places, point in zip(starts, self.places, points, strict=True):
            start[places] = point
        return starts

    def optimum_of(self, part: int, optimum: Optimum) -> Optimum:
        """One part's coordinates, with their joint covariance and the part's own share of the value."""
        objective, places = self.parts[part], self.places[part]
        fields = ("point", "edge", "inner", "root", "flat", "uninformed")
        own = optimum._replace(**{field: getattr(optimum, field)[places] for field in fields})
        own = own._replace(rivals=optimum.rivals[:, places], supported=optimum.supported[:, places])
        outer = own.root[~own.inner & own.root.any(axis=1)]
        units = outer / np.linalg.norm(outer, axis=1, keepdims=True)
        count = int(own.edge.sum() + (np.linalg.matrix_rank(units, 1e-6) if len(units) else 0))
        surface, effective = Surface(objective), float(count)
        if own.inner.any():
            effective = effective_parameters(surface, own.point, own.edge, count)
            surface = Laplace(objective, own.point, own.inner)
        return own._replace(
            value=surface.value_and_gradient(own.point)[0], n_parameters=count, effective_parameters=effective
        )


class WholeProfilers:
    """One profiler of each kind for all the parts, so that a shared value has the same limits in each."""

    def __init__(self, combined: Combined, optimum: Optimum) -> None:
        self.combined, self._optimum = combined, optimum
        self._made: dict[bool, Profiler] = {}
        self.limits: dict[tuple[bool, int], tuple[tuple[float, float], list[tuple[Array, float]]]] = {}
        """By kind and coordinate: the limits, and the points that their search visited."""

    def of_kind(self, exact: bool) -> Profiler:
        if exact not in self._made:
            self._made[exact] = Profiler(self.combined, self._optimum, exact, self.combined)
        return self._made[exact]


class PartProfiler:
    """Profiles of one part's quantities, over the whole combined objective."""

    def __init__(self, profilers: WholeProfilers, part: int, exact: bool) -> None:
        self.whole, self.places = profilers.of_kind(exact), profilers.combined.places[part]
        self._known, self._exact = profilers.limits, exact
        self.better_points: list[Array] = []

    def look_far(self, name: str, coordinate: int, starts: int) -> None:
        self.whole.look_far(name, int(self.places[coordinate]), starts)

    def learn_from(self, other: "PartProfiler") -> None:
        self.whole.learn_from(other.whole)

    def limits(self, name: str, quantity: Function, bounded: bool, own: int | None, starts: int) -> tuple[float, float]:
        def of_whole(point: Array) -> tuple[float, Array]:
            gradient = np.zeros(len(point))
            value, gradient[self.places] = quantity(point[self.places])
            return value, gradient

        if own is None:
            return self.whole.limits(name, of_whole, bounded, None, starts)
        key = self._exact, int(self.places[own])
        if key not in self._known:
            self._known[key] = self.whole.limits(name, of_whole, bounded, key[1], starts), self.whole.visited
        limits, self.whole.visited = self._known[key]
        return limits

    @property
    def valleys(self) -> list[Array]:
        return [point[self.places] for point in self.whole.valleys]

    @property
    def visited(self) -> list[tuple[Array, float]]:
        return [(point[self.places], rise) for point, rise in self.whole.visited]
