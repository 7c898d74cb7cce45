"""Estimates with standard errors and 95% intervals, or the reason that there are none.

A table is made in four steps:

1. Each quantity gets the usual (Wald) interval, symmetric on its link scale, or a note that says why it cannot.
2. Profile limits replace those that were asked for, and those of parameters whose usual interval is doubtful.
3. Every interval is widened to hold its values at the other points that the data are known to support.
4. A value on a boundary is shown as the boundary itself.
"""

from collections.abc import Callable, Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmcr.estimates.estimate_notes import AT_BOUNDARY, BOUNDARY, CONFOUNDED, FIXED, NO_INFORMATION, notes_for
from hmmcr.estimates.lookup import Lookup
from hmmcr.estimates.normal_approximation import WEAK, Linearised, NormalApproximation
from hmmcr.estimates.profile_limits import ProfileLimits, ProfileRequest
from hmmcr.estimates.quantities import PARAMETER, Quantity, reported_quantities, terms_of
from hmmcr.inference.estimability import INVOLVED, confounded_sets
from hmmcr.inference.local_search import EDGE
from hmmcr.inference.optimum import Optimum, Z
from hmmcr.inference.profiles import FindsLimits
from hmmcr.inference.valley_limit import ADRIFT
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.coordinates import from_link
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.terms import Array

__all__ = ["BOUNDARY", "CONFOUNDED", "FIXED", "NO_INFORMATION", "IntervalTable", "Uncertainty"]

SHORT_SERIES = 8  # values of one parameter; in a longer series, too many lie near 0 or 1 to profile them all


