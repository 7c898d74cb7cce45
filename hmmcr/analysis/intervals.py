"""Estimates with standard errors and 95% intervals, or the reason that there are none."""

from collections import Counter
from collections.abc import Callable, Collection
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hmmcr.analysis.quantities import PARAMETER, Quantity
from hmmcr.inference.curvature import INVOLVED, confounded_sets, depends_on
from hmmcr.inference.minimum import EDGE
from hmmcr.inference.optimum import Optimum, Z
from hmmcr.inference.profiles import ADRIFT, FAR, Profiler
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.coordinates import RANDOM_EFFECT, SPREAD, from_link
from hmmcr.likelihood.objective import Objective
from hmmcr.likelihood.segments import empty_plan
from hmmcr.likelihood.terms import Array, Term
from hmmcr.support.errors import listed, unknown, warn
from hmmcr.support.progress import tracked

FIXED, BOUNDARY, CONFOUNDED, NO_INFORMATION = "fixed", "boundary", "confounded", "no information"
STEP = 1e-5
AT_BOUNDARY = 15.0  # on the link scale
HARMLESS = 0.01  # of a standard error, for each unit along a flat direction
LONG_STEP, FELT = 0.01, 1e-7  # outwards from a boundary; and a curvature that is more than rounding
SHORT_SERIES = 8
WEAK = 3.0  # a standard error on the link scale


class Table(NamedTuple):
    estimate: Array
    se: Array
    lower: Array
    upper: Array
    note: Array


