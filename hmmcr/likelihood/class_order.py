"""One naming for hidden classes, which the likelihood alone cannot tell apart."""

from typing import NamedTuple

import numpy as np

from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.coordinates import from_link
from hmmcr.parameters.predictors import Predictor
from hmmcr.parameters.variables import CLASS, picked
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Array, Term

Order = tuple[int, ...]
"""A renaming of a stratum's levels: level j takes what level order[j] had."""
NewSlots = dict[int, int]
"""For the slot of each coordinate that a renaming changes, the slot of its new value."""


class _Ranking(NamedTuple):
    """The parameter by which a stratum's levels are put in order."""

    link: str
    values_at: Program
    """From points to link-scale values (points, cells, levels)."""


class ClassOrder:
    """Renames the levels of each stratum so that the first has the lowest value, and the last the highest.

    The value is the mean of the first parameter whose formula has the stratum, taking those of sighting first. Fixed
    values and priors can tell classes apart, so a caller must check that the renamed point fits as well.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._parameters = dynamics.parameters
        self._strata = dynamics.graph.model.strata
        self._renamings: dict[tuple[str, Order], Program] = {}
        self._rankings: dict[str, _Ranking] = {}
        for stratum in self._parameters.classes:
            varying = self._varying_with(stratum)
            if not varying or self._strata[stratum].spread:
                continue
            of_sighting = [predictor for predictor in varying if predictor.name in dynamics.graph.sighting_parameters]
            ranked_by = of_sighting[0] if of_sighting else varying[0]
            self._rankings[stratum] = _Ranking(ranked_by.link, dynamics.function(self._by_level(ranked_by, stratum)))

    def __call__(self, points: Array) -> Array:
        """The points (points, every coordinate), each with its classes in order."""
        points = points.copy()
        for stratum, ranking in self._rankings.items():
            values = from_link(ranking.link, ranking.values_at(points))  # (points, cells, levels)
            orders = np.argsort(values.sum(axis=1), axis=1, kind="stable")  # (points, levels)
            for order in np.unique(orders, axis=0):
                is_in_order = (np.diff(order) > 0).all()
                if not is_in_order:
                    rows = (orders == order).all(axis=1)
                    renamed = self._renaming(stratum, tuple(order.tolist()))
                    points[rows] = renamed(points[rows])
        return points

    def _varying_with(self, stratum: str) -> list[Predictor]:
        """The estimated parameters whose formulas have the stratum as a fixed effect."""
        estimated = [predictor for predictor in self._parameters.predictors.values() if predictor.design is not None]
        return [predictor for predictor in estimated if stratum in predictor.formula.fixed_variables]

    def _by_level(self, predictor: Predictor, stratum: str) -> Term:
        """(cells, levels): link-scale values, where the data use every level."""
        levels = len(self._strata[stratum].levels)
        classes = np.argsort(self._parameters.classes[stratum], kind="stable")  # level by level
        cells = predictor.cells[..., classes].reshape(-1, levels, len(classes) // levels)  # (rest, level, its classes)
        cells = np.unique(cells.swapaxes(1, 2).reshape(-1, levels), axis=0)
        is_used = predictor.used[cells].all(axis=1)
        return predictor.by_cell[cells[is_used]]

    def _renaming(self, stratum: str, order: Order) -> Program:
        """From a point to the one with the levels renamed."""
        if (stratum, order) not in self._renamings:
            new_slots = self._renamed_values(stratum, order)
            new_slots |= self._renamed_effects(stratum, order)
            new_slots |= self._renamed_shares(stratum, order)
            slots = [new_slots.get(slot, slot) for slot in self._dynamics.inputs.slots.tolist()]
            renamed = Term(self._dynamics.tape, np.array(slots, np.int32))
            self._renamings[stratum, order] = self._dynamics.function(renamed)
        return self._renamings[stratum, order]

    def _renamed_values(self, stratum: str, order: Order) -> NewSlots:
        """Each class takes the fixed effects of the class whose level it inherits."""
        old_levels = dict(self._parameters.classes)  # by stratum, (classes,)
        old_levels[stratum] = np.take(order, old_levels[stratum])
        level_counts = [levels.max() + 1 for levels in old_levels.values()]
        grid_points = self._parameters.grid_points
        point = np.arange(self._parameters.class_count) % grid_points  # that of any (1|id) stays as it is
        old_classes = np.ravel_multi_index([*old_levels.values(), point], [*level_counts, grid_points])
        new_slots: NewSlots = {}
        for predictor in self._varying_with(stratum):
            new_slots |= _at_pivots(predictor, predictor.linear.slots.take(old_classes, CLASS))
        return new_slots

    def _renamed_effects(self, stratum: str, order: Order) -> NewSlots:
        """A random effect that belongs to a level goes with it."""
        names = self._strata[stratum].levels
        old_name = {name: names[old] for name, old in zip(names, order, strict=True)}
        new_slots = {}
        for predictor in self._parameters.predictors.values():
            for effect in predictor.random.values():
                for identity, slot in effect.slots.items():
                    if stratum in identity.at:
                        old_identity = identity.with_levels({stratum: old_name[str(identity.at[stratum])]})
                        new_slots[slot] = effect.slots[old_identity]
        return new_slots

    def _renamed_shares(self, stratum: str, order: Order) -> NewSlots:
        """Each share's coordinate is its log-odds against the shares that are taken after it."""
        parameters, rates = self._parameters, self._dynamics.central
        row = self._dynamics.graph.shares[stratum]
        old_shares = rates.row(row)
        shares = {level: old_shares[order[level]] for level in old_shares}
        parameter_of = {}
        for level, site in row.branches.items():
            if site.expression.kind == "name":
                parameter_of[level] = site.expression.value

        new_slots: NewSlots = {}
        for level, name in parameter_of.items():
            if name not in parameters.predictors or parameters.predictors[name].design is None:
                continue
            earlier = [other for other, rival in parameter_of.items() if parameters.goes_before(rival, name)]
            later = [share for other, share in shares.items() if other != level and other not in earlier]
            log_odds = shares[level].apply("log") - rates.stacked(later).sum(-1).apply("log")
            new_slots |= _at_pivots(parameters.predictors[name], log_odds.slots[None])
        return new_slots


def _at_pivots(predictor: Predictor, slots: Array) -> NewSlots:
    """From a parameter's new link-scale values in every cell to those in the cells that are its coordinates."""
    at_pivots = picked(slots, predictor.cells.shape, predictor.pivot_positions)
    return dict(zip(predictor.inputs.slots.tolist(), at_pivots.tolist(), strict=True))
