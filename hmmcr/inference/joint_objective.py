"""Several objectives as one, with some coordinates in common; and profiles of one part within the whole."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from hmmcr.graph.identities import Identity
from hmmcr.inference.laplace import Laplace
from hmmcr.inference.objective_surface import Differentiable, KnownStructure, Surface
from hmmcr.inference.optimum import Optimum, effective_parameters
from hmmcr.inference.profile_surface import Profiled
from hmmcr.inference.profiles import Profiler
from hmmcr.inference.valley_limit import Visit
from hmmcr.parameters.coordinates import Coordinate
from hmmcr.tape.terms import Array


class Combined:
    """The sum of its parts, and their structure. Coordinates with a `shared` identity are one.

    `places` gives, for each part, where its coordinates lie among those of the whole.
    """

    def __init__(
        self, parts: Sequence[Differentiable], structures: Sequence[KnownStructure], shared: Collection[Identity]
    ) -> None:
        self.parts = list(parts)
        self._structures = structures
        self.coordinates: list[Coordinate] = []
        self.places: list[Array] = []
        shared_places: dict[Identity, int] = {}
        for number, part in enumerate(parts):
            places = []
            for coordinate in part.coordinates:
                if coordinate.identity not in shared:
                    places.append(len(self.coordinates))
                    self.coordinates.append(_of_one_part(coordinate, number))
                    continue
                if coordinate.identity not in shared_places:
                    shared_places[coordinate.identity] = len(self.coordinates)
                    self.coordinates.append(coordinate)
                places.append(shared_places[coordinate.identity])
            self.places.append(np.array(places, int))

    def values_and_gradients(self, points: Any) -> tuple[Array, Array]:
        """For points (n, coordinates): the values (n,) and the gradients (n, coordinates)."""
        points = np.asarray(points, float)
        values = np.zeros(len(points))
        gradients = np.zeros(points.shape)
        for part, places in zip(self.parts, self.places, strict=True):
            part_values, part_gradients = _without_repeating_work(part, points[:, places])
            with np.errstate(invalid="ignore"):
                values += part_values
                gradients[:, places] += part_gradients
        return values, gradients

    def sensitivities(self, point: Array) -> Array:
        """(rows, coordinates): the parts' sensitivities, one above another."""
        blocks = []
        for structure, places in zip(self._structures, self.places, strict=True):
            rows = structure.sensitivities(point[places])
            block = np.zeros((len(rows), len(point)))
            block[:, places] = rows
            blocks.append(block)
        return np.vstack(blocks)

    def in_order(self, point: Array) -> Array:
        """The point with each part's hidden classes in order."""
        ordered = point.copy()
        for structure, places in zip(self._structures, self.places, strict=True):
            ordered[places] = structure.in_order(point[places])
        return ordered

    def starts(self, points: Sequence[Array]) -> Array:
        """(parts, coordinates): each part at its own point, with the shared coordinates from each part in turn."""
        starts = np.zeros((len(points), len(self.coordinates)))
        for places, point in zip(self.places, points, strict=True):
            starts[:, places] = point
        for start, places, point in zip(starts, self.places, points, strict=True):
            start[places] = point
        return starts

    def optimum_of(self, part: int, optimum: Optimum) -> Optimum:
        """One part's coordinates, with their joint covariance and the part's own share of the value."""
        objective = self.parts[part]
        places = self.places[part]
        point = optimum.point[places]
        edge = optimum.edge[places]
        inner = optimum.inner[places]
        root = optimum.root[places]

        n_parameters = int(edge.sum()) + _rank(root[~inner])
        effective = float(n_parameters)
        surface = Surface(objective)
        if inner.any():
            effective = effective_parameters(surface, point, edge, n_parameters)
            surface = Laplace(objective, point, inner)
        value, _ = surface.value_and_gradient(point)
        return optimum._replace(
            point=point,
            value=value,
            edge=edge,
            inner=inner,
            root=root,
            flat=optimum.flat[places],
            uninformed=optimum.uninformed[places],
            n_parameters=n_parameters,
            effective_parameters=effective,
            rivals=optimum.rivals[:, places],
            supported=optimum.supported[:, places],
        )


