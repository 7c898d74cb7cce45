"""The chance of each distinct record, as terms (record, class, stage). `records/record_table.py` defines a record."""

import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR
from hmmcr.kernels.operations import ONE, ZERO
from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.likelihood.rates import Rates
from hmmcr.likelihood.records.record_table import FOUND, KNOWN_DEAD, LOST, RecordTable, first_of_season
from hmmcr.parameters.moments import JUST_SEEN, MEMORIES, MISSED_LAST, NEW, Moment
from hmmcr.tape.terms import Array, Term


def of_records(rates: Rates, term: Term, records: RecordTable) -> Term:
    """From (profile, year, class, ...) to (record, class, ...)."""
    return rates.in_full(term)[records.profile, records.year]


def with_event(rates: Rates, by_event: Term, records: RecordTable, events: Array) -> Term:
    """From (profile, year, class, event, stage) to (record, class, stage). Nobody looking is certain."""
    slots = rates.in_full(by_event).slots[records.profile, records.year, :, events]
    return Term(rates.tape, np.where(events[:, None, None] == NOT_LOOKED_FOR, ONE, slots))


def chance_of_sightings(rates: Rates, records: RecordTable) -> Term:
    """Of a living animal's events on all of the year's visits. Her stage is the same on each."""
    chance = rates.tape.one
    for visit, events in enumerate(records.events.T):
        on_visit = rates.tape.zero
        for position, memory in enumerate(MEMORIES):
            has_memory = records.memories[:, visit] == position
            if has_memory.any():
                emission = rates.at_moment(memory._replace(visit=visit)).visit_emission
                with_memory = with_event(rates, emission, records, events)
                on_visit = rates.tape.where(has_memory[:, None, None], with_memory, on_visit)
        chance = chance * on_visit
    return chance


def chance_of_first_event(rates: Rates, records: RecordTable) -> Term:
    """That her first sighting, on any of the visits on which she was looked for, would have the event that it had.

    With one kind of event this is p*, the chance of at least one sighting.
    """
    event = first_of_season(records.events)
    # An animal that was lost on capture was looked for until then, and would have been on every later visit.
    is_looked_for = records.events != NOT_LOOKED_FOR
    has_been_seen = np.logical_or.accumulate(records.events > NOT_SEEN, axis=1)
    assert rates.frame.visited is not None
    is_looked_for |= (records.fate == LOST)[:, None] & has_been_seen & rates.frame.visited[records.year]

    chance = rates.tape.zero
    missed_so_far = rates.tape.one
    for visit, is_made in enumerate(is_looked_for.T):
        emission = rates.at_moment(NEW._replace(visit=visit)).visit_emission
        seen = rates.tape.where(is_made[:, None, None], with_event(rates, emission, records, event), 0)
        chance = chance + missed_so_far * seen
        missed = with_event(rates, emission, records, np.where(is_made, NOT_SEEN, NOT_LOOKED_FOR))
        missed_so_far = missed_so_far * missed
    return chance


def chance_of_fate(rates: Rates, records: RecordTable) -> Term:
    """For a living animal: that she is found dead before the next year, if she is.

    That she is not found is part of her move to the next year. The last year has no move, so there it is counted here.
    """
    tape = rates.tape
    fate = records.fate[:, None, None]
    chance = tape.constant(fate != KNOWN_DEAD)
    if not rates.graph.found:
        return chance

    def found_after(memory: Moment) -> Term:
        return of_records(rates, rates.at_moment(memory).found_dead, records)

    is_seen = records.is_seen
    found = tape.where(is_seen[:, None, None], found_after(JUST_SEEN), found_after(MISSED_LAST))
    is_last_year = records.year[:, None, None] == rates.frame.last
    chance = tape.where(is_last_year & (fate != LOST), chance * (1 - found), chance)
    return tape.where(fate == FOUND, found, chance)


def given_a_sighting(rates: Rates, records: RecordTable, sightings: Term) -> Term:
    """The chance of a season's sightings, given the event of its first."""
    return rates.tape.where(sightings.slots == ZERO, 0, sightings / chance_of_first_event(rates, records))
