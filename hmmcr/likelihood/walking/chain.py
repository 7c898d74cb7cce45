"""The hidden Markov chain of a marked animal. Its states are each class's stages, then dead, then unrecognised.

Where rates depend on an earlier year's sighting, the living states are repeated. Each *copy* stands for whether she was
seen last year, and whether she is seen this year. A move leads to both answers to the second question, each with its
full chance, and the year's event then rules one of them out.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.expressions import Expression
from hmmcr.graph.graph import Graph, Row
from hmmcr.graph.stages import DEAD, UNRECOGNISED
from hmmcr.kernels.operations import ONE, ZERO
from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.rates import Rates, share_of
from hmmcr.likelihood.records.record_table import KNOWN_DEAD, UNKNOWN, RecordTable, first_of_season
from hmmcr.likelihood.walking.record_chances import (
    chance_of_fate,
    chance_of_sightings,
    given_a_sighting,
    of_records,
    with_event,
)
from hmmcr.parameters.moments import JUST_SEEN, MISSED_LAST, Moments
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.tape.terms import Array, Term


class Chain(NamedTuple):
    """What `kernels.paths` reads. The rates are terms, or their values; their profile and year may have length one."""

    edges: Array
    """(2, edges): the source and the target state of each possible move, sorted by source."""
    move: Any
    """(profile, year, edge): the chance of the move, from that year to the next."""
    emit: Any
    """(profile, year, event, state): the chance of the event. An extra last event, 'nobody looked', is certain.

    Where the animals have records, their symbols stand in place of the events, here and in `start`.
    """
    start: Any
    """(profile, year, event, state): the weight of the state at a first sighting."""
    masks: Array
    """(masks, states): one for the states that agree with an animal's traits, and zero for the others."""
    gone: int
    """The first of the states in which an animal is never seen again."""
    living_shape: tuple[int, int, int]
    """The states before those, as (copy, class, stage)."""

    def for_kernels(self) -> tuple[Any, ...]:
        """The fields that `kernels.paths` reads, once the rates are numbers."""
        return self.edges, self.move, self.emit, self.start, self.masks, self.gone


class _Moves(NamedTuple):
    """Edges of one sort. The states are each (class, edge), and the chances broadcast to (profile, year, those)."""

    sources: Array
    targets: Array
    chances: Term


def gone_states(dynamics: Dynamics) -> list[str]:
    """The names of the states that follow the living ones."""
    return [DEAD, UNRECOGNISED] if dynamics.graph.keeps_mark else [DEAD]


class _Copy(NamedTuple):
    """What one copy of the living states remembers."""

    seen_last: bool
    seen_now: bool | None
    """None if no rate depends on it."""

    def allows(self, is_seen: Array) -> Array:
        """Whether each event, by whether it is a sighting, agrees with this copy."""
        return np.full(is_seen.shape, True) if self.seen_now is None else is_seen == self.seen_now


def _copies(moments: Moments) -> list[_Copy]:
    if moments.surveys_remember:
        return [_Copy(last, now) for last in (False, True) for now in (False, True)]
    if moments.steps_remember:
        return [_Copy(False, False), _Copy(False, True)]
    return [_Copy(False, None)]


def state_masks(dynamics: Dynamics, masks: Array) -> Array:
    """From (masks, stages) to (masks, states)."""
    living = np.tile(masks, len(_copies(dynamics.frame.moments)) * dynamics.parameters.class_count)
    return _with_gone_states(dynamics, living).astype(float)


def _with_gone_states(dynamics: Dynamics, living: Array) -> Array:
    """From (..., living states) to (..., states), with zeros."""
    gone = np.zeros((*living.shape[:-1], len(gone_states(dynamics))), living.dtype)
    return np.concatenate([living, gone], axis=-1)


