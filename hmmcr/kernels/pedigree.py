"""The weight of a pedigree, with every biography summed out, and its gradient.

The nodes of a pedigree are the catalogued animals, one blank node, and then ghosts: animals never seen that have a
catalogued descendant. A node either arrived, as a founder or an immigrant, or was born to another node in one of a few
`ways`. Given the year and the way, mother and young are independent, so the weight is a product over the nodes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from hmmcr.kernels.compiling import borrower, helper, kernel
from hmmcr.kernels.tape_passes import forward, reverse

UNUSED, ARRIVED, FREE, NOBODY = -1, 0, 0, -1
OWN, START = 0, 1


class Tables(NamedTuple):
    """Rates, as positions among a tape's values."""

    leaving: Any
    """(states + 1,): where each state's edges begin."""
    targets: Any
    move: Any
    """(unmarked or marked, years, edges)."""
    weights: Any
    """(years, events, OWN or START, ways, states). OWN is the chance of the event and of a young in that way or, at
    FREE, of no young with a catalogued descendant. START weighs a newborn's event or, at ARRIVED, counts arrivals."""
    fertile: Any
    """(states,): whether it has any way to give birth."""


class Records(NamedTuple):
    """A row for each catalogued animal, and a last one for all that are never seen."""

    events: Any
    allowed: Any
    """(rows, states): what her known traits allow at her first sighting."""
    first: Any
    end: Any
    mother: Any
    """The known link, or NOBODY."""


class Pedigree(NamedTuple):
    parent: Any
    born: Any
    way: Any
    """UNUSED, ARRIVED, or the way in which she was born."""
    young: Any
    """(nodes, years): the way in which she gave birth to a node, or FREE."""


class Trellis(NamedTuple):
    """Scratch for one node: by year, the states that she can reach, and their weights before and after the event."""

    counts: Any
    states: Any
    before: Any
    after: Any
    listed: Any
    dense: Any
    """(2, states), left at zero."""


def _array(kind: Any, axes: int = 1) -> Any:
    return types.Array(kind, axes, "C")


U4, I8, F8, B1 = types.uint32, types.int64, types.float64, types.boolean
VECTOR = _array(F8)
TABLES = types.NamedTuple([_array(U4), _array(U4), _array(U4, 3), _array(U4, 5), _array(B1)], Tables)
RECORDS = types.NamedTuple([_array(I8, 2), _array(B1, 2), _array(I8), _array(I8), _array(I8)], Records)
PEDIGREE = types.NamedTuple([_array(I8), _array(I8), _array(I8), _array(I8, 2)], Pedigree)
FAMILY = (TABLES, VECTOR, RECORDS, PEDIGREE)


@borrower
def row_of(records: Any, node: int) -> int:
    return min(node, len(records.first) - 1)


@borrower
def first_birth(pedigree: Any, node: int) -> int:
    """The year of her first young among the nodes, or the number of years."""
    year = 0
    while year < pedigree.young.shape[1] and pedigree.young[node, year] == FREE:
        year += 1
    return year


@borrower
def latest_entry(records: Any, pedigree: Any, node: int) -> int:
    row = row_of(records, node)
    return min(records.first[row], records.end[row], first_birth(pedigree, node))


@borrower
def _role(pedigree: Any, node: int, year: int) -> tuple[int, int]:
    """Which of the year's weights are hers."""
    if pedigree.way[node] != ARRIVED and year == pedigree.born[node]:
        return START, pedigree.way[node]
    return OWN, pedigree.young[node, year]


@borrower
def weigh(tables: Any, values: Any, records: Any, pedigree: Any, node: int, trellis: Any, offering: bool) -> float:
    """The node's weight, by a forward pass. If `offering`, it also reaches what a further young would allow."""
    counts, states, before, after, listed, dense = trellis
    row, arrived = row_of(records, node), pedigree.way[node] == ARRIVED
    begin, latest = pedigree.born[node], latest_entry(records, pedigree, node) if arrived else pedigree.born[node]
    count, total = 0, 0.0
    for year in range(begin, records.end[row] + 1):
        event = records.events[row, year]
        if year <= latest:
            entering = tables.weights[year, event, START, pedigree.way[node]]
            for k in range(len(entering)):
                if values[entering[k]] != 0.0:
                    dense[0, k] += values[entering[k]] if arrived else 1.0
                    if not listed[k]:
                        listed[k], states[year, count] = True, k
                        count += 1
        side, way = _role(pedigree, node, year)
        factors, kept, total = tables.weights[year, event, side, way], 0, 0.0
        for k in range(count):
            state = states[year, k]
            mass, factor = dense[0, state], values[factors[state]]
            dense[0, state], listed[state] = 0.0, False
            if (factor != 0.0 or (offering and tables.fertile[state])) and (
                year != records.first[row] or records.allowed[row, state]
            ):
                states[year, kept], before[year, kept], after[year, kept] = state, mass, mass * factor
                total += mass * factor
                kept += 1
        counts[year], count = kept, 0
        move = tables.move[int(year >= records.first[row]), year]
        for k in range(kept if year < records.end[row] else 0):
            state = states[year, k]
            for edge in range(tables.leaving[state], tables.leaving[state + 1]):
                target = tables.targets[edge]
                dense[0, target] += after[year, k] * values[move[edge]]
                if not listed[target]:
                    listed[target], states[year + 1, count] = True, target
                    count += 1
    return total


