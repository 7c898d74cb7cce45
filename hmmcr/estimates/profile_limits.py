"""Profile limits for the rows of a table, and the supported points that are found on the way.

`inference/profiles.py` finds the limits. This file decides how much effort each quantity gets, and keeps the points.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hmmcr.estimates.quantities import Quantity, terms_of
from hmmcr.inference.multistart import SMALL_MODEL, USUAL_STARTS
from hmmcr.inference.objective_surface import laplace_spreads
from hmmcr.inference.optimum import RISE, Optimum
from hmmcr.inference.profile_surface import Profiled
from hmmcr.inference.profiles import FindsLimits, Profiler
from hmmcr.inference.quasi_newton import Function
from hmmcr.inference.valley_search import FEW_VALUES
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.model_structure import Structure
from hmmcr.likelihood.objective import Objective
from hmmcr.likelihood.walking.segments import empty_plan
from hmmcr.parameters.coordinates import FIXED_EFFECT
from hmmcr.support.errors import listed, warn
from hmmcr.support.progress import tracked
from hmmcr.support.spelling import in_callers_words
from hmmcr.tape.terms import Array

# Starts of a search for another valley. Unasked, only a small model can afford more than its optimum.
ASKED_STARTS = 8
UNASKED_STARTS = 3


class ProfileRequest(NamedTuple):
    """A row of a table that needs profile limits."""

    name: str
    quantity: Quantity
    link: str
    is_asked: bool
    """Whether the user asked for it, and so will wait for a thorough search."""
    is_beyond_curvature: bool
    """Whether its profile passes where curvature at the optimum cannot see: off a boundary, or in another valley."""


def _own_profiler(binding: Binding, optimum: Optimum, exact: bool) -> FindsLimits:
    return Profiler(binding.objective, optimum, exact, Structure(binding))


class ProfileLimits:
    """The profiles of one optimum. Its points have only the active coordinates."""

    def __init__(self, binding: Binding, optimum: Optimum, new_profiler: Callable[[bool], FindsLimits] | None) -> None:
        self.binding = binding
        self.optimum = optimum
        self._new_profiler = new_profiler or partial(_own_profiler, binding, optimum)
        self._profilers: dict[bool, FindsLimits] = {}  # by whether they are exact
        active = binding.coordinates[: binding.active]
        self._place_of = {coordinate.identity: place for place, coordinate in enumerate(active)}
        self._beyond_curvature: list[Array] = []
        self._within_limits: list[Array] = []

    def _profiler(self, exact: bool) -> FindsLimits:
        """Made when it is first needed. An exact one is too slow to search, so it takes the other's valleys."""
        if exact not in self._profilers:
            self._profilers[exact] = self._new_profiler(exact)
        if exact and False in self._profilers:
            self._profilers[True].learn_from(self._profilers[False])
        return self._profilers[exact]

    @property
    def valleys(self) -> list[Array]:
        """Supported points that the optimum's own valley may not lead to."""
        points: list[Array] = []
        for profiler in self._profilers.values():
            points += profiler.valleys
        return points if points else list(self.optimum.rivals)

    @property
    def supported(self) -> list[Array]:
        """The points up to the 95% limits that curvature at the optimum cannot see. Some lie a trifle past a limit."""
        return [*self.optimum.supported, *self.valleys, *self._beyond_curvature]

    @property
    def strictly_supported(self) -> list[Array]:
        """Every point within the limits that any search has passed through. No profile's interval leaves one out."""
        return [*self.optimum.supported, *self.valleys, *self._within_limits]

    @property
    def better_points(self) -> list[Array]:
        """Where a profile came upon a lower objective than the optimum's."""
        return [point for profiler in self._profilers.values() for point in profiler.better_points]

    def look_for_valleys(self, quantities: list[Quantity]) -> None:
        """Try each parameter with one value, or a few, far outside its usual interval."""
        if not self.optimum.converged:
            return
        coordinates = self.binding.objective.coordinates
        sizes = Counter(coordinate.parameter for coordinate in coordinates if coordinate.role == FIXED_EFFECT)
        # The search keeps in step with the fit's own effort, which is less for a large model or if the user said so.
        is_thorough = len(coordinates) <= SMALL_MODEL and len(self.optimum.start_values) >= USUAL_STARTS
        starts = UNASKED_STARTS if is_thorough else 1
        for quantity in quantities:
            place = self._place_of.get(quantity.identity)
            if place is None:
                continue
            coordinate = coordinates[place]
            has_boundary = coordinate.role == FIXED_EFFECT and coordinate.link != "identity"
            if has_boundary and sizes[coordinate.parameter] <= FEW_VALUES:
                self._profiler(exact=False).look_far(coordinate.name, place, starts)

    def limits_for(self, requests: list[ProfileRequest]) -> list[tuple[float, float]]:
        """Each one's limits on its link scale. A limit that cannot be found is NaN, with a warning."""
        # Rows with one slot are one value. Those that were asked for go first, so that it gets the thorough search.
        asked_first = sorted(requests, key=lambda request: not request.is_asked)
        by_slot: dict[int, tuple[float, float]] = {}
        for request in tracked(asked_first, "Profiling", len(requests)):
            if request.quantity.slot not in by_slot:
                by_slot[request.quantity.slot] = self._limits(request)

        failed = [request.name for request in requests if np.isnan(by_slot[request.quantity.slot]).any()]
        if failed:
            exact_profile = in_callers_words(command="--profile", python="profile that profile= gives in hmmcr.fit")
            warn(
                f"A profile limit could not be found for {listed(failed)}: the search left this optimum's valley. "
                "A posterior gives an interval, and so may a bootstrap or, with random effects, the exact "
                f"{exact_profile}."
            )
        return [by_slot[request.quantity.slot] for request in requests]

    def _limits(self, request: ProfileRequest) -> tuple[float, float]:
        """Profile one quantity, and keep the supported points that its search passed through."""
        function = self._on_link_scale(request.quantity, request.link)
        place = self._place_of.get(request.quantity.identity)
        exact = self._should_integrate(request, function, place)
        # An exact profile is too slow to search for new valleys, but it still follows those that are known.
        starts = ASKED_STARTS if request.is_asked and not exact else 0

        profiler = self._profiler(exact)
        valleys_before = len(profiler.valleys)
        limits = profiler.limits(Profiled(request.name, function, bounded=request.link != "identity"), place, starts)
        self._within_limits += [visit.point for visit in profiler.visited if visit.rise < RISE]
        if request.is_beyond_curvature or len(profiler.valleys) > valleys_before:
            self._beyond_curvature += [visit.point for visit in profiler.visited]
        return limits

    def _should_integrate(self, request: ProfileRequest, function: Function, place: int | None) -> bool:
        """Whether to integrate random effects out at every step. A quantity that reads them needs them kept."""
        _, gradient = function(self.optimum.point)
        if not self.optimum.inner.any() or (gradient[self.optimum.inner] != 0).any():
            return False
        is_spread = place is not None and laplace_spreads(self.binding.objective)[place]
        return bool(request.is_asked or is_spread)

    def _on_link_scale(self, quantity: Quantity, link: str) -> Function:
        """The quantity with its exact gradient, as an objective that has no histories."""
        binding = self.binding
        term = terms_of(binding, [quantity])[0]
        if link != "identity":
            term = term.apply(link)
        of_all_coordinates = Objective(binding.coordinates, binding.inputs, term, empty_plan())
        idle = binding.start[binding.active :]

        def function(point: Array) -> tuple[float, Array]:
            value, gradient = of_all_coordinates.value_and_gradient(np.concatenate([point, idle]))
            return value, gradient[: len(point)]

        return function
