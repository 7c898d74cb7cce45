"""The hidden Markov chain of a marked animal. Its states are each class's stages, then dead, then unrecognised."""

from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.graph import Graph, Row
from hmmcr.graph.stages import DEAD, UNRECOGNISED
from hmmcr.likelihood.animals import NOT_SEEN
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.likelihood.rates import Rates, share_of
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.tape.terms import Array, Term


class Chain(NamedTuple):
    """What `kernels.paths` reads. The rates are terms, or their values; their profile and year may have length one."""

    edges: Array
    """(2, edges): the source and the target state of each possible move, sorted by source."""
    move: Any
    """(profile, year, edge): the chance of the move, from that year to the next."""
    emit: Any
    """(profile, year, event, state): the chance of the event. An extra last event, 'nobody looked', is certain."""
    start: Any
    """(profile, year, event, state): the weight of the state at a first sighting."""
    masks: Array
    """(masks, states): one for the states that agree with an animal's traits, and zero for the others."""
    gone: int
    """The first of the states in which an animal is never seen again."""


class _Moves(NamedTuple):
    """Edges of one sort. The states are each (class, edge), and the chances broadcast to (profile, year, those)."""

    sources: Array
    targets: Array
    chances: Term


def gone_states(dynamics: Dynamics) -> list[str]:
    """The names of the states that follow the living ones."""
    return [DEAD, UNRECOGNISED] if dynamics.graph.keeps_mark else [DEAD]


def state_masks(dynamics: Dynamics, masks: Array) -> Array:
    """From (masks, stages) to (masks, states)."""
    living = np.tile(masks, dynamics.parameters.class_count)
    return _with_gone_states(dynamics, living).astype(float)


def _with_gone_states(dynamics: Dynamics, living: Array) -> Array:
    """From (..., living states) to (..., states), with zeros."""
    gone = np.zeros((*living.shape[:-1], len(gone_states(dynamics))), living.dtype)
    return np.concatenate([living, gone], axis=-1)


def chain_of(dynamics: Dynamics, masks: Array, population: bool) -> Chain:
    """The chain, started from expected first sightings if `population`, and otherwise given first capture."""
    tape = dynamics.tape
    gone = dynamics.parameters.class_count * len(dynamics.graph.stages)
    edges, move = _possible_edges(_moves(dynamics, gone))

    emit = _slots_by_state(dynamics, dynamics.rates.emission)
    emit[:, :, NOT_SEEN, gone:] = tape.one.slots
    nobody_looked = np.full_like(emit[:, :, :1], tape.one.slots)
    emit = np.concatenate([emit, nobody_looked], axis=2)

    first_sightings = dynamics.population.first_sightings if population else given_first_capture(dynamics)
    start = _slots_by_state(dynamics, first_sightings)
    return Chain(
        edges=np.ascontiguousarray(edges),
        move=Term(tape, np.ascontiguousarray(move)),
        emit=Term(tape, np.ascontiguousarray(emit)),
        start=Term(tape, np.ascontiguousarray(start)),
        masks=state_masks(dynamics, masks),
        gone=gone,
    )


def _moves(dynamics: Dynamics, gone: int) -> list[_Moves]:
    """Moving on with the mark, dying, losing the mark, and staying gone."""
    rates = dynamics.rates
    source, target = rates.edges
    living = np.arange(gone).reshape(dynamics.parameters.class_count, -1)  # (class, stage)
    dead, unrecognised = gone, gone + 1

    moving_on = _Moves(living[:, source], living[:, target], rates.flow * rates.keeps_mark[..., source])
    dying = _Moves(living, np.full_like(living, dead), 1 - rates.survival)
    moves = [moving_on, dying]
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
    """From (profile, year, class, event, stage) to slots (profile, year, event, state)."""
    profiles, years, _, events, stages = term.shape
    by_class = term.spread(profiles, years, dynamics.parameters.class_count, events, stages).slots
    living = by_class.swapaxes(2, 3).reshape(profiles, years, events, -1)
    return _with_gone_states(dynamics, living)


def given_first_capture(dynamics: Dynamics) -> Term:
    """(profile, year, class, event, stage): the state at first capture.

    It is as declared, or else as the event tells, or else as among the animals that are expected to be first seen.
    """
    graph, rates = dynamics.graph, dynamics.rates
    class_shares = rates.shares[..., None, None]
    if graph.first_capture:
        return _stage_shares(rates, graph.first_capture) * rates.emission_if_seen * class_shares

    candidates = rates.possible_events  # (event, stage), for the events whose shares are not declared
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
