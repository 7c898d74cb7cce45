"""Passages from each sighting of an animal to her next, counted in a catalogue.

They are the m-array of MARK, by event, and with first sightings kept apart from later ones. `expected_passages.py`
gives the same counts as a model expects them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmcr.checking.marked_chain import events_by_year
from hmmcr.likelihood.binding import Binding
from hmmcr.tape.terms import Array

# The kinds of sighting at which an animal is released.
FIRST_SIGHTING = 0
LATER_SIGHTING = 1
N_KINDS = 2


class Passages(NamedTuple):
    """Over the catalogue's years and some chosen events. Sightings with other events are passed over."""

    new: Array
    """(year, event): first sightings."""
    released: Array
    """(year, kind, event): sightings, less the animals lost on capture."""
    returned: Array
    """(year, kind, event, next year, next event): those released, by their next sighting."""


def no_passages(n_years: int, n_events: int) -> Passages:
    """All zeros, for counts to be added to."""
    return Passages(
        new=np.zeros((n_years, n_events)),
        released=np.zeros((n_years, N_KINDS, n_events)),
        returned=np.zeros((n_years, N_KINDS, n_events, n_years, n_events)),
    )


def sighting_events(binding: Binding) -> range:
    """The numbers of all the model's events but 0, which is not being seen."""
    return range(1, len(binding.graph.events))


def observed_passages(binding: Binding, chosen: Sequence[int]) -> Passages:
    """The catalogue's passages between sightings with the `chosen` events."""
    catalogue = binding.catalogue
    events = events_by_year(binding)

    # These have an entry for each sighting, in order of row and then of year.
    row, year = np.nonzero(np.isin(events, chosen))
    event = (events[row, year, None] == np.asarray(chosen)).argmax(axis=1)  # its position in `chosen`
    animals = catalogue.counts[row]
    is_first = year == catalogue.first[row]
    kind = np.where(is_first, FIRST_SIGHTING, LATER_SIGHTING)
    is_lost_on_capture = catalogue.removed[row] & (year == catalogue.last[row])

    passages = no_passages(catalogue.occasions, len(chosen))
    np.add.at(passages.new, (year, event), np.where(is_first, animals, 0))
    np.add.at(passages.released, (year, kind, event), np.where(is_lost_on_capture, 0, animals))
    start = np.flatnonzero(row[:-1] == row[1:])  # the sightings that the same row follows with another
    end = start + 1
    np.add.at(passages.returned, (year[start], kind[start], event[start], year[end], event[end]), animals[start])
    return passages
