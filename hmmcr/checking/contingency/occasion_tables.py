"""The tables of each test at each occasion (Burnham and others 1987; Pradel and others 2005).

All rest on one idea. If animals are alike, then of those known to be alive at an occasion, what happened before says
nothing of what happens after. So a table's rows are something about the past, and its columns about the future.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmcr.checking.contingency.independence_test import Counts
from hmmcr.data.catalogue import NOT_LOOKED_FOR, NOT_SEEN, Catalogue

TRANSIENCE = "3.SR"
TIME_TO_RETURN = "3.Sm"
TRAP_DEPENDENCE = "2.CT"
LASTING_TRAP_DEPENDENCE = "2.CL"
TRANSIENCE_BY_STATE = "3G.SR"
MEMORY = "WBWA"
# These ask only whether an animal was seen. They are independent, and add up to the overall test.
SIGHTING_TESTS = (TRANSIENCE, TIME_TO_RETURN, TRAP_DEPENDENCE, LASTING_TRAP_DEPENDENCE)
STATE_TESTS = (TRANSIENCE_BY_STATE, MEMORY)
ALL = "all"  # in place of a state or a group, where they are not told apart


class OccasionTable(NamedTuple):
    """One test's counts at one occasion."""

    test: str
    state: str
    year: int
    counts: Counts


class _Animals(NamedTuple):
    """Rows of a catalogue as they stand at one occasion. Each array is (rows,), and an absent event is NOT_SEEN."""

    counts: NDArray[np.int64]
    is_lost: NDArray[np.bool_]
    """Lost on capture at this occasion, and so not released."""
    previous_event: NDArray[np.int8]
    event: NDArray[np.int8]
    next_event: NDArray[np.int8]
    wait: NDArray[np.intp]
    """How many times she was looked for and missed before her next sighting."""
    later_occasions: int
    """On how many they were all looked for."""


def occasion_tables(catalogue: Catalogue, states: Sequence[str]) -> Iterator[OccasionTable]:
    """Every table of a catalogue. `states` are the codes to tell apart, or none for no tests by state."""
    state_events = {state: catalogue.codes.index(state) for state in states}
    # The first occasion has no past, and the last no future.
    for occasion in range(1, catalogue.occasions - 1):
        year = int(catalogue.years[occasion])
        for rows in _looked_for_alike(catalogue, occasion):
            animals = _animals_at(catalogue, occasion, rows)
            for test, counts in _sighting_tables(animals).items():
                yield OccasionTable(test, ALL, year, counts)
            for state, event in state_events.items():
                is_in_state = animals.event == event
                yield OccasionTable(TRANSIENCE_BY_STATE, state, year, _transience_table(animals, is_in_state))
                memory = _memory_table(animals, is_in_state, list(state_events.values()))
                yield OccasionTable(MEMORY, state, year, memory)


def _looked_for_alike(catalogue: Catalogue, occasion: int) -> Iterator[NDArray[np.intp]]:
    """The marked rows that were looked for at this occasion, in sets that were looked for on the same later ones.

    An animal with a dot in her future has less chance to be seen again, so she is compared only with her like.
    """
    is_marked = (catalogue.events[:, : occasion + 1] > NOT_SEEN).any(axis=1)
    rows = np.flatnonzero(is_marked & (catalogue.events[:, occasion] != NOT_LOOKED_FOR))
    is_looked_for = catalogue.events[rows, occasion + 1 :] != NOT_LOOKED_FOR  # (rows, later occasions)
    packed = np.ascontiguousarray(np.packbits(is_looked_for, axis=1))
    patterns = packed.view(f"V{packed.shape[1]}").ravel()  # (rows,)
    _, pattern_of_row = np.unique(patterns, return_inverse=True)
    for pattern in np.flatnonzero(np.bincount(pattern_of_row) > 1):  # one row alone fills only one cell
        alike = pattern_of_row == pattern
        if is_looked_for[alike.argmax()].any():
            yield rows[alike]


def _animals_at(catalogue: Catalogue, occasion: int, rows: NDArray[np.intp]) -> _Animals:
    events = catalogue.events[rows]
    past = events[:, :occasion]
    future = events[:, occasion + 1 :]
    future = future[:, future[0] != NOT_LOOKED_FOR]  # these rows all have the same dots
    previous_event, _ = _first_sighting(past[:, ::-1])
    next_event, wait = _first_sighting(future)
    is_lost = catalogue.removed[rows] & (events[:, occasion] > NOT_SEEN) & (next_event == NOT_SEEN)
    return _Animals(
        counts=catalogue.counts[rows],
        is_lost=is_lost,
        previous_event=previous_event,
        event=events[:, occasion],
        next_event=next_event,
        wait=wait,
        later_occasions=future.shape[1],
    )


def _first_sighting(events: NDArray[np.int8]) -> tuple[NDArray[np.int8], NDArray[np.intp]]:
    """Each row's first sighting, or NOT_SEEN if it has none; and its column."""
    columns = (events > NOT_SEEN).argmax(axis=1)
    first_events = events[np.arange(len(events)), columns]
    return np.maximum(first_events, NOT_SEEN), columns


def _sighting_tables(animals: _Animals) -> dict[str, Counts]:
    is_seen = animals.event > NOT_SEEN
    is_new = animals.previous_event == NOT_SEEN
    returns = animals.next_event > NOT_SEEN
    by_wait = (2, animals.later_occasions)
    # Every animal here is marked, so one that is missed now and returns is known to be alive. Those seen now include
    # the newly marked, as in the m-array.
    wait_by_sighting = _crossed(animals, returns, is_seen, animals.wait, by_wait)
    at_once = wait_by_sighting[:, 0]
    later = wait_by_sighting[:, 1:]
    return {
        TRANSIENCE: _transience_table(animals, is_seen),
        TIME_TO_RETURN: _crossed(animals, is_seen & returns, is_new, animals.wait, by_wait),
        TRAP_DEPENDENCE: np.column_stack([at_once, later.sum(axis=1)]),
        LASTING_TRAP_DEPENDENCE: later,
    }


def _transience_table(animals: _Animals, is_seen: NDArray[np.bool_]) -> Counts:
    """Seen before or new, by seen again or never. Transients make the first cell larger than expected."""
    is_new = animals.previous_event == NOT_SEEN
    never_returns = animals.next_event == NOT_SEEN
    return _crossed(animals, is_seen & ~animals.is_lost, is_new, never_returns, (2, 2))


def _memory_table(animals: _Animals, is_in_state: NDArray[np.bool_], state_events: list[int]) -> Counts:
    """The state last seen in, by the state next seen in, where both are known."""
    has_both = np.isin(animals.previous_event, state_events) & np.isin(animals.next_event, state_events)
    n_events = max(state_events) + 1
    by_event = _crossed(
        animals, is_in_state & has_both, animals.previous_event, animals.next_event, (n_events, n_events)
    )
    return by_event[np.ix_(state_events, state_events)]


def _crossed(
    animals: _Animals, is_counted: NDArray[np.bool_], row: NDArray[Any], column: NDArray[Any], shape: tuple[int, int]
) -> Counts:
    """Count some of the animals, each in her own row and column. False comes before True."""
    cells = (row[is_counted].astype(np.intp), column[is_counted].astype(np.intp))
    counts = np.zeros(shape)
    np.add.at(counts, cells, animals.counts[is_counted])
    return counts
