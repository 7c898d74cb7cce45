"""Simulating animals one by one, from the graph alone."""

from typing import Any, NamedTuple

import numpy as np

from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array

NOBODY = -1
IMPOSSIBLE_AT_NUMBERS = (
    "a rate that depends on numbers is impossible at a number that was simulated. Write it so that it is possible at "
    "any number, as exp(-x) and 1 / (1 + x) are, or bound it with max."
)


class Chances(NamedTuple):
    """Terms, or their values at a point. Each is (profile, year, class, ...), as in `Rates`."""

    flow: Any
    keeps_mark: Any
    emission: Any
    births: Any
    apart: Any
    shares: Any
    arrivals: Any


def chances_of(dynamics: Dynamics, population: bool) -> Chances:
    """Only what a simulation reads: nobody moves after the last year, or is seen without a survey."""
    rates, tape, frame = dynamics.rates, dynamics.tape, dynamics.frame
    moving, seen = np.arange(len(frame.years)) < len(frame.years) - 1, frame.surveyed.copy()
    seen[seen.argmax()] &= population  # given first capture, nobody is looked for on the first occasion
    unseen = (np.arange(len(dynamics.graph.events)) == 0)[:, None]
    return Chances(
        tape.where(moving[:, None, None], rates.flow, 0),
        tape.where(moving[:, None, None], rates.keeps_mark, 1),
        tape.where(seen[:, None, None, None], rates.emission, unseen),
        rates.births if population else tape.zeros(1, 1, 1, 0),
        tape.where(seen[:, None, None], rates.apart, 1),
        rates.shares,
        dynamics.population.arrivals if population else tape.zeros(1, 1, 1, 1),
    )


def choose(weights: Array, rng: np.random.Generator, total: Array | float | None = None) -> Array:
    """For each row, a column drawn by weight; or the number of columns, with what `total` leaves over."""
    cumulative = np.ascontiguousarray(weights.T).cumsum(axis=0)  # rows are many and short, so this way is quicker
    if not np.isfinite(cumulative[-1]).all():
        raise HmmcrError("A rate that the simulation needs is not a number: a covariate may be missing for some year.")
    level = rng.random(len(weights)) * (cumulative[-1] if total is None else total)
    return (level >= cumulative).sum(axis=0)


def _exits_by_stage(sources: Array, stages: int) -> Array:
    """(stage, exit): each stage's edges, then at least one NOBODY, which stands for death."""
    exits = np.full((stages, np.bincount(sources, minlength=1).max() + 1), NOBODY)
    for stage in range(stages):
        edges = np.flatnonzero(sources == stage)
        exits[stage, : len(edges)] = edges
    return exits