def chain_of(dynamics: Dynamics, masks: Array, records: RecordTable | None, population: bool) -> Chain:
    """The chain, started from expected first sightings if `population`, and otherwise given first capture.

    Without `records` it is the chain of the yearly sightings alone, in which no death is found.
    """
    tape = dynamics.tape
    copies = _copies(dynamics.frame.moments)
    edges, move = _possible_edges(_moves(dynamics, copies, finds_deaths=records is not None))
    if records is None:
        emit, start = _slots_of_events(dynamics, copies, population)
    else:
        emit, start = _slots_of_records(dynamics, copies, records, population)

    is_possible_unwatched = [copy.seen_now is not True for copy in copies]
    nobody_looked = np.ones(emit.shape[-1], bool)
    nobody_looked[: len(copies) * dynamics.living_states] = np.repeat(is_possible_unwatched, dynamics.living_states)
    nobody_looked = np.broadcast_to(np.where(nobody_looked, ONE, ZERO), emit[:, :, :1].shape)
    emit = np.concatenate([emit, nobody_looked], axis=2)
    return Chain(
        edges=np.ascontiguousarray(edges),
        move=Term(tape, np.ascontiguousarray(move)),
        emit=Term(tape, np.ascontiguousarray(emit, np.int32)),
        start=Term(tape, np.ascontiguousarray(start, np.int32)),
        masks=state_masks(dynamics, masks),
        gone=len(copies) * dynamics.living_states,
        living_shape=(len(copies), dynamics.parameters.class_count, len(dynamics.graph.stages)),
    )


def _slots_of_events(dynamics: Dynamics, copies: list[_Copy], population: bool) -> tuple[Array, Array]:
    """The slots of `emit` and `start`, each (profile, year, event, state)."""
    is_sighting = np.arange(len(dynamics.graph.events)) != NOT_SEEN
    first_sightings = dynamics.population.first_sightings if population else given_first_capture(dynamics)
    emit_by_copy = []
    start_by_copy = []
    for copy in copies:
        rates = dynamics.rates.at_moment(JUST_SEEN if copy.seen_last else MISSED_LAST)
        is_allowed = copy.allows(is_sighting)[:, None]
        emit_by_copy.append(np.where(is_allowed, _slots_by_state(dynamics, rates.emission), ZERO))
        can_start = is_allowed & (not copy.seen_last)
        start_by_copy.append(np.where(can_start, _slots_by_state(dynamics, first_sightings), ZERO))

    emit = _with_gone_states(dynamics, np.concatenate(np.broadcast_arrays(*emit_by_copy), axis=-1))
    emit[:, :, NOT_SEEN, len(copies) * dynamics.living_states :] = ONE
    return emit, _with_gone_states(dynamics, np.concatenate(start_by_copy, axis=-1))


def _slots_of_records(
    dynamics: Dynamics, copies: list[_Copy], records: RecordTable, population: bool
) -> tuple[Array, Array]:
    """The slots of `emit` and `start`, each (profile, year, symbol, state)."""
    frame, rates = dynamics.frame, dynamics.rates
    starting = RecordTable._make(column[records.is_first] for column in records)
    later = RecordTable._make(column[~records.is_first] for column in records)
    symbols = records.symbol.max() - min(records.symbol.min(), -1)  # negative ones count from the end, less one for -1
    shape = (frame.profiles, len(frame.years), symbols, len(copies) * dynamics.living_states)
    limits.check("the model with this catalogue", "cells of records", math.prod(shape), limits.HISTORY_CELLS)

    emit = _with_gone_states(dynamics, np.zeros(shape, np.int32))
    living = chance_of_sightings(rates, later) * chance_of_fate(rates, later)
    by_state = _with_gone_states(dynamics, _in_each_copy(dynamics, living, copies, later, is_start=False))
    by_state[later.fate == UNKNOWN, shape[-1] :] = ONE
    by_state[later.fate == KNOWN_DEAD, shape[-1]] = ONE
    emit[later.profile, later.year, np.where(later.symbol < 0, later.symbol + 1, later.symbol)] = by_state

    start = np.zeros_like(emit)
    weights = _weights_at_start(dynamics, starting, population) * chance_of_fate(rates, starting)
    by_state = _with_gone_states(dynamics, _in_each_copy(dynamics, weights, copies, starting, is_start=True))
    start[starting.profile, starting.year, starting.symbol] = by_state
    return emit, start


