"""The hidden Markov chain of the marked animals at one point, for stepping forward a year at a time.

Years here count from the catalogue's first. A profile is a set of animals with the same covariates, and so the same
rates. Event 0 is not being seen.
"""

import numpy as np
from scipy.sparse import csr_array

from hmmcr.kernels import paths
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.walking.chain import Chain
from hmmcr.tape.terms import Array


def events_by_year(binding: Binding) -> Array:
    """(row, year): the model's number for each event, or a negative number where nobody looked."""
    return binding.animals.events[:, binding.frame.covered]


class MarkedChain:
    """The rates at which marked animals are first seen, move between states, and are seen again."""

    def __init__(self, binding: Binding, point: Array) -> None:
        self.binding = binding
        self._chain: Chain = binding.chain_of_sightings_at(point)
        self._sources, targets = self._chain.edges
        self.n_edges = len(targets)
        n_states = self._chain.masks.shape[1]
        # (state, edge): a product with this adds up the flows that end in each state.
        self._edges_into = csr_array(
            (np.ones(self.n_edges), (targets, np.arange(self.n_edges))), shape=(n_states, self.n_edges)
        )

    def _rates_at(self, rates: Array, profiles: Array, year: Array | int) -> Array:
        """From rates (profile, year, ...), in which an axis of length one stands for all profiles or all years."""
        frame_year = np.minimum(self.binding.frame.first + year, rates.shape[1] - 1)
        picked = rates[np.minimum(profiles, len(rates) - 1), frame_year]
        # A rate that is not a number belongs to a year that nobody of that profile passes through.
        return np.where(np.isnan(picked), 0, picked)

    def moved(self, mass: Array, profiles: Array, year: int) -> Array:
        """Mass (state, group, ...), carried from this year to the next. `profiles` has each group's."""
        move = self._rates_at(self._chain.move, profiles, year).T  # (edge, group)
        further_axes = (1,) * (mass.ndim - 2)
        flows = mass[self._sources] * move.reshape(move.shape + further_axes)  # (edge, group, ...)
        arrived: Array = self._edges_into @ flows.reshape(self.n_edges, -1)
        return arrived.reshape(mass.shape)

    def emissions(self, profiles: Array, year: int, watched: Array) -> Array:
        """(group, event, state): the chance of each event. Whoever is not `watched` is not seen."""
        by_event = self._rates_at(self._chain.emit, profiles, year)
        chances, nobody_looked = by_event[:, :-1], by_event[:, -1:]
        is_unseen = np.arange(chances.shape[1]) == 0  # (event)
        return np.where(watched[:, None, None], chances, is_unseen[:, None] * nobody_looked)

    def expected_first_sightings(self, profiles: Array) -> Array:
        """(group, year, event, state): the numbers seen for the first time, under the population likelihood."""
        years = np.arange(self.binding.catalogue.occasions)
        return self._rates_at(self._chain.start, profiles[:, None], years)

    def at_first_sighting(self, rows: Array, any_event: bool = False) -> Array:
        """(row, event, state): summing to one, over her own first event or over all that she could have had."""
        animals = self.binding.animals
        facts = animals.facts[rows]
        first = facts[:, paths.FIRST]
        weights = self._rates_at(self._chain.start, facts[:, paths.PROFILE], first - self.binding.frame.first)
        agrees_with_traits = self._chain.masks[facts[:, paths.MASK]]  # (row, state)
        weights = weights * agrees_with_traits[:, None]
        if not any_event:
            is_her_event = np.arange(weights.shape[1]) == animals.events[rows, first, None]  # (row, event)
            weights = weights * is_her_event[..., None]
        chances: Array = weights / weights.sum(axis=(1, 2), keepdims=True)
        return chances
