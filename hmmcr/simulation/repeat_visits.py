"""A season's visits to animals whose stages are fixed for the season.

`looks` (animals, visit, memory, event) is the chance of each event, for each of the `MEMORIES`.
"""

import numpy as np

from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.parameters.moments import MEMORIES, NEW, memory_of
from hmmcr.simulation.random_counts import choose
from hmmcr.tape.terms import Array


def events_by_visit(looks: Array, rng: np.random.Generator, first_events: Array | None = None) -> Array:
    """(animals, visits). With `first_events`, each animal is seen at least once, and first with that event."""
    animals, visits, _, _ = looks.shape
    if first_events is not None:
        first_visit = _visit_of_first_sighting(looks, first_events, rng)
    events = np.full((animals, visits), NOT_SEEN)
    has_been_seen = np.zeros(animals, bool)
    was_just_seen = np.zeros(animals, bool)
    for visit in range(visits):
        memory = memory_of(has_been_seen, was_just_seen)
        events[:, visit] = choose(looks[np.arange(animals), visit, memory], rng)
        if first_events is not None:
            events[first_visit > visit, visit] = NOT_SEEN
            events[first_visit == visit, visit] = first_events[first_visit == visit]
        was_just_seen = events[:, visit] != NOT_SEEN
        has_been_seen |= was_just_seen
    return events


def _visit_of_first_sighting(looks: Array, first_events: Array, rng: np.random.Generator) -> Array:
    if_new = looks[:, :, MEMORIES.index(NEW)]  # (animals, visit, event)
    missed_before = np.ones(if_new.shape[:2])
    missed_before[:, 1:] = if_new[:, :-1, NOT_SEEN].cumprod(axis=1)
    return choose(missed_before * if_new[np.arange(len(looks)), :, first_events], rng)


def ended_by_loss(events: Array, is_lost: Array) -> Array:
    """The events, with an animal that is lost on capture not seen again after the season's first sighting."""
    earlier_sightings = (events != NOT_SEEN).cumsum(axis=1) - (events != NOT_SEEN)
    return np.where(is_lost[:, None] & (earlier_sightings > 0), NOT_SEEN, events)