class IntervalTable(NamedTuple):
    """Columns with a row for each quantity, on the natural scale."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array
    note: Array


class _Doubts(NamedTuple):
    """Masks of the rows whose usual intervals will not do."""

    doubtful: Array
    escapes: Array
    """Those among them that lie outside their usual interval in another valley."""


class Uncertainty(NormalApproximation):
    """All that is known of the errors at an optimum: its normal approximation, and the profiles made so far.

    `profiler` makes a profiler, exact or not, where the binding's own objective is not the whole one.
    """

    def __init__(
        self, binding: Binding, optimum: Optimum, profiler: Callable[[bool], FindsLimits] | None = None
    ) -> None:
        super().__init__(binding, optimum)
        self.profiles = ProfileLimits(binding, optimum, profiler)

    @cached_property
    def lookup(self) -> Lookup:
        """Finds the reported quantities, and other values, by name."""
        with collecting_warnings():  # the fit has given them
            return Lookup(self.binding, reported_quantities(self.binding, self.binding.counts_population))

    def predicted(self, quantities: list[Quantity], may_profile: bool) -> IntervalTable:
        """For values that are not rows of the estimates. What is asked for here changes no later answer."""
        names = [quantity.identity.spelt_out() for quantity in quantities]
        distinct = dict(zip(names, quantities, strict=True))
        afresh = Uncertainty(self.binding, self.optimum)
        table, _ = afresh.table(distinct, boundaries=may_profile, is_whole=False)
        row_of = {name: row for row, name in enumerate(distinct)}
        rows = [row_of[name] for name in names]
        return IntervalTable(*(column[rows] for column in table))

    def table(
        self, named: dict[str, Quantity], profile: Collection[str] = (), boundaries: bool = True, is_whole: bool = True
    ) -> tuple[IntervalTable, list[list[str]]]:
        """The table, and the sets of confounded parameters.

        Quantities named in `profile` get profile intervals. With `boundaries`, so do parameters whose usual intervals
        are doubtful. `is_whole` says that the table has all the values of each of its parameters.
        """
        names = list(named)
        quantities = list(named.values())
        linear = self.linearised(quantities)
        table = self._usual_intervals(linear, notes_for(self, quantities, linear))
        is_parameter = _are_parameters(quantities)

        is_asked = np.isin(names, list(profile)) & np.isin(table.note, ["", BOUNDARY])
        # Where the Laplace approximation has broken down, a profile of it means nothing and can take many minutes.
        is_broken = self.optimum.inner.any() and not self.optimum.converged
        if boundaries and is_parameter.any() and not is_broken:
            doubts = self._doubts(quantities, linear, table, is_whole)
        else:
            doubts = _Doubts(doubtful=np.zeros(len(names), bool), escapes=np.zeros(len(names), bool))

        is_profiled = is_asked | doubts.doubtful
        is_beyond_curvature = doubts.escapes | (table.note == BOUNDARY)
        rows = np.flatnonzero(is_profiled)
        requests = [
            ProfileRequest(names[row], quantities[row], linear.links[row], is_asked[row], is_beyond_curvature[row])
            for row in rows
        ]
        for row, limits in zip(rows, self.profiles.limits_for(requests), strict=True):
            table.lower[row], table.upper[row] = from_link(linear.links[row], np.array(limits))

        self._widen(quantities, table, ~is_profiled, self.profiles.supported)
        self._widen(quantities, table, is_profiled, self.profiles.strictly_supported)
        self._show_boundaries(linear, table, is_parameter)
        _show_lack_of_information(quantities, table)

        confounded = np.flatnonzero(is_parameter & (table.note == CONFOUNDED))
        return table, confounded_sets([names[row] for row in confounded], linear.jacobian[confounded], self.flat)

    def _usual_intervals(self, linear: Linearised, notes: Array) -> IntervalTable:
        """Delta-method errors and Wald limits, which are missing wherever there is a note."""
        errors = self.link_errors(linear)
        se = linear.slopes * errors
        lower = _from_links(linear.links, linear.linked - Z * errors)
        upper = _from_links(linear.links, linear.linked + Z * errors)
        for column in (se, lower, upper):
            column[notes != ""] = np.nan
        return IntervalTable(estimate=linear.values.copy(), se=se, lower=lower, upper=upper, note=notes)

    def _doubts(self, quantities: list[Quantity], linear: Linearised, usual: IntervalTable, is_whole: bool) -> _Doubts:
        """The parameters whose likelihood is nothing like its parabola. Other valleys are looked for first."""
        is_parameter = _are_parameters(quantities)
        has_link = linear.links != "identity"
        has_no_note = usual.note == ""
        errors = self.link_errors(linear)
        is_plain = is_parameter & has_no_note & ~linear.jacobian[:, self.is_random].any(axis=1)
        is_one_of_few = is_plain & is_whole & (_series_lengths(quantities, is_plain) <= SHORT_SERIES)

        self.profiles.look_for_valleys([quantities[row] for row in np.flatnonzero(is_one_of_few)])
        lowest, highest = self._range_at(quantities, self.profiles.valleys)
        escapes = is_one_of_few & has_link & ((lowest < usual.lower) | (highest > usual.upper))

        # A probability's error is v (1 - v) times its error on the link scale, and its distance from 0 or 1 is the
        # lesser of v and 1 - v. So this is the error as a share of that distance.
        relative_errors = errors * np.maximum(linear.values, 1 - linear.values)
        is_within_two_errors = is_one_of_few & (linear.links == "logit") & (relative_errors > 1 / 2)
        is_near_boundary = (usual.note == BOUNDARY) | (is_plain & (errors > WEAK)) | is_within_two_errors

        # A value with no link can be in any units, so only an error that dwarfs the value itself tells against it.
        coordinates = {coordinate.identity for coordinate in self.binding.objective.coordinates}
        is_coordinate = np.array([quantity.identity in coordinates for quantity in quantities], bool)
        is_adrift = is_coordinate & has_no_note & (errors > ADRIFT * (1 + abs(linear.linked)))

        doubtful = escapes | (is_parameter & np.where(has_link, is_near_boundary, is_adrift))
        return _Doubts(doubtful, escapes)

    def _range_at(self, quantities: list[Quantity], points: list[Array]) -> tuple[Array, Array]:
        """The lowest and the highest value of each, over points that have only the active coordinates."""
        values = np.zeros((0, len(quantities)))  # (points, quantities)
        if points and quantities:
            with_idle = [np.concatenate([point, self.point[len(point) :]]) for point in points]
            values = self.binding.function(terms_of(self.binding, quantities))(with_idle)
        return np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)

    def _widen(self, quantities: list[Quantity], table: IntervalTable, among: Array, points: list[Array]) -> None:
        """Make intervals hold the values at points that are known to be within the 95% limits."""
        rows = np.flatnonzero(among)
        lowest, highest = self._range_at([quantities[row] for row in rows], points)
        table.lower[rows] = np.minimum(table.lower[rows], lowest)
        table.upper[rows] = np.maximum(table.upper[rows], highest)

    def _show_boundaries(self, linear: Linearised, table: IntervalTable, is_parameter: Array) -> None:
        """Give a value on a boundary as exactly 0, 1 or infinity, and not as the point where the search stopped."""
        is_on_boundary = table.note == BOUNDARY
        has_link = linear.links != "identity"
        is_probability = linear.links == "logit"
        table.estimate[is_on_boundary & has_link & (linear.linked < -AT_BOUNDARY)] = 0
        table.estimate[is_on_boundary & is_probability & (linear.linked > AT_BOUNDARY)] = 1
        table.lower[is_probability & (table.lower < np.exp(-EDGE))] = 0

        # A coefficient is linear in the coordinates. A derived quantity may instead be closing on a finite limit.
        outward_slopes = linear.jacobian @ self.way_out
        runs_off = is_on_boundary & ~has_link & (is_parameter | (abs(outward_slopes) > INVOLVED))
        table.estimate[runs_off] = np.copysign(np.inf, outward_slopes[runs_off])


def _show_lack_of_information(quantities: list[Quantity], table: IntervalTable) -> None:
    """Blank each value with no information. One that a formula still gives gets the note, but keeps its figures."""
    table.estimate[table.note == NO_INFORMATION] = np.nan
    is_beyond_data = np.array([quantity.is_beyond_data for quantity in quantities], bool)
    table.note[is_beyond_data & (table.note == "")] = NO_INFORMATION


def _are_parameters(quantities: list[Quantity]) -> Array:
    return np.array([quantity.kind == PARAMETER for quantity in quantities], bool)


def _from_links(links: Array, linked: Array) -> Array:
    """Values on the natural scale, each from its own link scale."""
    values = linked.copy()
    for link in ("log", "logit"):
        values[links == link] = from_link(link, linked[links == link])
    return values


def _series_lengths(quantities: list[Quantity], counted: Array) -> Array:
    """For each quantity, how many of the counted ones belong to its parameter."""
    _, parameter_of = np.unique([quantity.identity.name for quantity in quantities], return_inverse=True)
    return np.bincount(parameter_of, weights=counted)[parameter_of]