def _weights_at_start(dynamics: Dynamics, records: RecordTable, population: bool) -> Term:
    """(record, class, stage): the animals expected to have this first record, or its chance given a first capture."""
    rates = dynamics.rates
    if population:
        return of_records(rates, dynamics.population.never_seen, records) * chance_of_sightings(rates, records)
    weights = with_event(rates, given_first_capture(dynamics), records, first_of_season(records.events))
    if dynamics.frame.visits is None:
        return weights
    return weights * given_a_sighting(rates, records, chance_of_sightings(rates, records))


def _in_each_copy(dynamics: Dynamics, term: Term, copies: list[_Copy], records: RecordTable, is_start: bool) -> Array:
    """From (record, class, stage) to slots (record, living state). A record itself holds what she remembers."""
    count = len(records.year)
    slots = term.spread(count, dynamics.parameters.class_count, len(dynamics.graph.stages)).slots
    slots = slots.reshape(count, dynamics.living_states)
    by_copy = []
    for copy in copies:
        is_allowed = copy.allows(records.is_seen) & (not (is_start and copy.seen_last))
        by_copy.append(np.where(is_allowed[:, None], slots, ZERO))
    return np.hstack(by_copy)


def _moves(dynamics: Dynamics, copies: list[_Copy], finds_deaths: bool) -> list[_Moves]:
    """Moving on with the mark, dying without being found, losing the mark, and staying gone."""
    source, target = dynamics.rates.edges
    gone = len(copies) * dynamics.living_states
    states = np.arange(gone).reshape(len(copies), dynamics.parameters.class_count, -1)  # (copy, class, stage)
    dead, unrecognised = gone, gone + 1
    remembers_last = any(copy.seen_last for copy in copies)

    moves = []
    for copy, living in zip(copies, states, strict=True):
        rates = dynamics.rates
        if dynamics.frame.moments.steps_remember:
            rates = rates.at_moment(JUST_SEEN if copy.seen_now else MISSED_LAST)
        for next_copy, reached in zip(copies, states, strict=True):
            if not remembers_last or next_copy.seen_last == copy.seen_now:
                moves.append(_Moves(living[:, source], reached[:, target], rates.flow * rates.keeps_mark[..., source]))
        dying = 1 - rates.survival
        if finds_deaths and dynamics.graph.found:
            dying = rates.dead_and_not_found
        moves.append(_Moves(living, np.full_like(living, dead), dying))
        if UNRECOGNISED in gone_states(dynamics):
            moves.append(_Moves(living, np.full_like(living, unrecognised), rates.survival * (1 - rates.keeps_mark)))
    ends = gone + np.arange(len(gone_states(dynamics)))[None]
    moves.append(_Moves(ends, ends, dynamics.tape.one.reshape(1, 1, 1, 1)))
    return moves


def _possible_edges(moves: list[_Moves]) -> tuple[Array, Array]:
    """The edges (2, edges) that are not structural zeros, sorted by source, and their slots (profile, year, edge)."""
    profiles, years = np.broadcast_shapes(*(move.chances.shape[:2] for move in moves))
    slots_by_sort = []
    for move in moves:
        chances = move.chances.spread(profiles, years, *move.sources.shape)
        slots_by_sort.append(chances.slots.reshape(profiles, years, -1))
    slots = np.concatenate(slots_by_sort, axis=2)
    sources = np.concatenate([move.sources.ravel() for move in moves])
    targets = np.concatenate([move.targets.ravel() for move in moves])

    possible = np.flatnonzero(slots.any(axis=(0, 1)))
    possible = possible[np.argsort(sources[possible], kind="stable")]
    return np.array([sources[possible], targets[possible]], np.int32), slots[..., possible]


def _slots_by_state(dynamics: Dynamics, term: Term) -> Array:
    """From (profile, year, class, event, stage) to slots (profile, year, event, class and stage)."""
    profiles, years, _, events, stages = term.shape
    by_class = term.spread(profiles, years, dynamics.parameters.class_count, events, stages).slots
    return by_class.swapaxes(2, 3).reshape(profiles, years, events, -1)


