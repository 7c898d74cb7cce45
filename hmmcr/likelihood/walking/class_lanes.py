"""A chain laid out so that the lanes of a tile are one animal's hidden classes, and not eight animals.

Classes never mix, so each is a chain of its own, and a history's chance is the sum over them. With many classes, as
(1|id) makes, this layout wastes no lane, and all the animals share the same few factors.

Class c goes in lane c % LANES of group c // LANES. A *lane state* is a group and a stage, or a gone state. Each lane of
each profile is handed to the planner as a profile of its own.
"""

from typing import NamedTuple

import numpy as np

from hmmcr.kernels.lanes import LANES
from hmmcr.kernels.operations import ZERO
from hmmcr.likelihood.walking.chain import Chain
from hmmcr.tape.terms import Array

NO_STATE = -1


class ClassLanes(NamedTuple):
    """As in a chain, but with slots for rates, lane states for states, and profiles * LANES profiles."""

    edges: Array
    move: Array
    emit: Array
    state_in_lane: Array
    """(LANES, lane states): the chain's own state, or NO_STATE where the last group is not full."""

    def in_lanes(self, slots: Array) -> Array:
        """From (n, ..., states) to (n * LANES, ..., lane states)."""
        return _in_lanes(slots, self.state_in_lane)


def class_lanes(chain: Chain) -> ClassLanes:
    """The chain in this layout."""
    state_in_lane = _states_by_lane(chain)
    lane_states = state_in_lane.shape[1]
    lane, lane_state = np.nonzero(state_in_lane != NO_STATE)
    lane_state_of = np.zeros(chain.masks.shape[1], int)
    lane_state_of[state_in_lane[lane, lane_state]] = lane_state

    sources, targets = chain.edges
    pairs, lane_edge = np.unique(lane_state_of[sources] * lane_states + lane_state_of[targets], return_inverse=True)
    edge_in_lane = np.full((LANES, len(pairs)), NO_STATE)
    for lane_number, states in enumerate(state_in_lane):
        its_edges = np.flatnonzero(np.isin(sources, states))
        edge_in_lane[lane_number, lane_edge[its_edges]] = its_edges

    profiles = max(chain.move.shape[0], chain.emit.shape[0])
    move = np.broadcast_to(chain.move.slots, (profiles, *chain.move.shape[1:]))
    emit = np.broadcast_to(chain.emit.slots, (profiles, *chain.emit.shape[1:]))
    return ClassLanes(
        edges=np.array(np.divmod(pairs, lane_states), np.int32),
        move=_in_lanes(move, edge_in_lane),
        emit=_in_lanes(emit, state_in_lane),
        state_in_lane=state_in_lane,
    )


def _states_by_lane(chain: Chain) -> Array:
    living = np.arange(chain.gone).reshape(chain.living_shape)  # (copy, class, stage)
    copies, classes, stages = living.shape
    padded = np.pad(living, ((0, 0), (0, -classes % LANES), (0, 0)), constant_values=NO_STATE)
    by_lane = padded.reshape(copies, -1, LANES, stages).transpose(2, 0, 1, 3).reshape(LANES, -1)
    gone = np.tile(np.arange(chain.gone, chain.masks.shape[1]), (LANES, 1))  # every lane has its own
    return np.hstack([by_lane, gone])


def _in_lanes(slots: Array, chosen: Array) -> Array:
    """From (n, ..., k) to (n * LANES, ..., j), where lane l takes the entries chosen[l] (j,) of the last axis."""
    taken = np.where(chosen == NO_STATE, ZERO, slots[..., chosen])  # (n, ..., LANES, j)
    by_lane = np.moveaxis(taken, -2, 1)
    return np.ascontiguousarray(by_lane.reshape(-1, *by_lane.shape[2:]), np.int32)
