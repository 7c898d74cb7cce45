"""Counting the animals that really were alive, given the catalogue."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.kernels import paths
from hmmcr.likelihood.animals import Animals
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.chain import state_masks
from hmmcr.simulation.random_counts import Counts, poisson, scattered
from hmmcr.support.arithmetic import batches, ratio
from hmmcr.tape.terms import Array


class Followed(NamedTuple):
    """A catalogue's animals, each followed to the last year unless she was lost on capture."""

    animals: Animals
    counts: Array


def followed(binding: Binding, animals: Animals, catalogue: Catalogue) -> Followed:
    facts = animals.facts.copy()
    facts[~catalogue.removed, paths.LAST] = binding.frame.last
    return Followed(animals._replace(facts=facts), catalogue.counts)


class _Unmarked(NamedTuple):
    never_seen: Any
    missed: Any
    flow: Any
    entries: Any


class Census:
    """The numbers alive given a catalogue, with the animals' lives independent as they are in the likelihood.

    A catalogued animal's path is followed from her first sighting on. Those who die unseen, or are unseen at the end,
    are Poisson. Both are then traced back through the never-seen numbers to where they entered. Losing a mark ends one
    such life and begins another, so nobody is counted twice.
    """

    def __init__(self, binding: Binding) -> None:
        population = binding.population
        self.binding, self.shape = binding, population.shape
        terms = (population.never_seen, population.missed, binding.rates.flow, population.entries)
        self._unmarked_at = binding.functions(_Unmarked(*map(population.full, terms)))
        self.observed = followed(binding, binding.animals, binding.catalogue)

    def __call__(self, points: Array, rng: np.random.Generator) -> Array:
        """Draws of the numbers alive: (points, profile, year, class, stage)."""
        return self.draws(points, rng).alive

    def draws(self, points: Array, rng: np.random.Generator) -> Counts:
        """One for each point."""
        animals = self.observed.animals.take(np.arange(len(self.observed.counts)).repeat(self.observed.counts))
        catalogued = np.array([self._sampled(animals, point, rng) for point in points])
        return self._with_unmarked(points, catalogued, rng)

    def mean(self, point: Array, catalogue: Followed) -> Counts:
        """The expected value of the draws at one point, with a first axis of length one."""
        catalogued = np.zeros((2, *self.shape))
        for smoothed, facts, counts in self.smoothed(point, catalogue):
            first = smoothed[np.arange(len(facts)), facts[:, paths.FIRST]] * counts[:, None]
            np.add.at(
                catalogued[0], (facts[:, paths.PROFILE], facts[:, paths.FIRST]), first.reshape(-1, *self.shape[2:])
            )
            weights = (facts[:, paths.PROFILE] == np.arange(self.shape[0])[:, None]) * counts
            catalogued[1] += (weights @ smoothed.reshape(len(facts), -1)).reshape(self.shape)
        catalogued[1] -= catalogued[0]
        return self._with_unmarked(point[None], catalogued[None], None)

    def smoothed(self, point: Array, catalogue: Followed) -> Iterator[tuple[Array, Array, Array]]:
        """For runs of rows: the chances (row, year, living state) from the first sighting on; facts; and counts."""
        chain = self.binding.chain_at(point)
        chain = chain._replace(masks=state_masks(self.binding, catalogue.animals.masks))
        for rows in batches(len(catalogue.counts), self.shape[1] * chain.masks.shape[1]):
            events, facts, _ = catalogue.animals.take(rows)
            smoothed = np.zeros((len(events), self.shape[1], chain.masks.shape[1]))
            paths.smooth(tuple(chain), events, facts, smoothed)
            yield smoothed[:, :, : chain.gone], facts, catalogue.counts[rows]

    def _sampled(self, animals: Animals, point: Array, rng: np.random.Generator) -> Array:
        """The numbers in the year of their first sighting, and in later years."""
        (events, facts, _), years, living = animals, self.shape[1], self.binding.chain.gone
        traced = np.full((len(events), 1, years), -1, np.int32)
        paths.trace_paths(tuple(self.binding.chain_at(point)), events, facts, False, rng.random(traced.shape), traced)
        states, year = traced[:, 0], np.arange(years)
        later = year > facts[:, [paths.FIRST]]
        cells = ((later * self.shape[0] + facts[:, [paths.PROFILE]]) * years + year) * living + states
        counts = np.bincount(cells[(states >= 0) & (states < living)], minlength=2 * int(np.prod(self.shape)))
        return counts.reshape(2, *self.shape)

    def _with_unmarked(self, points: Array, catalogued: Array, rng: np.random.Generator | None) -> Counts:
        """Add the animals that have not been seen yet: drawn or, with no `rng`, expected."""
        source, target = self.binding.rates.edges
        by_source = source[:, None] == np.arange(self.shape[3])
        never_seen, missed, flow, entries = self._unmarked_at(points)
        unseen = never_seen * missed
        dying = 1 - flow @ by_source
        dying[:, :, -1] = 1
        unmarked = catalogued[:, 0] + (unseen * dying if rng is None else poisson(unseen * dying, rng))

        entered = unmarked.copy()
        for year in range(self.shape[1] - 1, 0, -1):
            is_new = ratio(entries[:, :, year], never_seen[:, :, year]).clip(0, 1)
            here = unmarked[:, :, year]
            entered[:, :, year] = here * is_new if rng is None else rng.binomial(here, is_new)
            older = here - entered[:, :, year]
            arriving = unseen[:, :, year - 1][..., source] * flow[:, :, year - 1]
            came = ratio(arriving, (never_seen[:, :, year] * (1 - is_new))[..., target])
            if rng is None:
                unmarked[:, :, year - 1] += (older[..., target] * came) @ by_source
            else:
                unmarked[:, :, year - 1] += scattered(older, came, target, source, rng)
        entered[:, :, 0] = unmarked[:, :, 0]
        return Counts(unmarked + catalogued[:, 1], entered)


def apportioned(binding: Binding, points: Array, alive: Array, rng: np.random.Generator) -> Array:
    """Numbers (points, year, stage) shared at random among profiles and classes, by their expected numbers."""
    expected = binding.function(binding.population.numbers)(points).transpose(0, 2, 4, 1, 3)
    weights = expected.reshape(*alive.shape, -1)
    shared = rng.multinomial(alive, ratio(weights, weights.sum(axis=-1, keepdims=True)))
    return shared.reshape(expected.shape).transpose(0, 3, 1, 4, 2)
