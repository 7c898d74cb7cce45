"""Finding the work that histories share.

An event that only one state can give pins the state, so a history falls into independent segments between such events.
Segments go into a tree, where those with a common start share their common prefix. Under each profile are the years
in which segments start; under each year are the roots; under a root are the events that follow.
"""

from typing import Any

import numpy as np

from hmmcr.kernels.compiling import helper, kernel
from hmmcr.kernels.paths import ANIMALS, FIRST, LAST, MASK, PROFILE

PARENT, SYMBOL, ANIMAL, YEAR, ROOT, LANE, CHILD, SIBLING = range(8)  # the columns of `nodes`
NONE = -1


@helper
def _child(nodes: Any, weights: Any, size: Any, parent: int, symbol: int, animal: int, year: int) -> int:
    node = np.int64(nodes[parent, CHILD])
    while node != NONE and nodes[node, SYMBOL] != symbol:
        node = np.int64(nodes[node, SIBLING])
    if node == NONE:
        node = size[0]
        size[0] += 1
        nodes[node, PARENT], nodes[node, SYMBOL], nodes[node, ANIMAL], nodes[node, YEAR] = parent, symbol, animal, year
        nodes[node, ROOT], nodes[node, LANE] = nodes[parent, ROOT], NONE
        nodes[node, CHILD], nodes[node, SIBLING] = NONE, nodes[parent, CHILD]
        nodes[parent, CHILD], weights[node] = node, 0.0
    return int(node)


@helper
def _root(nodes: Any, weights: Any, size: Any, profile: int, symbol: int, animal: int, year: int) -> int:
    root = _child(nodes, weights, size, _child(nodes, weights, size, profile, year, animal, year), symbol, animal, year)
    nodes[root, ROOT] = root
    return root


@kernel(f"Tuple((i4[:, ::1], f8[::1]))({ANIMALS}, f8[::1], i8[:, ::1], b1[::1], i8)")
def segment_tree(events: Any, facts: Any, counts: Any, pins: Any, split: Any, states: int) -> Any:
    """The nodes, and the number of animals with a segment that ends at each.

    pins (masks, events + 1) is the state that an event pins, or -1. split (profiles,) says where cutting pays.
    A root's symbol is its pinned state or, from `states` on, a first sighting's position in `pins`.
    The LANE of a node that has children is a node below it, the deepest on one path that still has children.
    """
    most = len(split)
    for animal in range(len(facts)):
        most += (3 if split[facts[animal, PROFILE]] else 1) * (facts[animal, LAST] - facts[animal, FIRST]) + 3
    nodes, weights, size = np.empty((most, 8), np.int32), np.empty(most), np.full(1, len(split))
    nodes[: len(split)], weights[: len(split)] = NONE, 0.0
    for animal in range(len(facts)):
        profile, mask, first, last = (
            facts[animal, PROFILE],
            facts[animal, MASK],
            facts[animal, FIRST],
            facts[animal, LAST],
        )
        node = _root(
            nodes, weights, size, profile, states + mask * pins.shape[1] + events[animal, first], animal, first
        )
        for year in range(first, last + 1):
            event = np.int64(events[animal, year])
            if year > first:
                node = _child(nodes, weights, size, node, event, animal, year)
            if year == last or (pins[mask, event] != NONE and (split[profile] or year == first)):
                weights[node] += counts[animal]
                if year < last:
                    node = _root(nodes, weights, size, profile, pins[mask, event], animal, year)
    for node in range(size[0] - 1, len(split) - 1, -1):
        if nodes[node, ROOT] != NONE and nodes[node, CHILD] != NONE:
            if nodes[node, LANE] == NONE:
                nodes[node, LANE] = node
            if nodes[node, ROOT] != node:
                nodes[nodes[node, PARENT], LANE] = nodes[node, LANE]
    return nodes[: size[0]], weights[: size[0]]
