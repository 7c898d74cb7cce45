"""The histories as shared segments, packed into tiles for the vector kernel.

`kernels.segment_tree` cuts the histories and merges what they share. Each path of that tree from a root down to a
last fork becomes a lane, along which the forward pass runs once. A segment is read out from the lane that passes
through its last node but one, by applying its last event. `kernels.tile_plans` then lays out the steps.
"""

from typing import NamedTuple

import numpy as np

from hmmcr.data.catalogue import NOT_LOOKED_FOR
from hmmcr.kernels import paths, segment_tree
from hmmcr.kernels.lanes import LANES
from hmmcr.kernels.operations import ONE, ZERO
from hmmcr.kernels.tile_plans import PROFILE, READOUTS_END, plan_tiles
from hmmcr.likelihood.animals import NOT_SEEN, Walk
from hmmcr.likelihood.walking.chain import Chain
from hmmcr.likelihood.walking.class_lanes import class_lanes
from hmmcr.likelihood.walking.flows import flows_of
from hmmcr.tape.terms import Array, Tape, Term

WORTH_SPLITTING = 4  # with fewer histories in a profile, segments would add lanes and share nothing


class Plan(NamedTuple):
    """The walk of the histories, as `kernels.tile_plans` and `kernels.objective_gradient` describe it."""

    factor_slots: Array
    inflows: Array
    outflows: Array
    flow_ends: Array
    readouts: Array
    weights: Array
    """(readouts,): the animals that share each segment."""
    spans: Array
    tiles: Array
    lanes_are_classes: bool = False
    """Whether a segment's chance is the sum of a whole row, as in `class_lanes.py`, and not one cell of it."""

    def factors_on(self, tape: Tape) -> Term:
        """Every rate that the walk multiplies by."""
        return Term(tape, self.factor_slots.view(np.int32))


class FirstSightings(NamedTuple):
    """The first sightings that stand alone as segments. They need no walk, so they are summed on the tape."""

    logs: Term
    """The log-likelihood of each distinct one."""
    counts: Array


def empty_plan() -> Plan:
    """The plan of no histories, for an objective that is a term of the tape alone."""
    return Plan(
        factor_slots=np.zeros(0, np.uint32),
        inflows=np.zeros(0, np.uint32),
        outflows=np.zeros(0, np.uint32),
        flow_ends=np.zeros(2, np.uint32),
        readouts=np.zeros(0, np.uint32),
        weights=np.zeros(0),
        spans=np.zeros((1, 4), np.uint32),
        tiles=np.zeros((1, 2), np.uint32),
    )


class _Tree:
    """The tree of segments. Its arrays are (nodes,), and `kernels.segment_tree` says what they hold."""

    def __init__(self, chain: Chain, walk: Walk, counts: Array) -> None:
        self._chain = chain
        self._states = chain.masks.shape[1]
        self._profile_of_animal = walk.facts[:, paths.PROFILE]
        is_split = np.bincount(self._profile_of_animal) >= WORTH_SPLITTING
        pins = _pinned_states(chain)
        if _has_many_classes(chain):
            pins[:] = segment_tree.NONE  # only death could pin a state, and it belongs to no one lane
        nodes, self.weights = segment_tree.segment_tree(
            walk.symbols, walk.facts, counts.astype(float), pins, is_split, self._states
        )
        self.parent = nodes[:, segment_tree.PARENT]
        self.symbol = nodes[:, segment_tree.SYMBOL]
        self.animal = nodes[:, segment_tree.ANIMAL]
        self.year = nodes[:, segment_tree.YEAR]
        self.root = nodes[:, segment_tree.ROOT]
        self.lane_tip = nodes[:, segment_tree.LANE_TIP]

    def profile(self, nodes: Array) -> Array:
        """The profile of the animals that pass through each node."""
        return self._profile_of_animal[self.animal[nodes]]

    def starts(self, roots: Array) -> Array:
        """(roots, states): the slots that a segment starts from, after a pinning event or at a first sighting."""
        symbol = self.symbol[roots]
        is_pinned = symbol < self._states
        if_pinned = np.where(symbol[:, None] == np.arange(self._states), ONE, ZERO)

        start = self._chain.start.slots
        events = self._chain.emit.shape[2]
        mask, event = np.divmod(np.where(is_pinned, 0, symbol - self._states), events)
        profile = self.profile(roots).clip(max=start.shape[0] - 1)
        year = self.year[roots].clip(max=start.shape[1] - 1)
        if_first_seen = np.where(self._chain.masks[mask], start[profile, year, event], ZERO)
        return np.where(is_pinned[:, None], if_pinned, if_first_seen).astype(np.int32)


def _has_many_classes(chain: Chain) -> bool:
    """Whether there are enough to fill the lanes."""
    _, classes, _ = chain.living_shape
    return classes >= LANES


