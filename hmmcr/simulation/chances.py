"""The probabilities that a simulation reads, and no others, so that it asks for no value that it does not need."""

from typing import Any, NamedTuple

import numpy as np

from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.parameters.moments import JUST_SEEN, MEMORIES, MISSED_LAST, NEW, Moment
from hmmcr.tape.terms import Array, Term


class Chances(NamedTuple):
    """Terms, or their values at a point. Each is (profile, year, class, ...), as in `Rates`.

    The first three are of an animal that was not seen in the year that the step leaves.
    """

    flow: Any
    keeps_mark: Any
    found_dead: Any
    flow_if_seen: Any
    keeps_mark_if_seen: Any
    found_dead_if_seen: Any
    emission: Any
    looks: Any
    """(..., stage, visit, memory, event), where `emission` is not enough; otherwise it has no visits."""
    births: Any
    apart: Any
    shares: Any
    arrivals: Any


def chances_of(dynamics: Dynamics, population: bool) -> Chances:
    """Nobody moves after the last year, or is seen without a survey. But a death after the last year can be found."""
    rates, tape = dynamics.rates, dynamics.tape
    years = len(dynamics.frame.years)
    has_next_year = (np.arange(years) < years - 1)[:, None, None]
    is_searched = dynamics.frame.surveyed.copy()
    if not population:
        is_searched[is_searched.argmax()] = False  # given first capture, nobody is looked for on the first occasion
    surely_not_seen = np.arange(len(dynamics.graph.events)) == NOT_SEEN

    if_missed = if_seen = rates
    if dynamics.frame.moments.steps_remember:
        if_missed = rates.at_moment(MISSED_LAST)
        if_seen = rates.at_moment(JUST_SEEN)
    # Given first capture, every animal that a yearly survey looks for has been seen before.
    least_memory = NEW if population or dynamics.frame.visits is not None else MISSED_LAST
    emission = rates.at_moment(least_memory).emission
    none = tape.zeros(1, 1, 1, 0)
    return Chances(
        flow=tape.where(has_next_year, if_missed.flow, 0),
        keeps_mark=tape.where(has_next_year, if_missed.keeps_mark, 1),
        found_dead=if_missed.found_dead if dynamics.graph.found else none,
        flow_if_seen=tape.where(has_next_year, if_seen.flow, 0),
        keeps_mark_if_seen=tape.where(has_next_year, if_seen.keeps_mark, 1),
        found_dead_if_seen=if_seen.found_dead if dynamics.graph.found else none,
        emission=tape.where(is_searched[:, None, None, None], emission, surely_not_seen[:, None]),
        looks=_looks(dynamics, is_searched, least_memory),
        births=rates.births if population else none,
        apart=tape.where(is_searched[:, None, None], rates.apart, 1),
        shares=rates.shares,
        arrivals=dynamics.population.arrivals if population else tape.zeros(1, 1, 1, 1),
    )


def _looks(dynamics: Dynamics, is_searched: Array, least_memory: Moment) -> Term:
    frame, tape = dynamics.frame, dynamics.tape
    if frame.visited is None and not frame.moments.surveys_remember:
        return tape.zeros(1, 1, 1, 1, 0, 1, 1)
    is_made = is_searched[:, None] if frame.visited is None else frame.visited  # (year, visit)
    surely_not_seen = (np.arange(len(dynamics.graph.events)) == NOT_SEEN)[:, None]

    by_visit = []
    for visit, is_made_in_year in enumerate(is_made.T):
        by_memory = []
        for memory in MEMORIES:
            starts_season = frame.visited is not None and visit == 0  # so that there is no visit to remember
            remembered = least_memory if starts_season or memory == NEW else memory
            emission = dynamics.rates.at_moment(remembered._replace(visit=visit)).visit_emission
            by_memory.append(tape.where(is_made_in_year[:, None, None, None], emission, surely_not_seen))
        by_visit.append(tape.stack(by_memory))
    looks = tape.stack(by_visit)  # (profile, year, class, event, stage, memory, visit)
    return Term(tape, np.ascontiguousarray(looks.slots.transpose(0, 1, 2, 4, 6, 5, 3)))