@borrower
def look_back(
    tables: Any,
    values: Any,
    records: Any,
    pedigree: Any,
    node: int,
    trellis: Any,
    scale: float,
    into: Any,
    offering: bool,
) -> None:
    """After `weigh`, add to `into`, times `scale`, the slope of her weight in each of the tape's values.

    If `offering`, add instead, by year and way, the weight that she would have with one more young.
    """
    counts, states, before, after, _, dense = trellis
    row, ways, arrived = row_of(records, node), tables.weights.shape[3], pedigree.way[node] == ARRIVED
    begin, end, latest = pedigree.born[node], records.end[row], latest_entry(records, pedigree, node)
    for year in range(end, begin - 1, -1):
        now, later, event = dense[year & 1], dense[1 - (year & 1)], records.events[row, year]
        side, taken = _role(pedigree, node, year)
        move, factors = tables.move[int(year >= records.first[row]), year], tables.weights[year, event, side, taken]
        for k in range(counts[year]):
            state, ahead = states[year, k], scale
            if year < end:
                ahead = 0.0
                for edge in range(tables.leaving[state], tables.leaving[state + 1]):
                    onward = later[tables.targets[edge]]
                    ahead += values[move[edge]] * onward
                    if not offering:
                        into[move[edge]] += after[year, k] * onward
            now[state] = values[factors[state]] * ahead
            if not offering:
                into[factors[state]] += before[year, k] * ahead
                if arrived and year <= latest:
                    into[tables.weights[year, event, START, ARRIVED, state]] += now[state]
            elif taken == FREE and tables.fertile[state]:
                for way in range(1, ways):
                    bearing = values[tables.weights[year, event, OWN, way, state]]
                    into[year * ways + way] += before[year, k] * bearing * ahead
        for k in range(counts[year + 1] if year < end else 0):
            later[states[year + 1, k]] = 0.0
    for k in range(counts[begin]):
        dense[begin & 1, states[begin, k]] = 0.0


@borrower
def look_ahead(tables: Any, values: Any, records: Any, pedigree: Any, node: int, ahead: Any, onward: Any) -> None:
    """Whatever her origin, the weight of all that follows each year and state: `onward` includes the year's event."""
    row = row_of(records, node)
    for year in range(records.end[row], -1, -1):
        move = tables.move[int(year >= records.first[row]), year]
        factors = tables.weights[year, records.events[row, year], OWN, pedigree.young[node, year]]
        for state in range(ahead.shape[1]):
            total = 1.0
            if year < records.end[row]:
                total = 0.0
                for edge in range(tables.leaving[state], tables.leaving[state + 1]):
                    total += values[move[edge]] * onward[year + 1, tables.targets[edge]]
            if year == records.first[row] and not records.allowed[row, state]:
                total = 0.0
            ahead[year, state], onward[year, state] = total, total * values[factors[state]]


@borrower
def pick(weights: Any, uniform: float) -> int:
    """An index drawn in proportion to its weight, or NOBODY if none has any."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k]
    left, chosen = uniform * total, NOBODY
    for k in range(len(weights)):
        if weights[k] > 0.0:
            chosen = k
            left -= weights[k]
            if left < 0.0:
                break
    return chosen


@helper
def new_trellis(tables: Any) -> Any:
    years, states = tables.weights.shape[0], tables.weights.shape[4]
    return Trellis(
        np.zeros(years, np.int64),
        np.zeros((years, states), np.uint32),
        np.zeros((years, states)),
        np.zeros((years, states)),
        np.zeros(states, np.bool_),
        np.zeros((2, states)),
    )


@kernel(types.void(*FAMILY, VECTOR))
def node_weights(tables: Any, values: Any, records: Any, pedigree: Any, weights: Any) -> None:
    """Of the first nodes, at the tape's values."""
    trellis = new_trellis(tables)
    for node in range(len(weights)):
        if pedigree.way[node] != UNUSED:
            weights[node] = weigh(tables, values, records, pedigree, node, trellis, np.bool_(False))


@kernel(F8(*FAMILY, _array(U4, 2), _array(U4, 2), I8, VECTOR))
def cost_and_gradient(
    tables: Any, values: Any, records: Any, pedigree: Any, operands: Any, blocks: Any, output: int, adjoints: Any
) -> float:
    """The tape's output less the pedigree's log weight. `values` opens with the point, `adjoints` with the gradient."""
    forward(operands, blocks, values)
    adjoints[:] = 0.0
    adjoints[output], cost, trellis = 1.0, values[output], new_trellis(tables)
    for node in range(len(pedigree.way)):
        if pedigree.way[node] != UNUSED:
            weight = weigh(tables, values, records, pedigree, node, trellis, np.bool_(False))
            if not weight > 0.0:
                return math.inf
            cost -= math.log(weight)
            look_back(tables, values, records, pedigree, node, trellis, -1.0 / weight, adjoints, np.bool_(False))
    reverse(operands, blocks, values, adjoints)
    return cost
