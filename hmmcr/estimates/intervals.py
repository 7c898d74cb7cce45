"""Estimates with standard errors and 95% intervals, or the reason that there are none."""

from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hmmcr.estimates.lookup import Lookup
from hmmcr.estimates.profile_limits import ProfileLimits
from hmmcr.estimates.quantities import PARAMETER, Quantity, reported_quantities, terms_of
from hmmcr.inference.estimability import INVOLVED, confounded_sets, depends_on
from hmmcr.inference.local_search import EDGE
from hmmcr.inference.multistart import Optimum, Z
from hmmcr.inference.profiles import ADRIFT, FAR
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.coordinates import RANDOM_EFFECT, from_link, to_link
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.terms import Array, Term

FIXED, BOUNDARY, CONFOUNDED, NO_INFORMATION = "fixed", "boundary", "confounded", "no information"
STEP = 1e-5  # of the differences that give a quantity's gradient
LONG_STEP = 0.01  # outwards from a boundary, where only a long step shows through rounding
FELT = 1e-7  # a curvature that is more than rounding
AT_BOUNDARY = 15.0  # on the link scale: within 3e-7, which no catalogue could tell from the boundary itself
HARMLESS = 0.01  # of a standard error for each unit along a flat direction: less than a table shows
SHORT_SERIES = 8  # values of one parameter; in a longer series, too many lie near 0 or 1 to profile them all
WEAK = 3.0  # a standard error on the link scale, at which the usual interval runs from almost 0 to almost 1


class IntervalTable(NamedTuple):
    estimate: Array
    se: Array
    lower: Array
    upper: Array
    note: Array


class Linearised(NamedTuple):
    values: Array
    links: Array
    linked: Array
    """The values on their link scales."""
    jacobian: Array
    """Of those, in the coordinates."""

    @property
    def slopes(self) -> Array:
        """Of each value, in its link."""
        values = self.values
        return np.select([self.links == "logit", self.links == "log"], [values * (1 - values), values], 1.0)


