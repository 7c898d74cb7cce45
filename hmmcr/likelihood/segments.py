"""The histories as shared segments, packed into tiles for the vector kernel."""

from typing import NamedTuple

import numpy as np

from hmmcr.kernels import paths, segment_tree
from hmmcr.kernels.lanes import LANES
from hmmcr.kernels.operations import ONE, ZERO
from hmmcr.kernels.tile_plans import plan_tiles
from hmmcr.likelihood.animals import Animals
from hmmcr.likelihood.chain import Chain
from hmmcr.tape.terms import Array, Term

WORTH_SPLITTING = 4  # with fewer histories in a profile, segments would add lanes and share nothing


class Plan(NamedTuple):
    """As `kernels.objective` describes it."""

    factor_slots: Array
    steps: Array
    readouts: Array
    weights: Array
    spans: Array
    tiles: Array


class FirstSightings(NamedTuple):
    """The first sightings that stand alone as segments."""

    logs: Term
    counts: Array


def empty_plan() -> Plan:
    nothing = np.zeros((1, 4), np.uint32)
    return Plan(nothing[0, :0], nothing[:0], nothing[0, :0], np.zeros(0), nothing, nothing)


def plan_histories(chain: Chain, animals: Animals, counts: Array) -> tuple[Plan, FirstSightings]:
    states, tape = chain.masks.shape[1], chain.move.tape
    possible = chain.emit.slots.any(axis=(0, 1)) & (chain.masks[:, None] > 0)
    pins = np.where(possible.sum(axis=2) == 1, possible.argmax(axis=2), segment_tree.NONE)
    pins[:, [0, -1]] = segment_tree.NONE
    split = np.bincount(animals.facts[:, paths.PROFILE]) >= WORTH_SPLITTING
    nodes, weights = segment_tree.segment_tree(animals.events, animals.facts, counts.astype(float), pins, split, states)
    parent, symbol, animal, year, root, lane = nodes.T[: segment_tree.LANE + 1]

    def starts(roots: Array) -> Array:
        """(roots, states): the slots that a segment starts from."""
        pinned, start = symbol[roots] < states, chain.start.slots
        mask, event = np.divmod(np.where(pinned, 0, symbol[roots] - states), pins.shape[1])
        profile = animals.facts[animal[roots], paths.PROFILE]
        slots = start[profile.clip(max=len(start) - 1), year[roots].clip(max=start.shape[1] - 1), event]
        slots = np.where(pinned[:, None], ONE * (symbol[roots, None] == np.arange(states)), slots * chain.masks[mask])
        return slots.astype(np.int32)

    ends = np.flatnonzero(weights)
    alone, ends = ends[root[ends] == ends], ends[root[ends] != ends]
    slots, which = np.unique(Term(tape, starts(alone)).sum(1).slots, return_inverse=True)
    first_sightings = FirstSightings(Term(tape, slots).apply("log"), np.bincount(which, weights[alone]))

    # Lanes that can start in the same states, at about the same time, pass through the same states.
    leaves = np.unique(lane[parent[ends]])
    lane_starts = starts(root[leaves])
    order = np.lexsort((year[leaves], year[root[leaves]], *np.packbits(lane_starts != ZERO, axis=1).T))
    leaves, lane_starts = leaves[order], lane_starts[order]
    number = np.zeros(len(nodes), np.int32)
    number[leaves] = np.arange(len(leaves))
    lanes = [animals.facts[animal[leaves], paths.PROFILE], animal[leaves], year[root[leaves]], year[leaves]]
    ends = ends[np.lexsort((symbol[ends], year[ends], number[lane[parent[ends]]] // LANES))]
    factor_slots, steps, readouts, spans, tiles = plan_tiles(
        chain.edges,
        chain.move.slots,
        chain.emit.slots,
        animals.events,
        np.stack(lanes, axis=1).astype(np.int64),
        lane_starts,
        np.stack([number[lane[parent[ends]]], year[ends], symbol[ends]], axis=1).astype(np.int64),
    )
    plan = Plan(factor_slots, steps.reshape(-1, 3), readouts, weights[ends], spans.reshape(-1, 4), tiles.reshape(-1, 2))
    return plan, first_sightings
