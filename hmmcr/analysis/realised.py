"""Realised numbers: the animals that really were alive, given the catalogue, as against the expected ones."""

from copy import copy
from types import SimpleNamespace
from typing import Any

import numpy as np

from hmmcr.analysis.quantities import abundance_terms, derived_terms, needs_population
from hmmcr.kernels import paths
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.program import Program
from hmmcr.likelihood.terms import Array, Term
from hmmcr.support.errors import collecting_warnings

CELLS_AT_ONCE = 2_000_000
MOST_EXPECTED = 1e15  # whole numbers hold no more; only a wild draw comes near


def batches(draws: int, cells: int) -> list[slice]:
    """Runs of draws that fit in memory together, when each takes so many cells."""
    size = max(1, CELLS_AT_ONCE // cells)
    return [slice(first, min(first + size, draws)) for first in range(0, draws, size)]


def poisson(expected: Array, rng: np.random.Generator) -> Array:
    return rng.poisson(expected.clip(0, MOST_EXPECTED))


def scattered(counts: Array, chances: Array, origins: Array, goals: Array, rng: np.random.Generator) -> Array:
    """Where counts (..., stages) go when each animal takes at most one of her edges, by chances (..., edges)."""
    arrived = np.zeros_like(counts)
    for origin in np.unique(origins):
        edges, left, room = np.flatnonzero(origins == origin), counts[..., origin], np.ones(counts.shape[:-1])
        for edge in edges:
            taken = rng.binomial(left, ratio(chances[..., edge], room).clip(0, 1))
            arrived[..., goals[edge]] += taken
            left, room = left - taken, room - chances[..., edge]
    return arrived


def ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


class Census:
    """Draws of the numbers alive, with the animals' lives independent as they are in the likelihood.

    A catalogued animal's path is sampled from her first sighting on. Those who die unseen, or are unseen at the end,
    are Poisson. Both are then traced back through the never-seen numbers to where they entered. Losing a mark ends one
    such life and begins another, so nobody is counted twice.
    """

    def __init__(self, binding: Binding) -> None:
        population, catalogue = binding.population, binding.catalogue
        self.binding, self.shape = binding, population.shape
        self._never_seen, self._missed, self._flow = (
            binding.function(population.full(term))
            for term in (population.never_seen, population.missed, binding.rates.flow)
        )
        self._animals = binding.animals.take(np.arange(len(catalogue.ids)).repeat(catalogue.counts))
        self._animals.facts[~catalogue.removed.repeat(catalogue.counts), paths.LAST] = binding.frame.last

    def __call__(self, points: Array, rng: np.random.Generator) -> Array:
        """(points, profile, year, class, stage)."""
        source, target = self.binding.rates.edges
        never_seen, flow = self._never_seen(points), self._flow(points)
        unseen = never_seen * self._missed(points)
        dying = 1 - flow @ (source[:, None] == np.arange(self.shape[3]))
        dying[:, :, -1] = 1
        sightings = np.array([self._catalogued(point, rng) for point in points])
        unmarked = sightings[:, 0] + poisson(unseen * dying, rng)
        for year in range(self.shape[1] - 1, 0, -1):
            came = ratio(
                unseen[:, :, year - 1][..., source] * flow[:, :, year - 1], never_seen[:, :, year][..., target]
            )
            unmarked[:, :, year - 1] += scattered(unmarked[:, :, year], came, target, source, rng)
        return unmarked + sightings[:, 1]

    def _catalogued(self, point: Array, rng: np.random.Generator) -> Array:
        """The numbers in the year of their first sighting, and in later years."""
        (events, facts, _), years, living = self._animals, self.shape[1], self.binding.chain.gone
        traced = np.full((len(events), 1, years), -1, np.int32)
        paths.trace_paths(tuple(self.binding.chain_at(point)), events, facts, False, rng.random(traced.shape), traced)
        states, year = traced[:, 0], np.arange(years)
        later = year > facts[:, [paths.FIRST]]
        cells = ((later * self.shape[0] + facts[:, [paths.PROFILE]]) * years + year) * living + states
        counts = np.bincount(cells[(states >= 0) & (states < living)], minlength=2 * int(np.prod(self.shape)))
        return counts.reshape(2, *self.shape)


def apportioned(binding: Binding, points: Array, alive: Array, rng: np.random.Generator) -> Array:
    """Numbers (points, year, stage) shared at random among profiles and classes, by their expected numbers."""
    expected = binding.function(binding.population.numbers)(points).transpose(0, 2, 4, 1, 3)
    weights = expected.reshape(*alive.shape, -1)
    shared = rng.multinomial(alive, ratio(weights, weights.sum(axis=-1, keepdims=True)))
    return shared.reshape(expected.shape).transpose(0, 3, 1, 4, 2)


class Tally:
    """Every series of abundance, and each derived number that reads one, from given numbers of animals."""

    def __init__(self, dynamics: Dynamics, inputs: Term) -> None:
        """`inputs` are all else that the dynamics' rates read."""
        tape, frame, shape = dynamics.tape, dynamics.frame, dynamics.population.shape
        numbers = tape.inputs(int(np.prod(shape)))
        counted: Any = copy(dynamics)
        counted.population = SimpleNamespace(numbers=numbers.reshape(*shape))
        with collecting_warnings():  # the fit has given them
            derived = derived_terms(counted, True)
        series = abundance_terms(counted, derived)
        single = {
            name: term for name, term in derived.items() if not term.shape and needs_population(counted.graph, name)
        }
        self.series, self.single = list(series), list(single)
        outputs = tape.joined([*single.values(), *(term[frame.first :] for term in series.values())])
        self._program = Program(tape.joined([inputs, numbers]), outputs)

    def __call__(self, inputs: Array, numbers: Array) -> tuple[Array, Array]:
        """(draws, series, years from the catalogue's first) and (draws, single numbers)."""
        values = self._program(np.hstack([inputs, numbers.reshape(len(inputs), -1)]))
        return values[:, len(self.single) :].reshape(len(inputs), len(self.series), -1), values[:, : len(self.single)]