def given_first_capture(dynamics: Dynamics) -> Term:
    """(profile, year, class, event, stage): the state at first capture.

    It is as declared, or else as the event tells, or else as among the animals that are expected to be first seen.
    """
    graph, rates = dynamics.graph, dynamics.rates
    class_shares = _classes_at_first_capture(rates)
    if graph.first_capture:
        return _stage_shares(rates, graph.first_capture) * rates.emission_if_seen * class_shares

    candidates = rates.possible_events  # (event, stage), for the events whose shares are not declared
    if not candidates[NOT_SEEN + 1 :].any():
        # Every chance of a sighting is fixed at zero, as for recoveries alone. Animals are marked all the same.
        candidates = rates.emission_if_seen.slots.any(axis=(0, 1, 2)) & _where_sighting_is_declared(graph)
    candidates[[NOT_SEEN, *graph.given_first_event]] = False
    if not graph.has_population:
        _rule_out_copied_stages(graph, candidates)
    stages_of_event = candidates.sum(axis=1)
    if stages_of_event.max() <= 1:
        return class_shares * _as_the_event_tells(rates, candidates)

    if not graph.has_population or graph.given_first_event:
        vaguest = int(stages_of_event.argmax())
        event = graph.events[vaguest]
        stages = listed(np.array(graph.stages.names)[candidates[vaguest]])
        raise HmmcrError(
            f"{graph.place('first_capture')}: an animal first seen as '{event}' could be {stages}. "
            f"Give their shares in [first_capture.{event}]."
        )
    expected = dynamics.population.first_sightings
    by_event = expected.sum(4).sum(2)  # (profile, year, event)
    return share_of(expected, by_event[:, :, None, :, None])


def _where_sighting_is_declared(graph: Graph) -> Array:
    """(stages,): whether the stage's chance of being seen is a parameter, or anything but a plain zero."""
    is_declared = np.zeros(len(graph.stages), bool)
    for stage, site in graph.sighting.items():
        is_declared[stage] = site.expression != Expression("number", 0)
    return is_declared


def _classes_at_first_capture(rates: Rates) -> Term:
    """(profile, year, class, event, stage): the share of each class, given the event and the stage.

    With one survey a year, the declared shares are those of newly marked animals. With repeat visits they are those of
    the animals present, as in Huggins's models, so a class is caught in proportion to its chance of being seen.
    """
    shares = rates.shares[..., None, None]
    if rates.frame.visits is None or rates.parameters.class_count == 1:
        return shares
    caught = shares * rates.emission
    return share_of(caught, caught.sum(2)[:, :, None])


def _stage_shares(rates: Rates, row: Row) -> Term:
    """(profile, year, class, 1, stage): a declared row of shares."""
    shares = rates.row(row)
    nobody = rates.tape.zeros(1, 1, 1)
    by_stage = rates.stacked(shares.get(stage, nobody) for stage in rates.stages)
    return by_stage[:, :, :, None]


def _as_the_event_tells(rates: Rates, candidates: Array) -> Term:
    """(..., event, stage): each event's declared shares, or else its one candidate stage for certain."""
    events = np.arange(len(candidates))[:, None]
    start = rates.tape.constant(candidates)
    for event, row in rates.graph.given_first_event.items():
        start = rates.tape.where(events == event, _stage_shares(rates, row), start)
    return start


def _rule_out_copied_stages(graph: Graph, candidates: Array) -> None:
    """A stage that is like another starts with no animals, so a newly marked one is in the original."""
    for stage in graph.stages.origins:
        could_be_original = candidates[:, graph.stages.lineage(stage)].any(axis=1)
        in_doubt = candidates[:, stage] & could_be_original  # (event,)
        if in_doubt.any():
            candidates[in_doubt, stage] = False
            warn(
                f"{graph.model.name}: no animal is taken to be in {graph.stages.names[stage]} when it is first seen. "
                "If some are, give their share in [first_capture]."
            )