class Herd:
    """The living animals, advanced a year at a time. Each has a number for life, and a mark once she is seen."""

    COLUMNS = ("number", "profile", "kind", "stage", "mark", "mother", "copy")

    def __init__(self, dynamics: Dynamics, chances: Chances, rng: np.random.Generator, copies: int = 1) -> None:
        """Several independent `copies` of a small population take little longer than one."""
        self.copies = copies
        self.graph, self.rates, self.chances, self.rng = dynamics.graph, dynamics.rates, chances, rng
        self.number, self.profile, self.kind, self.stage, self.mark, self.mother, self.copy = np.zeros((7, 0), int)
        self._exits = _exits_by_stage(self.rates.edges[0], len(self.graph.stages))
        self.born = 0
        """How many have ever lived. `kind` is the class, and `mother` the row of the mother in the year of birth."""

    def __len__(self) -> int:
        return len(self.number)

    def rate(self, rates: Array, year: int, rows: Any = slice(None), kind: Any = None) -> Array:
        """The rates of some animals' profiles and classes."""
        return rates[self._places(rates, year, rows, kind)]

    def _places(self, rates: Array, year: int, rows: Any = slice(None), kind: Any = None) -> tuple[Any, ...]:
        where = (self.profile[rows], year, self.kind[rows] if kind is None else kind)
        return tuple(np.minimum(index, size - 1) for index, size in zip(where, rates.shape, strict=False))

    def _of_own_stage(self, table: Array, year: int) -> Array:
        """From rates (profile, year, class, stage, ...) to each animal's own."""
        of_year = table[:, min(year, table.shape[1] - 1)]
        profile, _, kind = self._places(table, year)
        cells = (profile * of_year.shape[1] + kind) * of_year.shape[2] + self.stage
        return of_year.reshape(-1, *of_year.shape[3:]).take(cells, axis=0)

    def add(
        self, profile: Array, kind: Array, stage: Array, mark: Any = NOBODY, mother: Any = NOBODY, copy: Any = 0
    ) -> None:
        new = np.broadcast_arrays(self.born + np.arange(len(stage)), profile, kind, stage, mark, mother, copy)
        for name, values in zip(self.COLUMNS, new, strict=True):
            setattr(self, name, np.concatenate([getattr(self, name), values]))
        self.born += len(stage)
        limits.check("the simulation", "animals", self.born, limits.ANIMALS)

    def keep(self, rows: Array) -> None:
        for name in self.COLUMNS:
            setattr(self, name, getattr(self, name)[rows])

    def move(self, year: int) -> None:
        """From this year to the next."""
        chances, exits = self.chances, self._exits
        lost = self.rng.random(len(self)) >= self._of_own_stage(chances.keeps_mark, year)
        flow = chances.flow[:, [min(year, chances.flow.shape[1] - 1)]]
        flows = self._of_own_stage(np.where(exits != NOBODY, flow[..., exits], 0), 0)
        targets = np.append(self.rates.edges[1], NOBODY)[exits]
        self.stage = targets[self.stage, choose(flows, self.rng, 1.0).clip(max=exits.shape[1] - 1)]
        self.mark, self.mother = np.where(lost, NOBODY, self.mark), np.full(len(self), NOBODY)
        self.keep(self.stage != NOBODY)

    def arrive(self, year: int) -> None:
        """Immigrants and births; in the first year, the whole population."""
        expected, thinning = self.chances.arrivals[:, year], np.ones(self.chances.arrivals[:, 0, 0].shape)
        if not year and self.graph.births:
            # The first year's young are among its numbers already. As far as they can, they get real mothers.
            mothers, young = self.rates.birth_edges
            births = np.zeros_like(thinning)
            np.add.at(births.T, young, (expected[..., mothers] * self.chances.births[:, 0]).sum(axis=1).T)
            declared = expected.sum(axis=1)
            thinning = np.divide(declared, births, out=thinning, where=births > declared)
            expected = (
                expected * np.divide(declared - births, declared, out=0 * births, where=declared > births)[:, None]
            )
        if not expected.sum() <= limits.ANIMALS:
            raise HmmcrError(f"The simulation needs {expected.sum():.3g} animals; the limit is {limits.ANIMALS:,}.")
        arrivals = self.rng.poisson(expected, (self.copies, *expected.shape))
        if arrivals.any():
            copy, profile, kind, stage = np.unravel_index(
                np.repeat(np.arange(arrivals.size), arrivals.ravel()), arrivals.shape
            )
            self.add(profile, kind, stage, copy=copy)
        if self.graph.births:
            self._give_birth(year, thinning)

    def _give_birth(self, year: int, thinning: Array) -> None:
        mothers, young = self.rates.birth_edges
        rows = np.flatnonzero(np.isin(self.stage, mothers))
        each = self.rate(self.chances.births, year, rows) * (mothers == self.stage[rows, None])
        each = each * thinning[self.profile[rows]][:, young]
        # A mother has the whole part of her expected young for certain, and one more with the chance that is left.
        litters = np.floor(each.sum(axis=1).round(12) + self.rng.random(len(rows))).astype(int)
        limits.check("the simulation", "animals", int(litters.sum()), limits.ANIMALS)
        rows, each = rows.repeat(litters), each.repeat(litters, axis=0)
        kinds, stages = choose(self._shares(year, rows), self.rng), young[choose(each, self.rng)]
        self.add(self.profile[rows], kinds, stages, mother=rows, copy=self.copy[rows])

    def _shares(self, year: int, rows: Array) -> Array:
        kinds = range(self.chances.shares.shape[2])
        return np.stack([self.rate(self.chances.shares, year, rows, 0 * rows + kind) for kind in kinds], axis=1)

    def sight(self, year: int) -> Array:
        """Each animal's event."""
        weights = self._of_own_stage(self.chances.emission.swapaxes(3, 4), year)
        events = choose(weights, self.rng)
        if self.graph.model.pairs and (self.mother != NOBODY).any():
            self._sight_pairs(year, weights, events)
        return events

    def _sight_pairs(self, year: int, weights: Array, events: Array) -> None:
        """A pair that is together is seen together or not at all; one that is apart is seen as two animals.

        The young's class is drawn given what became of the pair, so each animal alone still follows the model.
        """
        pairs = self.graph.model.pairs
        assert pairs is not None
        as_mother, as_young = self.graph.events.index(pairs.mother), self.graph.events.index(pairs.young)
        young = np.flatnonzero(self.mother != NOBODY)
        mothers, index = self.mother[young], np.arange(len(young))
        apart = self.rate(self.chances.apart, year, mothers)[index, self.stage[mothers]]
        unseen_together = (1 - apart - weights[mothers, as_mother]).clip(0)
        outcome = choose(np.stack([weights[mothers, as_mother], unseen_together, apart], axis=1), self.rng)
        shares = self._shares(year, young)
        by_kind = [self.rate(self.chances.emission, year, young, 0 * young + kind) for kind in range(shares.shape[1])]
        own = np.stack([each[index, :, self.stage[young]] for each in by_kind], axis=1)
        seen_together = own[..., as_young]
        given = np.choose(outcome[:, None], [seen_together, (1 - apart[:, None] - seen_together).clip(0), 1])
        self.kind[young] = choose(shares * np.where(given.any(axis=1, keepdims=True), given, 1), self.rng)
        for rows, chances, event in (
            (mothers, weights[mothers], as_mother),
            (young, own[index, self.kind[young]], as_young),
        ):
            chances[:, event] = 0
            chances[:, 0] = (apart - chances[:, 1:].sum(axis=1)).clip(0)
            alone = choose(np.where(chances.any(axis=1, keepdims=True), chances, 1), self.rng)
            events[rows] = np.choose(outcome, [event, 0, alone])
