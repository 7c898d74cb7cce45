"""Finding the work that histories share.

An event that only one state can give pins the state, so a history falls into independent segments between such events.
Segments go into a tree, where those with a common start share their common prefix. Its first nodes are the profiles.
Under each profile are the years in which segments start; under each year are the roots; under a root are the events
that follow. A node is a row of `nodes`, with these columns:
    PARENT, CHILD, SIBLING   its parent, its newest child, and its parent's next older child
    SYMBOL     what tells it from its siblings: a year, a start or an event. A start is the pinned state or, for a first
               sighting, states + mask * (events + 1) + event
    ANIMAL     the first animal to reach it, whose events therefore spell the way there
    YEAR       the year of its event
    ROOT       the root of its segment
    LANE_TIP   if it has children, the deepest node that still has some, on the path through the oldest such child
"""

from typing import Any

import numpy as np

from hmmcr.kernels.compiling import Array, borrower, kernel
from hmmcr.kernels.paths import ANIMALS, FIRST, LAST, MASK, PROFILE

COLUMNS = 8
PARENT, SYMBOL, ANIMAL, YEAR, ROOT, LANE_TIP, CHILD, SIBLING = range(COLUMNS)
NONE = -1
NODES_OF_A_START = 2  # its year and its root


@borrower
def _child(tree: Any, parent: int, symbol: int, animal: int, year: int) -> int:
    """The parent's child with this symbol, which is added if there is none. `tree` is (nodes, weights, size (1,))."""
    nodes, weights, size = tree
    node = np.int64(nodes[parent, CHILD])
    while node != NONE and nodes[node, SYMBOL] != symbol:
        node = np.int64(nodes[node, SIBLING])
    if node == NONE:
        node = size[0]
        size[0] += 1
        nodes[node, PARENT] = parent
        nodes[node, SYMBOL] = symbol
        nodes[node, ANIMAL] = animal
        nodes[node, YEAR] = year
        nodes[node, ROOT] = nodes[parent, ROOT]
        nodes[node, LANE_TIP] = NONE
        nodes[node, CHILD] = NONE
        nodes[node, SIBLING] = nodes[parent, CHILD]
        nodes[parent, CHILD] = node
        weights[node] = 0.0
    return int(node)


@borrower
def _root(tree: Any, profile: int, start: int, animal: int, year: int) -> int:
    """The root of the segments with this start."""
    nodes, _, _ = tree
    year_node = _child(tree, profile, year, animal, year)
    root = _child(tree, year_node, start, animal, year)
    nodes[root, ROOT] = root
    return root


@borrower
def _most_nodes(facts: Array, is_split: Array) -> int:
    """Enough even if nothing is shared, and every event that may start a segment does."""
    most = len(is_split)
    for animal in range(len(facts)):
        later_years = facts[animal, LAST] - facts[animal, FIRST]
        starts = 1 + later_years if is_split[facts[animal, PROFILE]] else 2
        most += later_years + NODES_OF_A_START * starts
    return most


@borrower
def _find_lane_tips(nodes: Array, profiles: int) -> None:
    """Fill in LANE_TIP. A child comes after its parent, so one pass from the end carries each tip up its path."""
    for node in range(len(nodes) - 1, profiles - 1, -1):
        is_in_a_segment = nodes[node, ROOT] != NONE
        if is_in_a_segment and nodes[node, CHILD] != NONE:
            if nodes[node, LANE_TIP] == NONE:
                nodes[node, LANE_TIP] = node
            if nodes[node, ROOT] != node:
                nodes[nodes[node, PARENT], LANE_TIP] = nodes[node, LANE_TIP]


@kernel(f"Tuple((i4[:, ::1], f8[::1]))({ANIMALS}, f8[::1], i8[:, ::1], b1[::1], i8)")
def segment_tree(
    events: Array, facts: Array, counts: Array, pins: Array, is_split: Array, states: int
) -> tuple[Array, Array]:
    """The nodes (nodes, COLUMNS), and the number of animals (nodes,) with a segment that ends at each.

    events and facts are as in `paths`, and counts (animals,) says how many animals have each history.
    pins (masks, events + 1) is the state that an event pins, or NONE.
    is_split (profiles,) says where cutting pays. Elsewhere, a history is cut at its first sighting alone.
    """
    profiles = len(is_split)
    most = _most_nodes(facts, is_split)
    nodes = np.empty((most, COLUMNS), np.int32)
    weights = np.empty(most)
    nodes[:profiles] = NONE
    weights[:profiles] = 0.0
    size = np.full(1, profiles)
    tree = (nodes, weights, size)

    for animal in range(len(facts)):
        profile = facts[animal, PROFILE]
        mask = facts[animal, MASK]
        first, last = facts[animal, FIRST], facts[animal, LAST]
        first_sighting = states + mask * pins.shape[1] + events[animal, first]
        node = _root(tree, profile, first_sighting, animal, first)
        for year in range(first, last + 1):
            event = np.int64(events[animal, year])
            if year > first:
                node = _child(tree, node, event, animal, year)
            if year == last:
                weights[node] += counts[animal]
            elif pins[mask, event] != NONE and (is_split[profile] or year == first):
                weights[node] += counts[animal]
                node = _root(tree, profile, pins[mask, event], animal, year)

    _find_lane_tips(nodes[: size[0]], profiles)
    return nodes[: size[0]], weights[: size[0]]
