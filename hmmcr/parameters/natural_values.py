"""Every parameter's value on the natural scale, by use, profile, year and class.

Parameters that are branches of one row take their shares in turn, each from the room that the earlier ones leave.
So the remainder is never negative, and since constant ones go first, they stay constant while others vary.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.graph.formulas import ANIMAL, parse_formula
from hmmcr.graph.graph import Graph, Row
from hmmcr.kernels.operations import ROUNDING, ZERO
from hmmcr.parameters.animal_effects import MOST_EFFECTS, Grid, grid_for
from hmmcr.parameters.coordinates import INVERSES, Coordinate
from hmmcr.parameters.frame import Frame
from hmmcr.parameters.moments import Moment, Moments
from hmmcr.parameters.predictors import Predictor
from hmmcr.parameters.variables import CLASS, ONE_CELL, Use, Variables, along
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed
from hmmcr.tape.terms import Array, Tape, Term


class Effects(NamedTuple):
    """Which departures from the fixed part a value includes."""

    random: bool = True
    strata: bool = True


class Sharing(NamedTuple):
    """A row of probabilities whose branches must leave something for its remainder."""

    place: str
    taken: float
    """By branches that are plain numbers."""
    members: list[tuple[str, int]]
    """Each a parameter and one of its uses."""


class Parameters:
    """All the parameters of a model. A tied parameter has no predictor: its uses are its partner's."""

    def __init__(self, tape: Tape, graph: Graph, frame: Frame, groups: list[str]) -> None:
        self.tape = tape
        self.graph = graph
        self.frame = frame

        strata = {name: len(each.levels) for name, each in graph.model.strata.items() if self._matters(name)}
        with_effects = with_animal_effects(graph)
        grid = grid_for(with_effects, frame.fineness)
        self.grid_points = len(grid.weights)
        """A class is one level of each stratum and one point of the grid, which varies fastest."""
        self.class_count = math.prod(strata.values()) * self.grid_points
        limits.check(graph.place("parameters"), "hidden states", self.class_count * len(graph.stages), limits.STATES)
        *levels, point = np.indices((*strata.values(), self.grid_points)).reshape(-1, self.class_count)
        self.classes = dict(zip(strata, levels, strict=True))
        """For each stratum, its level in each class."""
        self.grid = Grid(grid.weights[point], {name: z[point] for name, z in grid.z.items()})
        """The same for the grid of (1|id)."""

        self.uses = _uses_of(graph, frame.moments)
        self.predictors: Mapping[str, Predictor] = {name: self._predictor(name, groups) for name in self.uses}
        self.sharing: dict[str, list[Sharing]] = defaultdict(list)
        for row in graph.rows:
            for moment in frame.moments.at(row.branches.values()):
                self._add_sharing(row, moment)
        self._values: dict[tuple[str, Effects], Term] = {}

    def _matters(self, stratum: str) -> bool:
        """A stratum whose spread is fixed at zero would only repeat the same work, unless a formula reads it."""
        declared = self.graph.model.parameters
        spread = self.graph.model.strata[stratum].spread
        if not spread or declared[self.graph.tied_to(spread)].fixed != 0:
            return True
        return any(stratum in (parameter.formula or "") for parameter in declared.values())

    def _predictor(self, name: str, groups: list[str]) -> Predictor:
        # A parameter that only derived quantities read has one use, at no stage.
        uses = list(self.uses[name]) or [((None, None), Moment())]
        variables = Variables(self.graph, self.frame, self.classes, name, uses)
        return Predictor(self.tape, variables, groups, self.grid.z.get(name))

    def _add_sharing(self, row: Row, moment: Moment) -> None:
        members = []
        taken = 0.0
        for site in row.branches.values():
            branch = site.expression
            is_a_parameter = branch.kind in ("name", "index") and branch.value in self.uses
            if branch.kind == "number":
                taken += branch.value
            elif is_a_parameter and self.predictors[branch.value].link == "logit":
                use = self.uses[branch.value][self.graph.context(branch, site), moment]
                members.append((branch.value, use))

        # One probability by itself cannot overdraw its row.
        can_overdraw = len(members) > 1 or taken > 0
        if row.remainder is not None and can_overdraw:
            for name in {name for name, _ in members}:
                self.sharing[name].append(Sharing(row.place, taken, members))

    def at(self, name: str, use: Use, effects: Effects) -> Term:
        """(profile, year, class) for one use."""
        return _of_use(self.values(name, effects), self.uses[name].get(use, 0))

    def values(self, name: str, effects: Effects) -> Term:
        """(use, profile, year, class), with length one along each axis where the parameter does not vary."""
        if (name, effects) not in self._values:
            self._values[name, effects] = self._recorded(name, effects).squeezed()
        return self._values[name, effects]

    def _recorded(self, name: str, effects: Effects) -> Term:
        predictor = self.predictors[name]
        departure = self._departure(name, effects)
        if name in self.sharing and not self._wholly_fixed(name, departure):
            uses = len(self.uses[name]) if self._varies_by_use(name, departure) else 1
            shares = [self._share(name, use, uses > 1, effects) for use in range(uses)]
            return self.tape.stack(shares, axis=0)
        estimated = _inverse(predictor.link, predictor.linear + departure)
        fixed = self._moved(predictor, predictor.fixed, departure, room=1)
        return self.tape.where(predictor.free, estimated, fixed)

    def _departure(self, name: str, effects: Effects) -> Term:
        """From the fixed part, on the link scale."""
        predictor = self.predictors[name]
        total = self.tape.zeros(*ONE_CELL)
        for term, effect in predictor.random.items():
            # An animal's own effect is one of her hidden classes, as a stratum is.
            is_included = effects.strata if term == ANIMAL else effects.random
            if is_included:
                total += self.tape.where(predictor.free | predictor.fixed_centre, effect.spread * effect.effects, 0)
        if effects.strata:
            for stratum, levels in self.classes.items():
                strata = self.graph.model.strata[stratum]
                if strata.spread and name in map(self.graph.tied_to, strata.shifts):
                    # The levels lie evenly from one spread below to one above.
                    offsets = np.linspace(-1, 1, len(strata.levels))[levels]
                    total += self.values(self.graph.tied_to(strata.spread), effects) * along(CLASS, offsets)
        return total

    def _moved(self, predictor: Predictor, fixed: Array, departure: Term, room: Term | float) -> Term:
        """Fixed values, moved on the link scale by any departure. A certainty, such as 0 or 1, stays one."""
        values = self.tape.constant(np.nan_to_num(fixed))
        if not departure.slots.any():
            return values
        linked = values / room
        if predictor.link != "identity":
            linked = linked.apply(predictor.link)
        moved = room * _inverse(predictor.link, linked + departure)
        is_certain = np.isinf(linked.known)
        return self.tape.where((departure.slots == ZERO) | is_certain, values, moved)

    def _wholly_fixed(self, name: str, departure: Term) -> bool:
        return not self.predictors[name].free.any() and not departure.slots.any()

    def _varies_by_use(self, name: str, departure: Term) -> bool:
        for row in self.sharing[name]:
            if len(_uses_in(row, name)) > 1:
                return True
        predictor = self.predictors[name]
        return max(len(predictor.cells), len(predictor.fixed), len(departure.slots)) > 1

    def turn(self, name: str) -> tuple[int, ...]:
        """The order in which shares are taken: by fewest values, then by most rows, then as declared."""
        value_count = math.prod(self._shape(name))
        return value_count, -len(self.sharing[name]), list(self.predictors).index(name)

    def _share(self, name: str, use: int, by_use: bool, effects: Effects) -> Term:
        """(profile, year, class): one use's part of the room in its rows."""
        tape = self.tape
        predictor = self.predictors[name]
        departure = self._departure(name, effects)
        linear = predictor.linear + departure
        rows = [row for row in self.sharing[name] if (name, use) in row.members or not by_use]
        room = self._least_room(name, use, rows, effects)

        rivals = _uses_in(rows[0], name) if rows else []
        if len(rivals) > 1:
            # Several branches of one row are this parameter: a multinomial logit, against the remainder.
            odds = tape.where(predictor.free, linear.apply("exp"), 0)
            total_odds = tape.stack([_of_use(odds, rival) for rival in rivals]).sum(-1)
            share = _of_use(odds, use) / (1 + total_odds)
        else:
            share = _of_use(linear, use).apply("logistic")

        position = min(use, len(predictor.free) - 1)
        fixed = self._moved(predictor, predictor.fixed[position], _of_use(departure, use), room)
        return tape.where(predictor.free[position], room * share, fixed)

    def _least_room(self, name: str, use: int, rows: list[Sharing], effects: Effects) -> Term:
        """A value that stands in several rows must fit in each."""
        rooms = [self._room(name, use, row, effects) for row in rows]
        least = rooms[0] if rooms else self.tape.one
        for room in rooms[1:]:
            least = self.tape.where(least.slots == room.slots, least, least.apply("min", least, room))
        return least

    def _room(self, name: str, use: int, row: Sharing, effects: Effects) -> Term:
        """What a row leaves for a parameter, after earlier parameters and every fixed value."""
        room = self.tape.one
        for member, member_use in row.members:
            if self.goes_before(member, name):
                room -= _of_use(self.values(member, effects), member_use)
        return room - self._reserved(name, use, row)

    def goes_before(self, member: str, name: str) -> bool:
        """Whether `member` takes its share of a row first, so that `name` moves with it."""
        is_settled = self._wholly_fixed(member, self._departure(member, Effects()))
        return self.turn(member) < self.turn(name) and not is_settled

    def _reserved(self, name: str, use: int, row: Sharing) -> Array:
        """(profile, year, class): what the fixed values of a row take. A steady parameter leaves the most of that."""
        reserved = np.full((1, 1, 1), row.taken)
        for member, member_use in row.members:
            fixed = self.predictors[member].fixed
            is_this_value = member == name and (member_use == use or len(fixed) == 1)
            if not self.goes_before(member, name) and not is_this_value:
                reserved = reserved + np.nan_to_num(fixed[min(member_use, len(fixed) - 1)])
        if reserved.max() > 1 + ROUNDING:
            raise HmmcrError(f"{row.place}: the fixed branches sum to {reserved.max():.6g}, which is more than one.")

        _, *sizes = self._shape(name)
        steady_axes = tuple(axis for axis, size in enumerate(sizes) if size == 1)
        return reserved.max(axis=steady_axes, keepdims=True).clip(max=1)

    def _shape(self, name: str) -> tuple[int, ...]:
        """The axes along which a parameter varies of its own accord."""
        predictor = self.predictors[name]
        return np.broadcast(predictor.cells, predictor.fixed, self._departure(name, Effects()).slots).shape

    def settle(self, roots: Term) -> tuple[Mapping[int, Coordinate], Mapping[int, Coordinate]]:
        """Define the fixed effects. Give, by slot, the coordinates that the roots depend on and then the idle ones."""
        is_read = self.tape.depths(roots) >= 0
        for predictor in self.predictors.values():
            predictor.settle(is_read[predictor.by_cell.slots])

        # The placeholders now lead on to coordinates, so look again.
        is_read = self.tape.depths(roots) >= 0
        active = {}
        idle = {}
        for predictor in self.predictors.values():
            for coordinate, slot in predictor.coordinates:
                if is_read[slot]:
                    active[slot] = coordinate
                else:
                    idle[slot] = coordinate
        return active, idle