class Uncertainty:
    """An optimum spread over all of a binding's coordinates. Idle random effects keep their prior."""

    def __init__(self, binding: Binding, optimum: Optimum, profiler: Callable[[bool], Any] | None = None) -> None:
        """`profiler` makes a `Profiler`, exact or not, where the binding's own objective is not the whole one."""
        self._new_profiler = profiler or partial(Profiler, binding.objective, optimum)
        self.binding, self.optimum = binding, optimum
        self._profilers: dict[bool, Profiler] = {}
        self._off_boundary: list[Array] = []
        idle = np.arange(len(binding.coordinates)) >= binding.active
        self._random = random = np.array([each.role == RANDOM_EFFECT for each in binding.coordinates], bool)

        def padded(values: Array) -> Array:
            return np.concatenate([values, np.zeros((idle.sum(), *values.shape[1:]), values.dtype)])

        self.point = np.where(idle, binding.start, padded(optimum.point))
        self.root = np.hstack([padded(optimum.root), np.eye(len(idle))[:, idle & random]])
        self.flat, self.edge = padded(optimum.flat), padded(optimum.edge)
        linked = np.array([each.link != "identity" for each in binding.coordinates], bool)
        self._outwards = np.sign(self.point) * (self.edge | (linked & (abs(self.point) > FAR) & ~idle))
        self.uninformed = padded(optimum.uninformed) | (idle & ~random)

    @property
    def better_points(self) -> list[Array]:
        """Where a profile came upon a lower objective than the optimum's."""
        return [point for profiler in self._profilers.values() for point in getattr(profiler, "better_points", ())]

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
        return self.point + rng.normal(size=(count, self.root.shape[1])) @ self.root.T

    def linearised(self, quantities: list[Quantity]) -> tuple[Array, Array, Array, Array]:
        """Each one's value, link, value on the link scale, and gradient on that scale."""
        tape = self.binding.tape
        terms, links = (
            Term(tape, np.array([each.slot for each in quantities], np.int32)),
            np.array([each.link for each in quantities], str),
        )
        values = self.binding.function(terms)(self.point)
        links = np.where((values < 0) | ((links == "logit") & (values > 1)), "identity", links)
        linked = Term(tape, terms.slots.copy())
        for link in ("log", "logit"):
            linked.slots[links == link] = terms[links == link].apply(link).slots
        # On a boundary only a long step shows through rounding.
        steps = np.diag(np.where(self._outwards != 0, LONG_STEP, STEP))
        around = self.binding.function(linked)(np.vstack([self.point, self.point + steps, self.point - steps]))
        with np.errstate(invalid="ignore"):
            jacobian = (around[1 : len(steps) + 1] - around[len(steps) + 1 :]).T / (2 * np.diag(steps))
        return values, links, around[0], np.nan_to_num(jacobian, nan=0.0, posinf=0.0, neginf=0.0)

    def table(
        self, named: dict[str, Quantity], profile: Collection[str] = (), boundaries: bool = True
    ) -> tuple[Table, list[list[str]]]:
        """The table, and the sets of confounded parameters. Quantities named in `profile` get profile intervals."""
        names, quantities = list(named), list(named.values())
        values, links, linked, jacobian = self.linearised(quantities)
        spread = np.linalg.norm(jacobian @ self.root, axis=1)
        slope = np.select([links == "logit", links == "log"], [values * (1 - values), values], 1.0)
        table = Table(
            values,
            slope * spread,
            linked - Z * spread,
            linked + Z * spread,
            self._notes(named, links, linked, jacobian),
        )
        for column in table[1:4]:
            column[table.note != ""] = np.nan
        is_parameter = np.array([each.kind == PARAMETER for each in quantities], bool)
        for name in profile:
            if name not in named:
                raise unknown("profile", "estimate", name, names)
        wanted = np.isin(names, list(profile)) & np.isin(table.note, ["", BOUNDARY])
        doubtful = self._doubtful(names, links, table, linked, spread, jacobian)
        self._profile(named, links, table, wanted, boundaries & is_parameter & doubtful)
        for link in ("log", "logit"):
            for column in table[2:4]:
                column[links == link] = from_link(link, column[links == link])
        self._widen(quantities, table, np.flatnonzero((table.note == "") & ~wanted), self._off_boundary)
        self._widen(quantities, table, np.arange(len(names)), list(self.optimum.rivals))
        limit = (table.note == BOUNDARY) & (links != "identity") & (abs(linked) > AT_BOUNDARY)
        values[limit & (linked < 0)], values[limit & (linked > 0) & (links == "logit")] = 0, 1
        table.lower[(links == "logit") & (table.lower < np.exp(-EDGE))] = 0
        values[table.note == NO_INFORMATION] = np.nan
        # A coefficient is linear in the coordinates. A derived quantity may instead be closing on a finite limit.
        outward = jacobian @ self._escape
        runs_off = (table.note == BOUNDARY) & (links == "identity") & (is_parameter | (abs(outward) > INVOLVED))
        values[runs_off] = np.copysign(np.inf, outward[runs_off])
        rows = np.flatnonzero(is_parameter & (table.note == CONFOUNDED))
        return table, confounded_sets([names[row] for row in rows], jacobian[rows], self.flat)

    def _with_idle(self, point: Array) -> Array:
        """A point of the objective, over all the binding's coordinates."""
        return np.concatenate([point, self.point[len(point) :]])

    def _widen(self, quantities: list[Quantity], table: Table, rows: Array, points: list[Array]) -> None:
        """Make intervals hold the values at points that are within the 95% limits, but that curvature cannot see."""
        if points and len(rows):
            terms = Term(self.binding.tape, np.array([quantities[row].slot for row in rows], np.int32))
            values = self.binding.function(terms)(list(map(self._with_idle, points)))
            table.lower[rows] = np.minimum(table.lower[rows], np.fmin.reduce(values, initial=np.inf))
            table.upper[rows] = np.maximum(table.upper[rows], np.fmax.reduce(values, initial=-np.inf))

    def _doubtful(
        self, names: list[str], links: Array, table: Table, linked: Array, spread: Array, jacobian: Array
    ) -> Array:
        """Where the likelihood is nothing like its parabola: on or near a boundary, or with a huge error."""
        plain = (table.note == "") & ~jacobian[:, self._random].any(axis=1)
        # In a long series, a probability within two errors of 0 or 1 is too common to profile.
        owners = np.array([name.partition("[")[0] for name in names], str)
        short = Counter(owners[plain].tolist())
        near = (links == "logit") & (spread * np.maximum(table.estimate, 1 - table.estimate) > 0.5)
        near &= np.array([short[owner] <= SHORT_SERIES for owner in owners.tolist()], bool)
        doubtful = (table.note == BOUNDARY) | (plain & ((spread > WEAK) | near))
        unbounded = np.isin(names, self.binding.objective.names) & (spread > ADRIFT * (1 + abs(linked)))
        return np.where(links == "identity", unbounded & (table.note == ""), doubtful)

    def _notes(self, named: dict[str, Quantity], links: Array, linked: Array, jacobian: Array) -> Array:
        constant = Term(self.binding.tape, np.array([each.slot for each in named.values()], np.int32))
        # A coefficient that is collinear with others has no value.
        is_parameter = np.array([each.kind == PARAMETER and each.link == "identity" for each in named.values()], bool)
        at_edge = {each.name for each, edge in zip(self.binding.coordinates, self.edge, strict=True) if edge}
        extreme = np.where(links == "logit", abs(linked), np.where(links == "log", -linked, 0)) > AT_BOUNDARY
        drift = jacobian @ self.flat
        matters = np.linalg.norm(drift, axis=1) > HARMLESS * np.linalg.norm(jacobian @ self.root, axis=1)
        outward = jacobian @ self._escape[:, None]
        held_there = abs(outward[:, 0]) > np.linalg.norm(jacobian, axis=1) / 2  # however small its slope has become
        reasons = {
            CONFOUNDED: (depends_on(jacobian, drift) & matters) | (np.isnan(linked) & is_parameter),
            FIXED: constant.is_constant & ~np.isnan(linked),
            NO_INFORMATION: depends_on(jacobian, jacobian[:, self.uninformed]) | np.isnan(linked),
            BOUNDARY: depends_on(jacobian, outward) | held_there | np.isin(list(named), list(at_edge)),
        }
        # A value at its limit is on the boundary, however loosely the coordinates that put it there are held.
        order = [(extreme & ~constant.is_constant, BOUNDARY), *((where, note) for note, where in reasons.items())]
        return np.select([where for where, _ in order], [note for _, note in order], "").astype(object)

    def _profile(self, named: dict[str, Quantity], links: Array, table: Table, asked: Array, doubtful: Array) -> None:
        wanted = asked | doubtful
        binding, names, failed = self.binding, list(named), []
        active = binding.coordinates[: binding.active]
        positions = {each.name: k for k, each in enumerate(active)}
        done: dict[int, tuple[float, float]] = {}
        for row in tracked(np.flatnonzero(wanted), "Profiling", int(wanted.sum())):
            name, slot = names[row], named[names[row]].slot
            if slot not in done:
                term = Term(binding.tape, np.array(slot, np.int32))
                term = term if links[row] == "identity" else term.apply(links[row])
                whole = Objective(binding.coordinates, binding.inputs, term, empty_plan())

                def quantity(point: Array, whole: Objective = whole) -> tuple[float, Array]:
                    value, gradient = whole.value_and_gradient(self._with_idle(point))
                    return value, gradient[: len(point)]

                own = positions.get(name)
                depends = quantity(self.optimum.point)[1] != 0
                is_spread = own is not None and active[own].role == SPREAD
                exact = not (depends & self.optimum.inner).any() and bool(asked[row] or is_spread)
                if exact not in self._profilers:
                    self._profilers[exact] = self._new_profiler(exact)
                done[slot] = self._profilers[exact].limits(name, quantity, links[row] != "identity", own)
                if table.note[row] == BOUNDARY:
                    self._off_boundary += self._profilers[exact].visited
            table.lower[row], table.upper[row] = done[slot]
            failed += [name] * bool(np.isnan(done[slot]).any())
        if failed:
            warn(
                f"A profile limit could not be found for {listed(failed)}: the search left this optimum's valley. "
                "A posterior gives an interval, and so may a bootstrap or, with random effects, the exact --profile."
            )