class Uncertainty:
    """An optimum spread over all of a binding's coordinates. Idle random effects keep their prior."""

    def __init__(self, binding: Binding, optimum: Optimum, profiler: Callable[[bool], Any] | None = None) -> None:
        """`profiler` makes a `Profiler`, exact or not, where the binding's own objective is not the whole one."""
        self.binding, self.optimum = binding, optimum
        self.profiles = ProfileLimits(binding, optimum, profiler)
        idle = np.arange(len(binding.coordinates)) >= binding.active
        self._random = random = np.array([each.role == RANDOM_EFFECT for each in binding.coordinates], bool)

        def padded(values: Array) -> Array:
            return np.concatenate([values, np.zeros((idle.sum(), *values.shape[1:]), values.dtype)])

        self.point = np.where(idle, binding.start, padded(optimum.point))
        self.root = np.hstack([padded(optimum.root), np.eye(len(idle))[:, idle & random]])
        self.flat, self.edge = padded(optimum.flat), padded(optimum.edge)
        self._links = np.array([each.link for each in binding.coordinates], str)
        is_far = (self._links != "identity") & (abs(self.point) > FAR) & ~idle
        self._outwards = np.sign(self.point) * (self.edge | is_far)
        self.uninformed = padded(optimum.uninformed) | (idle & ~random)

    @cached_property
    def lookup(self) -> Lookup:
        with collecting_warnings():  # the fit has given them
            return Lookup(self.binding, reported_quantities(self.binding, self.binding.counts_population))

    @cached_property
    def _escape(self) -> Array:
        """The way to the boundary. Other coordinates may follow, as a slope does when its curve becomes a step."""
        on_a_ridge = ~self.edge & (np.linalg.norm(self.flat, axis=1) > INVOLVED)
        active, outwards = self.binding.active, self._outwards * ~on_a_ridge
        if not outwards.any():
            return outwards
        around = self.point + LONG_STEP * np.outer([1, -1], outwards)
        ahead, behind = self.binding.objective.values_and_gradients(around[:, :active])[1]
        pull = (ahead - behind) / (2 * LONG_STEP)
        return outwards - self.root @ (np.where(abs(pull) > FELT, pull, 0) @ self.root[:active])

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Points from the normal approximation on the link scale."""
        return self.moved(self.steps(count, rng))

    def steps(self, count: int, rng: np.random.Generator) -> Array:
        return rng.normal(size=(count, self.root.shape[1])) @ self.root.T

    def moved(self, steps: Array) -> Array:
        """The point after steps on the link scale.

        A survival of 0.999 has a huge error there only because the link is so steep. Such a value takes its step on
        the natural scale, as far as its boundary.
        """
        points = self.point + steps
        is_weak = np.linalg.norm(self.root, axis=1) > WEAK
        for k in np.flatnonzero(is_weak & (self._links != "identity")):
            link = self._links[k]
            value = from_link(link, self.point[k])
            slope = value * (1 - value) if link == "logit" else value
            highest = from_link(link, EDGE) if link == "logit" else np.inf
            points[:, k] = to_link(link, np.clip(value + slope * steps[:, k], np.exp(-EDGE), highest))
        return points

    def linearised(self, quantities: list[Quantity]) -> Linearised:
        terms, links = terms_of(self.binding, quantities), np.array([each.link for each in quantities], str)
        values = self.binding.function(terms)(self.point)
        links = np.where((values < 0) | ((links == "logit") & (values > 1)), "identity", links)
        linked = Term(terms.tape, terms.slots.copy())
        for link in ("log", "logit"):
            linked.slots[links == link] = terms[links == link].apply(link).slots
        steps = np.diag(np.where(self._outwards != 0, LONG_STEP, STEP))
        around = self.binding.function(linked)(np.vstack([self.point, self.point + steps, self.point - steps]))
        with np.errstate(invalid="ignore"):
            jacobian = (around[1 : len(steps) + 1] - around[len(steps) + 1 :]).T / (2 * np.diag(steps))
        return Linearised(values, links, around[0], np.nan_to_num(jacobian, nan=0.0, posinf=0.0, neginf=0.0))

    def predicted(self, quantities: list[Quantity], may_profile: bool) -> IntervalTable:
        """For values that are not rows of the estimates. What is asked for here changes no later answer."""
        afresh = Uncertainty(self.binding, self.optimum)
        named = {each.identity.spelt_out(): each for each in quantities}
        table = afresh.table(named, boundaries=may_profile, is_whole=False)[0]
        position = {name: row for row, name in enumerate(named)}
        rows = [position[each.identity.spelt_out()] for each in quantities]
        return IntervalTable(*(column[rows] for column in table))

    def table(
        self, named: dict[str, Quantity], profile: Collection[str] = (), boundaries: bool = True, is_whole: bool = True
    ) -> tuple[IntervalTable, list[list[str]]]:
        """The table, and the sets of confounded parameters.

        Quantities named in `profile` get profile intervals. With `boundaries`, so do parameters whose usual intervals
        are doubtful. `is_whole` says that the table has all the values of each of its parameters.
        """
        names, quantities = list(named), list(named.values())
        linear = self.linearised(quantities)
        values, links, linked, jacobian = linear
        spread = np.linalg.norm(jacobian @ self.root, axis=1)
        notes = self._notes(quantities, linear)
        table = IntervalTable(values.copy(), linear.slopes * spread, linked - Z * spread, linked + Z * spread, notes)
        for link in ("log", "logit"):
            for column in (table.lower, table.upper):
                column[links == link] = from_link(link, column[links == link])
        for column in (table.se, table.lower, table.upper):
            column[notes != ""] = np.nan

        is_parameter = np.array([each.kind == PARAMETER for each in quantities], bool)
        asked = np.isin(names, list(profile)) & np.isin(notes, ["", BOUNDARY])
        doubtful = escapes = np.zeros(len(names), bool)
        # Where the Laplace approximation has broken down, a profile of it means nothing and can take many minutes.
        is_broken = self.optimum.inner.any() and not self.optimum.converged
        if boundaries and is_parameter.any() and not is_broken:
            is_plain = is_parameter & (notes == "") & ~jacobian[:, self._random].any(axis=1)
            is_few = is_plain & is_whole & (_series_lengths(quantities, is_plain) <= SHORT_SERIES)
            if is_whole:
                self.profiles.look_for_ridges([quantities[row] for row in np.flatnonzero(is_few)])
            lowest, highest = self._range_at(quantities, self.profiles.valleys)
            escapes = is_few & (links != "identity") & ((lowest < table.lower) | (highest > table.upper))
            doubtful = escapes | (is_parameter & self._doubtful(quantities, linear, notes, is_plain, is_few))
        for row, limits in self.profiles.of_rows(named, links, asked, doubtful, escapes | (notes == BOUNDARY)).items():
            table.lower[row], table.upper[row] = from_link(links[row], np.array(limits))

        self._widen(quantities, table, ~(asked | doubtful), self.profiles.supported)
        self._widen(quantities, table, asked | doubtful, self.profiles.strictly_supported)
        self._show_limits(quantities, linear, table, is_parameter)
        rows = np.flatnonzero(is_parameter & (notes == CONFOUNDED))
        return table, confounded_sets([names[row] for row in rows], jacobian[rows], self.flat)

    def _show_limits(
        self, quantities: list[Quantity], linear: Linearised, table: IntervalTable, is_parameter: Array
    ) -> None:
        """Print a value on a boundary as the boundary, and one with no information as missing."""
        values, notes, links, linked = table.estimate, table.note, linear.links, linear.linked
        at_limit = (notes == BOUNDARY) & (links != "identity") & (abs(linked) > AT_BOUNDARY)
        values[at_limit & (linked < 0)] = 0
        values[at_limit & (linked > 0) & (links == "logit")] = 1
        table.lower[(links == "logit") & (table.lower < np.exp(-EDGE))] = 0
        values[notes == NO_INFORMATION] = np.nan

        # A coefficient is linear in the coordinates. A derived quantity may instead be closing on a finite limit.
        outward = linear.jacobian @ self._escape
        runs_off = (notes == BOUNDARY) & (links == "identity") & (is_parameter | (abs(outward) > INVOLVED))
        values[runs_off] = np.copysign(np.inf, outward[runs_off])

        # A formula still gives such a value, so it keeps its figures.
        notes[np.array([each.is_beyond_data for each in quantities], bool) & (notes == "")] = NO_INFORMATION

    def _range_at(self, quantities: list[Quantity], points: list[Array]) -> tuple[Array, Array]:
        """The lowest and the highest value of each, over points of the objective."""
        values = np.zeros((0, len(quantities)))
        if points and quantities:
            whole = [np.concatenate([point, self.point[len(point) :]]) for point in points]
            values = self.binding.function(terms_of(self.binding, quantities))(whole)
        return np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)

    def _widen(self, quantities: list[Quantity], table: IntervalTable, among: Array, points: list[Array]) -> None:
        """Make intervals hold the values at points that are known to be within the 95% limits."""
        rows = np.flatnonzero(among)
        lowest, highest = self._range_at([quantities[row] for row in rows], points)
        table.lower[rows] = np.minimum(table.lower[rows], lowest)
        table.upper[rows] = np.maximum(table.upper[rows], highest)

    def _doubtful(
        self, quantities: list[Quantity], linear: Linearised, notes: Array, is_plain: Array, is_few: Array
    ) -> Array:
        """Where the likelihood is nothing like its parabola: on or near a boundary, or with a huge error."""
        values, links, linked, jacobian = linear
        spread = np.linalg.norm(jacobian @ self.root, axis=1)
        within_two_errors = (links == "logit") & (spread * np.maximum(values, 1 - values) > 0.5)  # of 0 or 1
        doubtful = (notes == BOUNDARY) | (is_plain & (spread > WEAK)) | (is_few & within_two_errors)

        coordinates = {each.identity for each in self.binding.objective.coordinates}
        is_coordinate = np.array([each.identity in coordinates for each in quantities], bool)
        is_adrift = is_coordinate & (notes == "") & (spread > ADRIFT * (1 + abs(linked)))
        return np.where(links == "identity", is_adrift, doubtful)

    def _notes(self, quantities: list[Quantity], linear: Linearised) -> Array:
        """What the coordinates' own standing, from `estimability`, means for each quantity."""
        _, links, linked, jacobian = linear
        is_constant, has_no_value = terms_of(self.binding, quantities).is_constant, np.isnan(linked)
        is_extreme = np.where(links == "logit", abs(linked), np.where(links == "log", -linked, 0)) > AT_BOUNDARY

        drift = jacobian @ self.flat
        matters = np.linalg.norm(drift, axis=1) > HARMLESS * np.linalg.norm(jacobian @ self.root, axis=1)
        is_coefficient = np.array([each.kind == PARAMETER and ":" in each.identity.name for each in quantities], bool)
        is_collinear = has_no_value & is_coefficient

        on_edge = {each.identity for each, edge in zip(self.binding.coordinates, self.edge, strict=True) if edge}
        is_on_edge = np.array([each.identity in on_edge for each in quantities], bool)
        outward = jacobian @ self._escape[:, None]
        held_there = abs(outward[:, 0]) > np.linalg.norm(jacobian, axis=1) / 2  # however small its slope has become

        first_that_holds = [
            # A value at its limit is on the boundary, however loosely the coordinates that put it there are held.
            (is_extreme & ~is_constant, BOUNDARY),
            ((depends_on(jacobian, drift) & matters) | is_collinear, CONFOUNDED),
            (is_constant & ~has_no_value, FIXED),
            (depends_on(jacobian, jacobian[:, self.uninformed]) | has_no_value, NO_INFORMATION),
            (depends_on(jacobian, outward) | held_there | is_on_edge, BOUNDARY),
        ]
        conditions, notes = zip(*first_that_holds, strict=True)
        return np.select(conditions, notes, "").astype(object)


def _series_lengths(quantities: list[Quantity], counted: Array) -> Array:
    """For each quantity, how many of the counted ones belong to its parameter."""
    owners = np.unique([each.identity.name for each in quantities], return_inverse=True)[1]
    return np.bincount(owners, counted)[owners]
