"""Each animal's years as symbols, one for each distinct record.

A *record* is all that is known of an animal in one year: her event on each visit, what she remembers on it, and whether
she is known to be alive or dead. Only the records that occur get a symbol, so the cost grows with the animals and the
visits, and not with the combinations of visits.

The kernels read a symbol as they read an event. So one above zero says that she is surely alive, and -1 that nobody
looked. Symbols are numbered afresh in each profile and year, which keeps their table small.
"""

from typing import NamedTuple

import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR, NOT_SEEN
from hmmcr.parameters.moments import memory_of
from hmmcr.support import limits
from hmmcr.tape.terms import Array

# What is known of her fate in a year.
UNKNOWN = 0
KNOWN_DEAD = 1
ALIVE = 2
FOUND = 3  # she is alive, and is found dead before the next year
LOST = 4  # she is lost on capture, so nothing that follows can be known

MOST_SYMBOLS = np.iinfo(np.int16).max


class Spans(NamedTuple):
    """Each is (animals,): positions among the frame's years, but for the profile and the last two."""

    profile: Array
    first: Array
    """The first year that the likelihood reads."""
    first_seen: Array
    alive_to: Array
    died: Array
    last: Array
    is_found: Array
    is_lost: Array


class RecordTable(NamedTuple):
    """The distinct records. Each array is (records,), or (records, visits)."""

    profile: Array
    year: Array
    symbol: Array
    fate: Array
    is_first: Array
    """Whether an animal's walk starts with it."""
    events: Array
    """By visit. Without repeat visits there is one."""
    memories: Array
    """By visit, as positions in `MEMORIES`."""

    @property
    def is_seen(self) -> Array:
        """Whether she was seen on any of the year's visits."""
        return np.asarray((self.events > NOT_SEEN).any(axis=1))


def first_of_season(events: Array) -> Array:
    """From (rows, visits) to (rows,): the event of the first sighting. With none, that of the first visit."""
    first_visit = (events > NOT_SEEN).argmax(axis=1)
    return events[np.arange(len(events)), first_visit]


def tabulated(events_by_year: list[Array], spans: Spans, has_visits: bool) -> tuple[Array, RecordTable]:
    """The symbols (animals, years) and their table, from each year's events (animals, visits)."""
    symbols = np.full((len(spans.first), len(events_by_year)), NOT_LOOKED_FOR, np.int16)
    tables = []
    for year, all_events in enumerate(events_by_year):
        rows = np.flatnonzero((spans.first <= year) & (year <= spans.last))
        if not len(rows):
            continue
        walking = Spans._make(column[rows] for column in spans)
        events = all_events[rows]
        if has_visits:
            memories = _within_a_season(events)
        else:
            last_year = events_by_year[max(year - 1, 0)][rows]
            memories = _between_years(has_been_seen=walking.first_seen < year, last_events=last_year)

        fate = _fates(walking, year)
        is_first = walking.first == year
        examples, record_of_row = _distinct(walking.profile, fate, is_first, events, memories)
        profile = walking.profile[examples]
        symbol = _numbered(profile, is_alive=fate[examples] >= ALIVE)
        symbols[rows, year] = symbol[record_of_row]
        tables.append(
            RecordTable(
                profile=profile,
                year=np.full(len(examples), year),
                symbol=symbol,
                fate=fate[examples],
                is_first=is_first[examples],
                events=events[examples],
                memories=memories[examples],
            )
        )
    return symbols, RecordTable._make(np.concatenate(column) for column in zip(*tables, strict=True))


def _fates(spans: Spans, year: int) -> Array:
    fate = np.full(len(spans.first), UNKNOWN, np.int8)
    fate[year > spans.died] = KNOWN_DEAD
    fate[year <= spans.alive_to] = ALIVE
    fate[(year == spans.last) & spans.is_found] = FOUND
    fate[(year == spans.last) & spans.is_lost] = LOST
    return fate


def _between_years(has_been_seen: Array, last_events: Array) -> Array:
    return memory_of(has_been_seen[:, None], last_events > NOT_SEEN)


def _within_a_season(events: Array) -> Array:
    was_just_seen = np.zeros(events.shape, bool)
    was_just_seen[:, 1:] = events[:, :-1] > NOT_SEEN
    return memory_of(np.logical_or.accumulate(was_just_seen, axis=1), was_just_seen)


def _distinct(profile: Array, *small_columns: Array) -> tuple[Array, Array]:
    """One row of each distinct combination, and each row's combination. All but the profile fit in a byte."""
    profile_bytes = profile.astype(np.int32)[:, None].view(np.int8)
    keys = np.column_stack([profile_bytes, *small_columns]).astype(np.int8, order="C")
    as_bytes = keys.view(f"V{keys.shape[1]}").ravel()  # so that each row is compared as a whole
    _, examples, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    return examples, which


def _numbered(profile: Array, is_alive: Array) -> Array:
    """Within each profile: 1, 2, ... for the records of living animals, and -2, -3, ... for the others."""
    kinds = 2 * profile + is_alive
    order = np.argsort(kinds, kind="stable")
    rank = np.empty(len(kinds), int)
    rank[order] = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    limits.check("the catalogue", "distinct records in one season", int(rank.max()) + 2, MOST_SYMBOLS)
    return np.where(is_alive, 1 + rank, -2 - rank)
