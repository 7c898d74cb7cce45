"""Counting the animals that really were alive, given the catalogue.

The animals' lives are taken as independent, as they are in the likelihood. The count then has three parts:

1. A catalogued animal from her first sighting on, or from when she is first known to be there, whose
   stages follow from her own history.
2. The animals that are never seen. Those who die unseen in each year, or are still unseen at the end, are Poisson.
3. The earlier years of both kinds, traced back through the never-seen numbers to where each animal entered.

Losing a mark ends one such life and begins another, so nobody is counted twice.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.kernels import paths
from hmmcr.likelihood.animals import Animals, Walk
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.walking.chain import Chain, state_masks
from hmmcr.likelihood.walking.smoothing import smoothed_states, traced_states
from hmmcr.simulation.random_counts import Counts, poisson, scattered
from hmmcr.support.arithmetic import batches, ratio
from hmmcr.tape.terms import Array


class Followed(NamedTuple):
    """A catalogue's rows, the number of animals in each, and the chain that reads them at a point."""

    walk: Walk
    counts: Array
    chain_at: Callable[[Array], Chain]


def followed(binding: Binding, animals: Animals, catalogue: Catalogue) -> Followed:
    """A catalogue's animals, each followed to the last year unless she is known to be gone."""
    walk = animals.walk.run_on(binding.frame.last)
    if animals.records is not None and animals is not binding.animals:
        return Followed(walk, catalogue.counts, binding.functions(binding.chain_for(animals)))

    # The fit's own rates serve, and only the masks differ.
    masks = state_masks(binding, animals.masks)
    return Followed(walk, catalogue.counts, lambda point: binding.chain_at(point)._replace(masks=masks))


class SmoothedRows(NamedTuple):
    """Some rows of a catalogue, with the chance of each living state given all of a row's sightings."""

    chances: Array  # (row, year, living state); zero before the first sighting
    profiles: Array
    first_years: Array  # as positions among the frame's years
    counts: Array


class _Catalogued(NamedTuple):
    """Numbers of catalogued animals, each (point, profile, year, class, stage)."""

    newly_seen: Array  # in the year of their first sighting
    seen_earlier: Array  # in the years after it


class _Unmarked(NamedTuple):
    """The animals not yet seen, as the population gives them: terms, or values (point, profile, year, class, ...)."""

    never_seen: Any  # by stage: their expected number before the year's survey
    missed: Any  # by stage: the chance that the survey misses one
    flow: Any  # by edge: the chance of surviving and taking it
    entries: Any  # by stage: the expected number born or arrived in the year


