"""Every parameter's value on the natural scale, by use, profile, year and class.

Parameters that are branches of one row take their shares in turn, each from the room that the earlier ones leave.
So the remainder is never negative, and since constant ones go first, they stay constant while others vary.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.graph.graph import Context, Graph, Row
from hmmcr.kernels.operations import ROUNDING, ZERO
from hmmcr.parameters.coordinates import INVERSES, Coordinate
from hmmcr.parameters.frame import Frame
from hmmcr.parameters.predictors import Predictor
from hmmcr.parameters.variables import CLASS, Variables, along
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array, Tape, Term


class Effects(NamedTuple):
    """Which departures from the fixed part a value includes."""

    random: bool = True
    strata: bool = True


class Sharing(NamedTuple):
    place: str
    taken: float
    """By branches that are plain numbers."""
    members: list[tuple[str, int]]
    """Each a parameter and one of its uses."""


class Parameters:
    def __init__(self, tape: Tape, graph: Graph, frame: Frame, groups: list[str]) -> None:
        self.tape, self.graph, self.frame = tape, graph, frame
        declared = graph.model.parameters
        # Strata with no spread would only repeat the same work.
        strata = {
            name: len(each.levels)
            for name, each in graph.model.strata.items()
            if not each.spread or declared[graph.tied_to(each.spread)].fixed != 0 or self._in_a_formula(name)
        }
        levels = np.indices(tuple(strata.values())).reshape(len(strata), int(np.prod([*strata.values()])))
        self.classes = dict(zip(strata, levels, strict=True))
        self.class_count = levels.shape[1]
        self.uses: dict[str, dict[Context, int]] = {name: {} for name in declared if not declared[name].same_as}
        for site in graph.sites:
            for name, use in graph.uses(site):
                self.uses[name].setdefault(use, len(self.uses[name]))
        self.predictors: Mapping[str, Predictor] = {
            name: Predictor(tape, Variables(graph, frame, self.classes, name, list(uses) or [(None, None)]), groups)
            for name, uses in self.uses.items()
        }
        self.sharing: dict[str, list[Sharing]] = defaultdict(list)
        for row in graph.rows:
            self._add_sharing(row)
        self._values: dict[tuple[str, Effects], Term] = {}

    def _in_a_formula(self, variable: str) -> bool:
        return any(variable in (parameter.formula or "") for parameter in self.graph.model.parameters.values())

    def _add_sharing(self, row: Row) -> None:
        members, taken = [], 0.0
        for site in row.branches.values():
            kind, name, _ = site.expression
            if kind == "number":
                taken += name
            elif kind in ("name", "index") and name in self.uses and self.predictors[name].link == "logit":
                members.append((name, self.uses[name][self.graph.context(site.expression, site)]))
        if row.remainder is not None and len(members) + (taken > 0) > 1:
            for name in {name for name, _ in members}:
                self.sharing[name].append(Sharing(row.place, taken, members))

    def at(self, name: str, use: Context, effects: Effects) -> Term:
        """(profile, year, class) for one use."""
        return _of_use(self.values(name, effects), self.uses[name].get(use, 0))

    def values(self, name: str, effects: Effects) -> Term:
        if (name, effects) not in self._values:
            predictor, departure = self.predictors[name], self._departure(name, effects)
            if name in self.sharing and not self._wholly_fixed(name, departure):
                uses = range(len(self.uses[name]) if self._varies_by_use(name, departure) else 1)
                values = self.tape.stack([self._share(name, use, len(uses) > 1, effects) for use in uses], axis=0)
            else:
                free = _inverse(predictor.link, predictor.linear + departure)
                values = self.tape.where(predictor.free, free, self._moved(predictor, predictor.fixed, departure, 1))
            self._values[name, effects] = values.squeezed()
        return self._values[name, effects]

    def _departure(self, name: str, effects: Effects) -> Term:
        """From the fixed part, on the link scale."""
        predictor, total = self.predictors[name], self.tape.zeros(1, 1, 1, 1)
        if effects.random:
            for effect in predictor.random.values():
                total += self.tape.where(predictor.free | predictor.fixed_centre, effect.spread * effect.effects, 0)
        for stratum, levels in self.classes.items() if effects.strata else ():
            strata = self.graph.model.strata[stratum]
            if strata.spread and name in map(self.graph.tied_to, strata.shifts):
                offsets = along(CLASS, np.linspace(-1, 1, len(strata.levels))[levels])
                total += self.values(self.graph.tied_to(strata.spread), effects) * offsets
        return total

    def _moved(self, predictor: Predictor, fixed: Array, departure: Term, room: Term | float) -> Term:
        """Fixed values, moved by any departure."""
        values = self.tape.constant(np.nan_to_num(fixed))
        if not departure.slots.any():
            return values
        linked = values / room if predictor.link == "identity" else (values / room).apply(predictor.link)
        moved = room * _inverse(predictor.link, linked + departure)
        certain = np.isinf(linked.known)
        return self.tape.where((departure.slots == ZERO) | certain, values, moved)

    def _wholly_fixed(self, name: str, departure: Term) -> bool:
        return not self.predictors[name].free.any() and not departure.slots.any()

    def _varies_by_use(self, name: str, departure: Term) -> bool:
        predictor = self.predictors[name]
        twice = any(sum(member == name for member, _ in row.members) > 1 for row in self.sharing[name])
        return twice or max(len(predictor.cells), len(predictor.fixed), len(departure.slots)) > 1

    def _turn(self, name: str) -> tuple[int, ...]:
        return int(np.prod(self._shape(name))), -len(self.sharing[name]), list(self.predictors).index(name)

    def _share(self, name: str, use: int, by_use: bool, effects: Effects) -> Term:
        predictor, departure, tape = self.predictors[name], self._departure(name, effects), self.tape
        linear, free = predictor.linear + departure, predictor.free
        rows = [row for row in self.sharing[name] if (name, use) in row.members or not by_use]
        rooms = [self._room(name, use, row, effects) for row in rows] or [tape.one]
        room = rooms[0]
        for other in rooms[1:]:
            room = tape.where(room.slots == other.slots, room, room.apply("min", room, other))
        rivals = [other for row in rows[:1] for member, other in row.members if member == name]
        if len(rivals) > 1:
            odds = tape.where(free, linear.apply("exp"), 0)
            share = _of_use(odds, use) / (1 + tape.stack([_of_use(odds, other) for other in rivals]).sum(-1))
        else:
            share = _of_use(linear, use).apply("logistic")
        fixed = self._moved(predictor, predictor.fixed[min(use, len(free) - 1)], _of_use(departure, use), room)
        return tape.where(free[min(use, len(free) - 1)], room * share, fixed)

    def _room(self, name: str, use: int, row: Sharing, effects: Effects) -> Term:
        """What a row leaves for a parameter, after earlier parameters and every fixed value."""
        room = self.tape.one
        for member, other in row.members:
            if self.goes_before(member, name):
                room -= _of_use(self.values(member, effects), other)
        return room - self._reserved(name, use, row)

    def goes_before(self, member: str, name: str) -> bool:
        """Whether `member` takes its share of a row first, so that `name` moves with it."""
        is_settled = self._wholly_fixed(member, self._departure(member, Effects()))
        return self._turn(member) < self._turn(name) and not is_settled

    def _reserved(self, name: str, use: int, row: Sharing) -> Array:
        """(profile, year, class): what the fixed values of a row take. A steady parameter leaves the most of that."""
        reserved = np.full((1, 1, 1), row.taken)
        for member, other in row.members:
            fixed = self.predictors[member].fixed
            if not self.goes_before(member, name) and (member != name or (other != use and len(fixed) > 1)):
                reserved = reserved + np.nan_to_num(fixed[min(other, len(fixed) - 1)])
        if reserved.max() > 1 + ROUNDING:
            raise HmmcrError(f"{row.place}: the fixed branches sum to {reserved.max():.6g}, which is more than one.")
        steady = tuple(axis for axis, size in enumerate(self._shape(name)[1:]) if size == 1)
        return reserved.max(axis=steady, keepdims=True).clip(max=1)

    def _shape(self, name: str) -> tuple[int, ...]:
        """The axes along which a parameter varies of its own accord."""
        predictor = self.predictors[name]
        return np.broadcast(predictor.cells, predictor.fixed, self._departure(name, Effects()).slots).shape

    def settle(self, roots: Term) -> tuple[Mapping[int, Coordinate], Mapping[int, Coordinate]]:
        """Define the fixed effects. Give, by slot, the coordinates that the roots depend on and then the idle ones."""
        needed = self.tape.depths(roots) >= 0
        for predictor in self.predictors.values():
            predictor.settle(needed[predictor.by_cell.slots])
        needed = self.tape.depths(roots) >= 0
        every = {
            slot: coordinate for predictor in self.predictors.values() for coordinate, slot in predictor.coordinates
        }
        return tuple({slot: every[slot] for slot in every if needed[slot] == used} for used in (True, False))  # type: ignore[return-value]


def _of_use(values: Term, use: int) -> Term:
    return values[min(use, len(values.slots) - 1)]


def _inverse(link: str, linear: Term) -> Term:
    return linear.apply(INVERSES[link]) if link in INVERSES else linear
