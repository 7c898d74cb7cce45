"""One naming for hidden classes, which the likelihood alone cannot tell apart."""

import numpy as np

from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.coordinates import from_link
from hmmcr.parameters.predictors import Predictor
from hmmcr.parameters.variables import CLASS, picked
from hmmcr.tape.program import Program
from hmmcr.tape.terms import Array, Term


class ClassOrder:
    """Renames the levels of each stratum so that the first has the lowest value, and the last the highest.

    The value is the mean of the first parameter whose formula has the stratum, taking those of sighting first. Fixed
    values and priors can tell classes apart, so a caller must check that the renamed point fits as well.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._parameters = dynamics, dynamics.parameters
        self._renamings: dict[tuple[str, tuple[int, ...]], Program] = {}
        self._deciders: dict[str, tuple[str, Program]] = {}
        for stratum in self._parameters.classes:
            varying = self._varying_with(stratum)
            if varying and not dynamics.graph.model.strata[stratum].spread:
                first = min(varying, key=lambda predictor: predictor.name not in dynamics.graph.sighting_parameters)
                self._deciders[stratum] = first.link, dynamics.function(self._by_level(first, stratum))

    def __call__(self, points: Array) -> Array:
        """(points, every coordinate)."""
        points = points.copy()
        for stratum, (link, by_level) in self._deciders.items():
            orders = np.argsort(from_link(link, by_level(points)).sum(axis=1), axis=1, kind="stable")
            for order in np.unique(orders, axis=0):
                if (np.diff(order) < 0).any():
                    rows = (orders == order).all(axis=1)
                    points[rows] = self._renaming(stratum, tuple(order.tolist()))(points[rows])
        return points

    def _varying_with(self, stratum: str) -> list[Predictor]:
        predictors = self._parameters.predictors.values()
        return [each for each in predictors if each.design is not None and stratum in each.formula.fixed_variables]

    def _by_level(self, predictor: Predictor, stratum: str) -> Term:
        """(cells, levels): link-scale values, where the data use every level."""
        classes = np.argsort(self._parameters.classes[stratum], kind="stable")
        levels = len(self._dynamics.graph.model.strata[stratum].levels)
        cells = predictor.cells[..., classes].reshape(-1, levels, len(classes) // levels)
        cells = np.unique(cells.swapaxes(1, 2).reshape(-1, levels), axis=0)
        return predictor.by_cell[cells[predictor.used[cells].all(axis=1)]]

    def _renaming(self, stratum: str, order: tuple[int, ...]) -> Program:
        """From a point to the one at which level j has what level order[j] had."""
        if (stratum, order) not in self._renamings:
            sources = self._values(stratum, order) | self._effects(stratum, order) | self._shares(stratum, order)
            slots = [sources.get(slot, slot) for slot in self._dynamics.inputs.slots.tolist()]
            renamed = Term(self._dynamics.tape, np.array(slots, np.int32))
            self._renamings[stratum, order] = self._dynamics.function(renamed)
        return self._renamings[stratum, order]

    def _values(self, stratum: str, order: tuple[int, ...]) -> dict[int, int]:
        """For the slot of each coordinate that changes, the slot of its new value."""
        classes = self._parameters.classes
        levels = [np.take(order, each) if name == stratum else each for name, each in classes.items()]
        source = np.ravel_multi_index(levels, [each.max() + 1 for each in levels])
        sources: dict[int, int] = {}
        for predictor in self._varying_with(stratum):
            sources |= _at_pivots(predictor, predictor.linear.slots.take(source, CLASS))
        return sources

    def _effects(self, stratum: str, order: tuple[int, ...]) -> dict[int, int]:
        names = self._dynamics.graph.model.strata[stratum].levels
        sources = {}
        for predictor in self._parameters.predictors.values():
            for effect in predictor.random.values():
                for identity, slot in effect.slots.items():
                    if stratum in identity.at:
                        earlier = names[order[names.index(str(identity.at[stratum]))]]
                        sources[slot] = effect.slots[identity.with_levels({stratum: earlier})]
        return sources

    def _shares(self, stratum: str, order: tuple[int, ...]) -> dict[int, int]:
        """Each share's coordinate is its log-odds against the shares that are taken after it."""
        row, parameters = self._dynamics.graph.shares[stratum], self._parameters
        before = self._dynamics.central.row(row)
        owners = {
            level: site.expression.value for level, site in row.branches.items() if site.expression.kind == "name"
        }
        sources: dict[int, int] = {}
        for level, name in owners.items():
            if name not in parameters.predictors or parameters.predictors[name].design is None:
                continue
            earlier = [
                other for other, owner in owners.items() if other == level or parameters.goes_before(owner, name)
            ]
            later = [before[order[other]] for other in before if other not in earlier]
            log_odds = before[order[level]].apply("log") - self._dynamics.central.stacked(later).sum(-1).apply("log")
            sources |= _at_pivots(parameters.predictors[name], log_odds.slots[None])
        return sources


def _at_pivots(predictor: Predictor, slots: Array) -> dict[int, int]:
    chosen = picked(slots, predictor.cells.shape, predictor.pivot_positions)
    return dict(zip(predictor.inputs.slots.tolist(), chosen.tolist(), strict=True))