def _pinned_states(chain: Chain) -> Array:
    """(masks, events): the one state that can give the event to an animal with that mask, or NONE."""
    can_give = chain.emit.slots.any(axis=(0, 1))  # (event, state)
    can_give[:-1] |= chain.start.slots.any(axis=(0, 1))  # the last event, 'nobody looked', starts no history
    is_possible = can_give & _ever_reached(chain)[:, None]  # (mask, event, state)
    pins = np.where(is_possible.sum(axis=2) == 1, is_possible.argmax(axis=2), segment_tree.NONE)
    pins[:, [NOT_SEEN, NOT_LOOKED_FOR]] = segment_tree.NONE
    return pins


def _ever_reached(chain: Chain) -> Array:
    """(masks, states): a mask holds where a walk starts, and these are all the states that it can lead to."""
    sources, targets = chain.edges
    reached = chain.masks > 0
    while True:
        masks, edges = np.nonzero(reached[:, sources] & ~reached[:, targets])
        if not len(masks):
            return reached
        reached[masks, targets[edges]] = True


def plan_histories(chain: Chain, walk: Walk, counts: Array) -> tuple[Plan, FirstSightings]:
    """The two parts of the log-likelihood of the histories, where `counts` animals have each."""
    tree = _Tree(chain, walk, counts)
    ends = np.flatnonzero(tree.weights)
    stands_alone = tree.root[ends] == ends
    first_sightings = _first_sightings(chain.move.tape, tree, ends[stands_alone])
    return _plan(chain, walk, tree, ends[~stands_alone]), first_sightings


def _first_sightings(tape: Tape, tree: _Tree, roots: Array) -> FirstSightings:
    likelihoods = Term(tape, tree.starts(roots)).sum(1)
    distinct, which = np.unique(likelihoods.slots, return_inverse=True)
    return FirstSightings(logs=Term(tape, distinct).apply("log"), counts=np.bincount(which, tree.weights[roots]))


def _plan(chain: Chain, walk: Walk, tree: _Tree, ends: Array) -> Plan:
    """The walk of the segments that end at these nodes."""
    tip_of_end = tree.lane_tip[tree.parent[ends]]
    tips, starts = _lanes_in_order(tree, np.unique(tip_of_end))
    start_years = tree.year[tree.root[tips]]
    lanes = np.stack([tree.profile(tips), tree.animal[tips], start_years, tree.year[tips] - start_years], axis=1)

    lane_of_tip = np.zeros(len(tree.weights), np.int32)
    lane_of_tip[tips] = np.arange(len(tips))
    lane = lane_of_tip[tip_of_end]
    year = tree.year[ends] - start_years[lane]
    event = tree.symbol[ends]
    edges, move, emit = chain.edges, chain.move.slots, chain.emit.slots
    cells_of_a_readout = 1
    if _has_many_classes(chain):
        by_class = class_lanes(chain)
        edges, move, emit, starts = by_class.edges, by_class.move, by_class.emit, by_class.in_lanes(starts)
        cells_of_a_readout = LANES
        lanes = lanes.repeat(LANES, axis=0)
        lanes[:, PROFILE] = _one_for_each_lane(tree.profile(tips).clip(max=len(move) // LANES - 1))
        lane, year, event, ends = _one_for_each_lane(lane), year.repeat(LANES), event.repeat(LANES), ends.repeat(LANES)
    order = np.lexsort((event, year, lane // LANES))  # by tile, then year, then event
    segment_ends = np.stack([lane, year, event], axis=1)[order]

    factor_slots, steps, readouts, spans, tiles = plan_tiles(
        edges, move, emit, walk.symbols, lanes.astype(np.int64), starts, segment_ends.astype(np.int64)
    )
    spans = spans.reshape(-1, 4)
    spans[:, READOUTS_END] //= cells_of_a_readout
    tiles = tiles.reshape(-1, 2)
    inflows, outflows, flow_ends = flows_of(steps.reshape(-1, 3), spans, tiles)
    return Plan(
        factor_slots=factor_slots,
        inflows=inflows,
        outflows=outflows,
        flow_ends=flow_ends,
        readouts=np.ascontiguousarray(readouts[::cells_of_a_readout]),
        weights=tree.weights[ends[order][::cells_of_a_readout]],
        spans=spans,
        tiles=tiles,
        lanes_are_classes=_has_many_classes(chain),
    )


def _one_for_each_lane(numbers: Array) -> Array:
    """Each number n becomes n * LANES, n * LANES + 1, and so on."""
    return (numbers[:, None] * LANES + np.arange(LANES)).ravel()


def _lanes_in_order(tree: _Tree, tips: Array) -> tuple[Array, Array]:
    """The lanes' last nodes and their starts (lanes, states), in the order in which they are to fill the tiles.

    Lanes that can start in the same states, at about the same time, pass through the same states, and so share steps.
    """
    roots = tree.root[tips]
    starts = tree.starts(roots)
    starting_states = np.packbits(starts != ZERO, axis=1)
    order = np.lexsort((tree.year[tips], tree.year[roots], *starting_states.T))
    return tips[order], starts[order]
