"""The hidden Markov chain of a marked animal. Its states are each class's stages, then dead, then unrecognised."""

from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.graph import Graph, Row
from hmmcr.graph.stages import DEAD, UNRECOGNISED
from hmmcr.likelihood.dynamics import Dynamics
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.tape.terms import Array, Term


class Chain(NamedTuple):
    """As `kernels.paths` describes it. The rates are terms, or their values."""

    edges: Array
    move: Any
    emit: Any
    start: Any
    masks: Array
    gone: int


def gone_states(dynamics: Dynamics) -> list[str]:
    return [DEAD, UNRECOGNISED] if dynamics.graph.keeps_mark else [DEAD]


def state_masks(dynamics: Dynamics, masks: Array) -> Array:
    """From (masks, stages) to (masks, states)."""
    by_class = np.tile(masks, dynamics.parameters.class_count)
    return np.pad(by_class, ((0, 0), (0, len(gone_states(dynamics))))).astype(float)


def chain_of(dynamics: Dynamics, masks: Array, population: bool) -> Chain:
    rates, tape = dynamics.rates, dynamics.tape
    classes, stages, ends = dynamics.parameters.class_count, len(rates.stages), len(gone_states(dynamics))
    gone, offsets = classes * stages, np.arange(classes)[:, None] * stages
    living, (source, target) = offsets + np.arange(stages), rates.edges
    links: list[tuple[Any, Any, Any]] = [
        (offsets + source, offsets + target, rates.flow * rates.keeps_mark[..., source]),
        (living, 0 * living + gone, 1 - rates.survival),
        (living, 0 * living + gone + 1, rates.survival * (1 - rates.keeps_mark)),
    ][: 1 + ends]
    links.append((gone + np.arange(ends)[None], gone + np.arange(ends)[None], tape.one.reshape(1, 1, 1, 1)))
    lead = np.broadcast_shapes(*(term.shape[:2] for *_, term in links))
    move = np.concatenate(
        [term.spread(*lead, *ends_of.shape).slots.reshape(*lead, -1) for ends_of, _, term in links], 2
    )
    edges = np.array([np.concatenate([link[side].ravel() for link in links]) for side in (0, 1)], np.int32)
    possible = np.flatnonzero(move.any(axis=(0, 1)))
    possible = possible[np.argsort(edges[0, possible], kind="stable")]

    emit = _by_state(rates.emission, classes, ends)
    emit[:, :, 0, gone:] = tape.one.slots
    emit = np.concatenate([emit, np.full_like(emit[:, :, :1], tape.one.slots)], axis=2)
    start = dynamics.population.first_sightings if population else given_first_capture(dynamics)
    masks = state_masks(dynamics, masks)
    slots = (np.ascontiguousarray(part) for part in (move[..., possible], emit, _by_state(start, classes, ends)))
    move_term, emit_term, start_term = (Term(tape, part) for part in slots)
    return Chain(np.ascontiguousarray(edges[:, possible]), move_term, emit_term, start_term, masks, gone)


def _by_state(term: Term, classes: int, ends: int) -> Array:
    """From (profile, year, class, event, stage) to slots (profile, year, event, state)."""
    profiles, years, _, events, stages = term.shape
    slots = (
        term.spread(profiles, years, classes, events, stages).slots.swapaxes(2, 3).reshape(profiles, years, events, -1)
    )
    return np.pad(slots, ((0, 0), (0, 0), (0, 0), (0, ends)))


def given_first_capture(dynamics: Dynamics) -> Term:
    """The state at first capture: as declared, or as the event tells, or as among the animals never yet seen."""
    graph, rates, tape = dynamics.graph, dynamics.rates, dynamics.tape
    classes = rates.shares[..., None, None]

    def by_stage(row: Row) -> Term:
        shares = rates.row(row)
        return rates.stacked(shares.get(stage, tape.zeros(1, 1, 1)) for stage in rates.stages)[:, :, :, None]

    if graph.first_capture:
        return by_stage(graph.first_capture) * rates.emission_if_seen * classes
    possible = rates.possible_events
    possible[[0, *graph.given_first_event]] = False
    if not graph.has_population:
        _without_copies(graph, possible)
    if possible.sum(axis=1).max() <= 1:
        start = tape.constant(possible)
        for event, row in graph.given_first_event.items():
            start = tape.where(np.arange(len(possible))[:, None] == event, by_stage(row), start)
        return classes * start
    if not graph.has_population or graph.given_first_event:
        event = int(possible.sum(axis=1).argmax())
        stages = listed(np.array(graph.stages.names)[possible[event]])
        raise HmmcrError(
            f"{graph.place('first_capture')}: an animal first seen as '{graph.events[event]}' could be {stages}. "
            f"Give their shares in [first_capture.{graph.events[event]}]."
        )
    expected = dynamics.population.first_sightings
    total = expected.sum(4).sum(2)[:, :, None, :, None]
    return tape.where(expected.slots == total.slots, expected.slots != 0, expected / total)


def _without_copies(graph: Graph, possible: Array) -> None:
    """A stage that is like another starts with no animals, so a newly marked one is in the original."""
    for stage in graph.stages.origins:
        in_doubt = possible[:, stage] & possible[:, graph.stages.lineage(stage)].any(axis=1)
        if in_doubt.any():
            possible[in_doubt, stage] = False
            warn(
                f"{graph.model.name}: no animal is taken to be in {graph.stages.names[stage]} when it is first seen. "
                "If some are, give their share in [first_capture]."
            )
