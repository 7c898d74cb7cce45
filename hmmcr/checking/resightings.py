"""Passages from each sighting to the next, counted in a catalogue and expected exactly from the chain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hmmcr.data.catalogue import NOT_LOOKED_FOR
from hmmcr.kernels import paths
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.chain import Chain
from hmmcr.tape.terms import Array

FIRST_SIGHTING, LATER_SIGHTING = 0, 1
CELLS_AT_ONCE = 2_000_000


class Passages(NamedTuple):
    """Over the catalogue's years and some chosen events. Sightings with other events are passed over."""

    new: Array
    """(year, event): first sightings."""
    released: Array
    """(year, first or later sighting, event): sightings, less the animals lost on capture."""
    returned: Array
    """(year, first or later sighting, event, next year, next event)."""


class Marked:
    """The marked animals' chain at one point, by the catalogue's years."""

    def __init__(self, binding: Binding, point: Array) -> None:
        self.binding = binding
        self.chain: Chain = binding.chain_at(point)
        edges = self.chain.edges.shape[1]
        self._into = csr_array(
            (np.ones(edges), (self.chain.edges[1], np.arange(edges))), (self.chain.masks.shape[1], edges)
        )

    def at(self, rates: Array, profiles: Array, year: Array | int) -> Array:
        """A rate that is not a number belongs to a year that nobody of that profile passes through."""
        year = np.minimum(self.binding.frame.first + year, rates.shape[1] - 1)
        found = rates[np.minimum(profiles, len(rates) - 1), year]
        return np.where(np.isnan(found), 0, found)

    def moved(self, mass: Array, profiles: Array, year: int) -> Array:
        """Mass (state, group, ...), from this year to the next."""
        move = self.at(self.chain.move, profiles, year).T
        flows = mass[self.chain.edges[0]] * move.reshape(move.shape + (1,) * (mass.ndim - 2))
        return (self._into @ flows.reshape(len(flows), -1)).reshape(mass.shape)  # type: ignore[no-any-return]

    def emissions(self, profiles: Array, year: int, watched: Array) -> Array:
        """(group, event, state). Whoever is not looked for is not seen."""
        emit = self.at(self.chain.emit, profiles, year)[:, :-1]
        return np.where(watched[:, None, None], emit, (np.arange(emit.shape[1]) == 0)[:, None])

    def at_first_sighting(self, rows: Array, any_event: bool = False) -> Array:
        """(row, event, state): summing to one, over her own first event or over all that she could have had."""
        animals = self.binding.animals
        profile, mask, first, _ = animals.facts[rows].T
        start = self.at(self.chain.start, profile, first - self.binding.frame.first) * self.chain.masks[mask, None]
        if not any_event:
            start = start * (np.arange(start.shape[1]) == animals.events[rows, first, None])[..., None]
        return start / start.sum(axis=(1, 2), keepdims=True)  # type: ignore[no-any-return]


def events_by_year(binding: Binding) -> Array:
    return binding.animals.events[:, binding.frame.covered]


def observed_passages(binding: Binding, chosen: Sequence[int]) -> Passages:
    catalogue, events = binding.catalogue, events_by_year(binding)
    found = _empty(catalogue.occasions, len(chosen))
    row, year = np.nonzero(np.isin(events, chosen))
    event = (events[row, year, None] == np.asarray(chosen)).argmax(axis=1)
    kind, counts = np.where(year == catalogue.first[row], FIRST_SIGHTING, LATER_SIGHTING), catalogue.counts[row]
    np.add.at(found.new, (year, event), counts * (kind == FIRST_SIGHTING))
    np.add.at(found.released, (year, kind, event), counts * ~(catalogue.removed[row] & (year == catalogue.last[row])))
    k = np.flatnonzero(row[:-1] == row[1:])
    np.add.at(found.returned, (year[k], kind[k], event[k], year[k + 1], event[k + 1]), counts[k])
    return found