def _of_one_part(coordinate: Coordinate, number: int) -> Coordinate:
    """Renamed, so that it is not taken for another part's value of the same parameter."""
    return coordinate._replace(name=f"{number}:{coordinate.name}", parameter=f"{number}:{coordinate.parameter}")


def _without_repeating_work(part: Differentiable, points: Array) -> tuple[Array, Array]:
    """Values and gradients, found once for each run of equal points. Most steps of a Hessian move only one part."""
    starts_run = np.ones(len(points), bool)
    starts_run[1:] = (points[1:] != points[:-1]).any(axis=1)
    values, gradients = part.values_and_gradients(points[starts_run])
    run_of = starts_run.cumsum() - 1
    return values[run_of], gradients[run_of]


RANK_ROUNDING = 1e-6  # a singular value, among rows of length one, that is only rounding


def _rank(root: Array) -> int:
    """The number of independent errors among some rows of a covariance's root, whatever their units."""
    rows = root[root.any(axis=1)]
    if not len(rows):
        return 0
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(units, RANK_ROUNDING))


class WholeProfilers:
    """One profiler of each kind for all the parts, so that a shared value has the same limits in each."""

    def __init__(self, combined: Combined, optimum: Optimum) -> None:
        self.combined = combined
        self._optimum = optimum
        self._profilers: dict[bool, Profiler] = {}
        self.limits: dict[tuple[bool, int], tuple[tuple[float, float], list[Visit]]] = {}
        """By kind and coordinate: the limits, and the points that their search visited."""

    def of_kind(self, exact: bool) -> Profiler:
        """The exact profiler, or the one that holds the spreads."""
        if exact not in self._profilers:
            self._profilers[exact] = Profiler(self.combined, self._optimum, exact, structure=self.combined)
        return self._profilers[exact]


class PartProfiler:
    """Profiles of one part's quantities, over the whole combined objective. Its points are the part's own."""

    def __init__(self, profilers: WholeProfilers, part: int, exact: bool) -> None:
        self._whole = profilers.of_kind(exact)
        self._places = profilers.combined.places[part]
        self._known_limits = profilers.limits
        self._exact = exact
        self.better_points: list[Array] = []  # stays empty: one part cannot be refitted alone

    @property
    def valleys(self) -> list[Array]:
        """Points within the 95% limits that the optimum's own valley may not lead to."""
        return [point[self._places] for point in self._whole.valleys]

    @property
    def visited(self) -> list[Visit]:
        """The points up to the 95% limits that the last call of `limits` passed through."""
        return [Visit(point[self._places], rise) for point, rise in self._whole.visited]

    def learn_from(self, other: "PartProfiler") -> None:
        """Take over the valleys that another profiler of the same optimum knows."""
        self._whole.learn_from(other._whole)

    def look_far(self, name: str, coordinate: int, starts: int) -> None:
        """Add to `valleys` any point that is supported with this coordinate well outside its usual interval."""
        self._whole.look_far(name, int(self._places[coordinate]), starts)

    def limits(self, quantity: Profiled, coordinate: int | None, starts: int) -> tuple[float, float]:
        """The lower and upper limits. Those of a coordinate are found once, by whichever part asks first."""

        def function_of_whole(point: Array) -> tuple[float, Array]:
            level, part_gradient = quantity.function(point[self._places])
            gradient = np.zeros(len(point))
            gradient[self._places] = part_gradient
            return level, gradient

        of_whole = quantity._replace(function=function_of_whole)
        if coordinate is None:
            return self._whole.limits(of_whole, None, starts)

        place = int(self._places[coordinate])
        key = (self._exact, place)
        if key not in self._known_limits:
            limits = self._whole.limits(of_whole, place, starts)
            self._known_limits[key] = (limits, self._whole.visited)
        limits, self._whole.visited = self._known_limits[key]
        return limits
