"""The passages from one sighting to the next that a model expects, as exact sums over its paths.

Expected numbers of marked animals are carried forward a year at a time, by state and by origin: the year, kind and
event of their latest sighting. Those seen in a year are counted as returns from their origin, and released under a new
one. Under the conditional likelihood, the expectations are given the first captures.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmcr.checking.marked_chain import MarkedChain
from hmmcr.checking.resightings import N_KINDS, Passages, no_passages
from hmmcr.data.catalogue import NOT_LOOKED_FOR, Catalogue
from hmmcr.kernels import paths
from hmmcr.likelihood.binding import Binding
from hmmcr.tape.terms import Array


class _Groups(NamedTuple):
    """Animals that can be followed together: they have one profile, and are looked for in the same years."""

    profile: Array
    """(group)."""
    watched: Array
    """(group, year): whether its animals are looked for."""
    of_row: Array
    """(row): the group of each row of the catalogue."""
    share: Array
    """(group, year): its share of the first sightings of its profile."""


def _watched(catalogue: Catalogue) -> Array:
    """(row, year): whether she is looked for. Outside her own record, she would have been in any survey."""
    years = np.arange(catalogue.occasions)
    up_to_first_sighting = years <= catalogue.first[:, None]
    after_removal = catalogue.removed[:, None] & (years > catalogue.last[:, None])
    looked_for = catalogue.events != NOT_LOOKED_FOR
    return catalogue.surveyed & (up_to_first_sighting | after_removal | looked_for)


def _groups_of(binding: Binding) -> _Groups:
    """Every profile has a group that is watched in all surveys, whether or not any animal belongs to it."""
    catalogue = binding.catalogue
    row_profiles = binding.animals.facts[:, paths.PROFILE]
    n_profiles = row_profiles.max() + 1

    # A candidate is a profile and its watched years: first each profile's fully watched one, then each row's.
    profiles = np.append(np.arange(n_profiles), row_profiles)
    watched = np.vstack([np.tile(catalogue.surveyed, (n_profiles, 1)), _watched(catalogue)])
    candidates = np.column_stack([profiles, watched])
    as_bytes = candidates.view(f"V{candidates[0].nbytes}").ravel()  # so that each is compared as a whole
    _, examples, group_of_candidate = np.unique(as_bytes, return_index=True, return_inverse=True)
    group_profiles = profiles[examples]
    group_of_row = group_of_candidate[n_profiles:]

    new_in_group = np.zeros((len(examples), catalogue.occasions))
    np.add.at(new_in_group, (group_of_row, catalogue.first), catalogue.counts)
    new_by_profile = np.zeros((n_profiles, catalogue.occasions))
    np.add.at(new_by_profile, group_profiles, new_in_group)
    new_in_its_profile = new_by_profile[group_profiles]  # (group, year)

    # In a year in which a profile had no first sighting, any that are expected go to its fully watched group.
    share = np.zeros(new_in_group.shape)
    share[examples < n_profiles] = 1
    np.divide(new_in_group, new_in_its_profile, out=share, where=new_in_its_profile > 0)
    return _Groups(profile=group_profiles, watched=watched[examples], of_row=group_of_row, share=share)


def _release_rates(catalogue: Catalogue) -> Array:
    """(year): the observed share of the animals seen that were not lost on capture."""
    lost = np.bincount(catalogue.last, weights=catalogue.counts * catalogue.removed, minlength=catalogue.occasions)
    seen = catalogue.counts @ (catalogue.events > 0)
    return 1 - lost / seen.clip(min=1)


# The most numbers in the flows (edge, group, origin) of one batch of groups: 16 MB. An individual covariate makes a
# group of nearly every animal, and larger batches would trade memory for fewer passes.
CELLS_AT_ONCE = 2_000_000


class Expectation:
    """Call it at any point, for the expected passages between sightings with the `chosen` events."""

    def __init__(self, binding: Binding, chosen: Sequence[int]) -> None:
        self._binding = binding
        self._chosen = list(chosen)
        self._groups = _groups_of(binding)
        self._release_rates = _release_rates(binding.catalogue)

    def __call__(self, point: Array) -> Passages:
        """The passages that are expected if the coordinates are at `point`."""
        chain = MarkedChain(self._binding, point)
        passages = no_passages(self._binding.catalogue.occasions, len(self._chosen))
        n_groups = len(self._groups.profile)
        cells_per_group = passages.released.size * chain.n_edges
        batch_size = max(1, CELLS_AT_ONCE // cells_per_group)
        for start in range(0, n_groups, batch_size):
            batch = np.arange(start, min(start + batch_size, n_groups))
            self._add_passages(chain, batch, passages)
        return passages

    def _first_sightings(self, chain: MarkedChain, batch: Array) -> Array:
        """(group, year, event, state), for a run of groups. An animal that lost her mark is counted again."""
        groups = self._groups
        if self._binding.counts_population:
            of_whole_profile = chain.expected_first_sightings(groups.profile[batch])
            return of_whole_profile * groups.share[batch, :, None, None]

        catalogue = self._binding.catalogue
        rows = np.flatnonzero((groups.of_row >= batch[0]) & (groups.of_row <= batch[-1]))
        explains_first_event = bool(self._binding.graph.first_capture)
        chances = chain.at_first_sighting(rows, any_event=explains_first_event)  # (row, event, state)
        first_sightings = np.zeros((len(batch), catalogue.occasions, *chances.shape[1:]))
        group_and_year = (groups.of_row[rows] - batch[0], catalogue.first[rows])
        np.add.at(first_sightings, group_and_year, chances * catalogue.counts[rows, None, None])
        return first_sightings

    def _add_passages(self, chain: MarkedChain, batch: Array, passages: Passages) -> None:
        """Follow a run of groups through the years, adding what they do to `passages`."""
        first_sightings = self._first_sightings(chain, batch)
        n_groups, _, n_events, n_states = first_sightings.shape
        profiles = self._groups.profile[batch]
        chosen = self._chosen
        passed_over = [event for event in range(1, n_events) if event not in chosen]

        # (state, group, origin). Origin 0 holds the animals that have had no chosen event yet. Each year then adds an
        # origin for each kind and event, in the order of `passages.released`.
        marked = np.zeros((n_states, n_groups, 1))
        for year, release_rate in enumerate(self._release_rates):
            if year > 0:
                marked = chain.moved(marked, profiles, year - 1)
            chances = chain.emissions(profiles, year, self._groups.watched[batch, year])  # (group, event, state)
            new = first_sightings[:, year]  # (group, event, state)

            # Sightings with a chosen event end one passage and start the next.
            returns = np.einsum("sgo,ges->oe", marked, chances[:, chosen])  # (origin, event)
            of_any_origin = marked.sum(axis=2).T  # (group, state)
            seen_again = of_any_origin[:, None] * chances[:, chosen]  # (group, event, state)
            seen = np.concatenate([new[:, chosen], seen_again], axis=1)  # (group, kind and event, state)
            released = release_rate * seen.transpose(2, 0, 1)  # (state, group, kind and event)
            passages.new[year] += new[:, chosen].sum(axis=(0, 2))
            passages.released[year] += released.sum(axis=(0, 1)).reshape(N_KINDS, -1)
            passages.returned[:year, :, :, year] += returns[1:].reshape(year, N_KINDS, len(chosen), len(chosen))

            # An animal keeps her origin if she is not seen, or is seen with another event and released.
            keeps_origin = chances[:, 0] + release_rate * chances[:, passed_over].sum(axis=1)  # (group, state)
            marked = marked * keeps_origin.T[..., None]
            marked[..., 0] += release_rate * new[:, passed_over].sum(axis=1).T
            marked = np.concatenate([marked, released], axis=2)
