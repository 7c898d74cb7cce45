"""Profile limits for the rows of a table, and the supported points that are found on the way."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from hmmcr.estimates.quantities import Quantity, terms_of
from hmmcr.inference.multistart import RISE, SMALL_MODEL, USUAL_STARTS, Optimum
from hmmcr.inference.profiles import FEW_VALUES, Profiler
from hmmcr.inference.quasi_newton import Function
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.model_structure import Structure
from hmmcr.likelihood.objective import Objective
from hmmcr.likelihood.segments import empty_plan
from hmmcr.parameters.coordinates import FIXED_EFFECT, SPREAD
from hmmcr.support.errors import listed, warn
from hmmcr.support.progress import tracked
from hmmcr.tape.terms import Array

# Starts of a search for another valley. Unasked, only a small model can afford more than its optimum.
ASKED_STARTS, SMALL_MODEL_STARTS = 8, 3


class ProfileLimits:
    """Points are those of the objective."""

    def __init__(self, binding: Binding, optimum: Optimum, new_profiler: Callable[[bool], Any] | None) -> None:
        self.binding, self.optimum = binding, optimum
        self._new_profiler = new_profiler or (
            lambda exact: Profiler(binding.objective, optimum, exact, Structure(binding))
        )
        self._profilers: dict[bool, Any] = {}
        self._places = {each.identity: k for k, each in enumerate(binding.coordinates[: binding.active])}
        self._unseen: list[Array] = []
        self._passed: list[Array] = []

    def _profiler(self, exact: bool) -> Any:
        exact = exact and bool(self.optimum.inner.any())
        if exact not in self._profilers:
            self._profilers[exact] = self._new_profiler(exact)
        if exact and False in self._profilers:
            self._profilers[True].learn_from(self._profilers[False])
        return self._profilers[exact]

    @property
    def valleys(self) -> list[Array]:
        return [point for each in self._profilers.values() for point in each.valleys] or list(self.optimum.rivals)

    @property
    def supported(self) -> list[Array]:
        """The points up to the 95% limits that curvature at the optimum cannot see. Some lie a trifle past a limit."""
        return [*self.optimum.supported, *self.valleys, *self._unseen]

    @property
    def strictly_supported(self) -> list[Array]:
        """Every point within the limits that any search has passed through. No profile's interval leaves one out."""
        return [*self.optimum.supported, *self.valleys, *self._passed]

    @property
    def better_points(self) -> list[Array]:
        """Where a profile came upon a lower objective than the optimum's."""
        return [point for profiler in self._profilers.values() for point in profiler.better_points]

    def look_for_ridges(self, quantities: list[Quantity]) -> None:
        """Try each parameter with one value, or a few, far outside its usual interval."""
        coordinates = self.binding.objective.coordinates
        sizes = Counter(each.parameter for each in coordinates if each.role == FIXED_EFFECT)
        # The search keeps in step with the fit's own effort, which is less for a large model or if the user said so.
        is_thorough = len(coordinates) <= SMALL_MODEL and len(self.optimum.start_values) >= USUAL_STARTS
        starts = SMALL_MODEL_STARTS if is_thorough else 1
        for place in (self._places[each.identity] for each in quantities if each.identity in self._places):
            own = coordinates[place]
            is_wanted = own.role == FIXED_EFFECT and own.link != "identity" and sizes[own.parameter] <= FEW_VALUES
            if is_wanted and self.optimum.converged:
                self._profiler(False).look_far(own.name, place, starts)

    def of_rows(
        self, named: dict[str, Quantity], links: Array, asked: Array, doubtful: Array, unseen: Array
    ) -> dict[int, tuple[float, float]]:
        """The limits on the link scale, by row. The profiles of `unseen` rows pass where curvature cannot see."""
        names, wanted = list(named), np.flatnonzero(asked | doubtful)
        by_slot: dict[int, tuple[float, float]] = {}
        for row in tracked(sorted(wanted, key=lambda row: not asked[row]), "Profiling", len(wanted)):
            quantity = named[names[row]]
            if quantity.slot not in by_slot:
                by_slot[quantity.slot] = self._limits(names[row], quantity, links[row], asked[row], unseen[row])
        limits = {row: by_slot[named[names[row]].slot] for row in wanted.tolist()}
        if failed := [names[row] for row, pair in limits.items() if np.isnan(pair).any()]:
            warn(
                f"A profile limit could not be found for {listed(failed)}: the search left this optimum's valley. "
                "A posterior gives an interval, and so may a bootstrap or, with random effects, the exact --profile."
            )
        return limits

    def _limits(self, name: str, quantity: Quantity, link: str, is_asked: bool, is_unseen: bool) -> tuple[float, float]:
        function, own = self._on_link_scale(quantity, link), self._places.get(quantity.identity)
        is_spread = own is not None and self.binding.coordinates[own].role == SPREAD
        reads_effects = ((function(self.optimum.point)[1] != 0) & self.optimum.inner).any()
        exact = (is_asked or is_spread) and not reads_effects
        starts = ASKED_STARTS if is_asked else 0
        if exact and self.optimum.inner.any():
            starts = 0  # each step integrates the random effects out; the valleys already known are still followed

        profiler = self._profiler(exact)
        known = len(profiler.valleys)
        limits: tuple[float, float] = profiler.limits(name, function, link != "identity", own, starts)
        self._passed += [point for point, rise in profiler.visited if rise < RISE]
        if is_unseen or len(profiler.valleys) > known:
            self._unseen += [point for point, _ in profiler.visited]
        return limits

    def _on_link_scale(self, quantity: Quantity, link: str) -> Function:
        binding, idle = self.binding, self.binding.start[self.binding.active :]
        term = terms_of(binding, [quantity])[0]
        term = term if link == "identity" else term.apply(link)
        whole = Objective(binding.coordinates, binding.inputs, term, empty_plan())

        def function(point: Array) -> tuple[float, Array]:
            value, gradient = whole.value_and_gradient(np.concatenate([point, idle]))
            return value, gradient[: len(point)]

        return function