class Census:
    """The numbers alive given a catalogue, drawn at random or as their mean."""

    def __init__(self, binding: Binding) -> None:
        population = binding.population
        self.binding = binding
        self.shape = population.shape  # (profile, year, class, stage)
        self.observed = followed(binding, binding.animals, binding.catalogue)
        self._unmarked_at = binding.functions(
            _Unmarked(
                never_seen=population.full(population.never_seen),
                missed=population.full(population.missed),
                flow=population.full(binding.rates.flow),
                entries=population.full(population.entries),
            )
        )

    def __call__(self, points: Array, rng: np.random.Generator) -> Array:
        """Draws of the numbers alive: (point, profile, year, class, stage)."""
        return self.draws(points, rng).alive

    def draws(self, points: Array, rng: np.random.Generator) -> Counts:
        """One draw for each point, of the numbers alive and of those that entered."""
        row_of_animal = np.arange(len(self.observed.counts)).repeat(self.observed.counts)
        animals = self.observed.walk.take(row_of_animal)
        sampled = np.array([self._sampled_lives(animals, point, rng) for point in points])
        catalogued = _Catalogued(newly_seen=sampled[:, 0], seen_earlier=sampled[:, 1])
        return self._with_unmarked(points, catalogued, rng)

    def mean(self, point: Array, catalogue: Followed) -> Counts:
        """The expected value of the draws at one point, with a first axis of length one."""
        profiles, _, classes, stages = self.shape
        newly_seen = np.zeros(self.shape)
        seen_by_now = np.zeros(self.shape)
        for rows in self.smoothed(point, catalogue):
            row_count = len(rows.counts)
            at_first_sighting = rows.chances[np.arange(row_count), rows.first_years] * rows.counts[:, None]
            np.add.at(newly_seen, (rows.profiles, rows.first_years), at_first_sighting.reshape(-1, classes, stages))

            is_in_profile = rows.profiles == np.arange(profiles)[:, None]  # (profile, row)
            by_profile = (is_in_profile * rows.counts) @ rows.chances.reshape(row_count, -1)
            seen_by_now += by_profile.reshape(self.shape)
        catalogued = _Catalogued(newly_seen=newly_seen[None], seen_earlier=(seen_by_now - newly_seen)[None])
        return self._with_unmarked(point[None], catalogued, rng=None)

    def smoothed(self, point: Array, catalogue: Followed) -> Iterator[SmoothedRows]:
        """The chances of the living states, for as many rows at a time as fit in memory."""
        chain = catalogue.chain_at(point)
        living = self.binding.living_states
        for rows in batches(len(catalogue.counts), self.shape[1] * chain.masks.shape[1]):
            animals = catalogue.walk.take(rows)
            yield SmoothedRows(
                chances=smoothed_states(chain, animals, living)[:, :, :living],
                profiles=animals.facts[:, paths.PROFILE],
                first_years=animals.facts[:, paths.FIRST],
                counts=catalogue.counts[rows],
            )

    def _sampled_lives(self, animals: Walk, point: Array, rng: np.random.Generator) -> Array:
        """The numbers along one sampled path for each animal: (newly seen or seen earlier, profile, year, ...)."""
        profiles, years, _, _ = self.shape
        living_states = self.binding.living_states
        uniforms = rng.random((len(animals.facts), 1, years))
        traced = traced_states(self.binding.chain_at(point), animals, living_states, uniforms)
        states = traced[:, 0]  # (animal, year); negative where she is not followed

        year = np.arange(years)
        was_seen_earlier = year > animals.facts[:, [paths.FIRST]]
        # Each animal-year's position in the flattened result, so that one call can count them all.
        population = was_seen_earlier * profiles + animals.facts[:, [paths.PROFILE]]
        cells = (population * years + year) * living_states + states
        is_alive = (states >= 0) & (states < living_states)
        counts = np.bincount(cells[is_alive], minlength=2 * int(np.prod(self.shape)))
        return counts.reshape(2, *self.shape)

    def _with_unmarked(self, points: Array, catalogued: _Catalogued, rng: np.random.Generator | None) -> Counts:
        """Add the animals that have not been seen yet: drawn or, with no `rng`, expected."""
        source, target = self.binding.rates.edges
        _, years, _, stages = self.shape
        leaves_from = source[:, None] == np.arange(stages)  # (edge, stage)
        never_seen, missed, flow, entries = self._unmarked_at(points)
        still_unseen = never_seen * missed

        # An unmarked life ends in a first sighting, in death, or with the last year.
        chance_of_ending = 1 - flow @ leaves_from
        chance_of_ending[:, :, -1] = 1
        ending_unseen = still_unseen * chance_of_ending
        if rng is not None:
            ending_unseen = poisson(ending_unseen, rng)
        unmarked = catalogued.newly_seen + ending_unseen

        # Going back a year at a time, each unmarked animal has just entered, or else came along one of the edges.
        entered = unmarked.copy()
        for year in range(years - 1, 0, -1):
            present = unmarked[:, :, year]
            share_new = ratio(entries[:, :, year], never_seen[:, :, year]).clip(0, 1)
            entered[:, :, year] = present * share_new if rng is None else rng.binomial(present, share_new)
            survivors = present - entered[:, :, year]

            expected_on_edge = still_unseen[:, :, year - 1][..., source] * flow[:, :, year - 1]
            expected_survivors = never_seen[:, :, year] * (1 - share_new)
            share_on_edge = ratio(expected_on_edge, expected_survivors[..., target])
            if rng is None:
                unmarked[:, :, year - 1] += (survivors[..., target] * share_on_edge) @ leaves_from
            else:
                unmarked[:, :, year - 1] += scattered(survivors, share_on_edge, target, source, rng)
        entered[:, :, 0] = unmarked[:, :, 0]
        return Counts(alive=unmarked + catalogued.seen_earlier, entered=entered)


def apportioned(binding: Binding, points: Array, alive: Array, rng: np.random.Generator) -> Array:
    """Numbers (point, year, stage) shared at random among profiles and classes, by their expected numbers."""
    expected = binding.function(binding.population.numbers)(points)  # (point, profile, year, class, stage)
    expected = expected.transpose(0, 2, 4, 1, 3)  # (point, year, stage, profile, class)
    weights = expected.reshape(*alive.shape, -1)
    shares = ratio(weights, weights.sum(axis=-1, keepdims=True))
    counts = rng.multinomial(alive, shares).reshape(expected.shape)
    return counts.transpose(0, 3, 1, 4, 2)  # (point, profile, year, class, stage)