def with_animal_effects(graph: Graph) -> list[str]:
    """The parameters whose formulas have (1|id)."""
    names = []
    for name, parameter in graph.model.parameters.items():
        if not parameter.same_as and ANIMAL in parse_formula(parameter.formula or "1", f"the formula of {name}").random:
            names.append(name)
    if len(names) > MOST_EFFECTS:
        raise HmmcrError(
            f"{graph.model.name}: (1|{ANIMAL}) is in the formulas of {listed(names)}. Each one multiplies the work by "
            f"twenty or more, so at most {MOST_EFFECTS} can have it."
        )
    return names


def _uses_of(graph: Graph, moments: Moments) -> dict[str, dict[Use, int]]:
    """For each parameter that is not tied to another, the places that read it, numbered."""
    uses: dict[str, dict[Use, int]] = {}
    for name, parameter in graph.model.parameters.items():
        if not parameter.same_as:
            uses[name] = {}
    for site in graph.sites:
        for name, context in graph.uses(site):
            for moment in moments.at([site]):
                uses[name].setdefault((context, moment), len(uses[name]))
    return uses


def _uses_in(row: Sharing, name: str) -> list[int]:
    return [use for member, use in row.members if member == name]


def _of_use(values: Term, use: int) -> Term:
    """Values that are the same for every use are held once."""
    return values[min(use, len(values.slots) - 1)]


def _inverse(link: str, linear: Term) -> Term:
    return linear.apply(INVERSES[link]) if link in INVERSES else linear