class Expectation:
    """Expected passages at any point. Under the conditional likelihood they are given the first captures.

    Animals are followed in groups, each with one profile and one pattern of years in which it is looked for.
    """

    def __init__(self, binding: Binding, chosen: Sequence[int]) -> None:
        self.binding, self.chosen, catalogue = binding, list(chosen), binding.catalogue
        years, profile = np.arange(catalogue.occasions), binding.animals.facts[:, paths.PROFILE]
        absent = (years <= catalogue.first[:, None]) | (catalogue.removed[:, None] & (years > catalogue.last[:, None]))
        watched = catalogue.surveyed & (absent | (catalogue.events != NOT_LOOKED_FOR))
        # Each profile's fully watched group comes first, whether or not it has members.
        profiles = np.arange(profile.max() + 1)
        keys = np.column_stack(
            [np.append(profiles, profile), np.vstack([np.tile(catalogue.surveyed, (len(profiles), 1)), watched])]
        )
        _, examples, group = np.unique(keys.view(f"V{keys[0].nbytes}").ravel(), return_index=True, return_inverse=True)
        self.profiles, self.watched, self.group = keys[examples, 0], keys[examples, 1:] > 0, group[len(profiles) :]
        sizes = np.zeros((len(examples), len(years)))
        np.add.at(sizes, (self.group, catalogue.first), catalogue.counts)
        totals = np.zeros((len(profiles), len(years)))
        np.add.at(totals, self.profiles, sizes)
        usual = (examples < len(profiles))[:, None] * np.ones(len(years))
        self.shares = np.divide(sizes, totals[self.profiles], out=usual, where=totals[self.profiles] > 0)
        lost = np.bincount(catalogue.last, catalogue.counts * catalogue.removed, len(years))
        self.kept = 1 - lost / (catalogue.counts @ (catalogue.events > 0)).clip(min=1)

    def __call__(self, point: Array) -> Passages:
        marked, years = Marked(self.binding, point), self.binding.catalogue.occasions
        found = _empty(years, len(self.chosen))
        step = max(1, CELLS_AT_ONCE // (found.released.size * marked.chain.edges.shape[1]))
        for start in range(0, len(self.profiles), step):
            self._follow(marked, np.arange(start, min(start + step, len(self.profiles))), found)
        return found

    def _entering(self, marked: Marked, groups: Array) -> Array:
        """(group, year, event, state): first sightings. An animal that lost her mark enters again."""
        catalogue = self.binding.catalogue
        if self.binding.counts_population:
            start = marked.at(marked.chain.start, self.profiles[groups, None], np.arange(catalogue.occasions))
            return start * self.shares[groups, :, None, None]  # type: ignore[no-any-return]
        rows = np.flatnonzero((self.group >= groups[0]) & (self.group <= groups[-1]))
        start = marked.at_first_sighting(rows, any_event=bool(self.binding.graph.first_capture))
        entering = np.zeros((len(groups), catalogue.occasions, *start.shape[1:]))
        where = (self.group[rows] - groups[0], catalogue.first[rows])
        np.add.at(entering, where, start * catalogue.counts[rows, None, None])
        return entering

    def _follow(self, marked: Marked, groups: Array, found: Passages) -> None:
        """Mass is (state, group, origin). Origin 0 has had no chosen event yet; the rest are as in `released`."""
        entering, profiles, chosen = self._entering(marked, groups), self.profiles[groups], self.chosen
        others = [event for event in range(1, entering.shape[2]) if event not in chosen]
        mass = np.zeros((entering.shape[3], len(groups), 1))
        for year, kept in enumerate(self.kept):
            mass = marked.moved(mass, profiles, year - 1) if year else mass
            emit, new = marked.emissions(profiles, year, self.watched[groups, year]), entering[:, year]
            seen = np.einsum("sgo,ges->oe", mass, emit[:, chosen])
            again = mass.sum(axis=2).T[:, None] * emit[:, chosen]
            released = kept * np.concatenate([new[:, chosen], again], axis=1).transpose(2, 0, 1)
            found.new[year] += new[:, chosen].sum(axis=(0, 2))
            found.released[year] += released.sum(axis=(0, 1)).reshape(2, -1)
            found.returned[:year, :, :, year] += seen[1:].reshape(year, 2, len(chosen), len(chosen))
            mass = mass * (emit[:, 0] + kept * emit[:, others].sum(axis=1)).T[..., None]
            mass[..., 0] += kept * new[:, others].sum(axis=1).T
            mass = np.concatenate([mass, released], axis=2)


def _empty(years: int, events: int) -> Passages:
    return Passages(
        np.zeros((years, events)), np.zeros((years, 2, events)), np.zeros((years, 2, events, years, events))
    )
