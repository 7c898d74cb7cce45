"""The weight of a pedigree, with every biography summed out, and its gradient.

The nodes of a pedigree are the catalogued animals, one blank node, and then ghosts: animals never seen that have a
catalogued descendant. A node either arrived, as a founder or an immigrant, or was born to another node in one of a few
`ways`, such as 'seen with her mother'. Given the year and the way, mother and young are independent, so the weight is
a product over the nodes. Each node's weight is the forward pass of a hidden Markov chain, in which a year's factor is
the chance of her sighting together with the young, if any, that the pedigree gives her that year.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from hmmcr.kernels.compiling import borrower, helper, inlined, kernel
from hmmcr.kernels.tape_passes import forward, reverse

NOBODY = -1
NOT_SEEN = 0  # the event

# Along the first axis of `Tables.move`.
NEVER_MARKED = 0
MARKED = 1

# The ways of being born are numbered from 1, which leaves these numbers to mean no birth.
UNUSED = -1  # as a node's way: the node stands for no animal
ARRIVED = 0  # as a node's way: she has no mother in the population
FREE = 0  # as the way of her young in a year: she has none among the nodes

# The two sides of `Tables.weights`.
OWN = 0
START = 1

# For `weigh`. They are numpy's booleans because numba would compile it afresh for each of Python's.
AS_SHE_IS = np.bool_(False)
FOR_OFFERS = np.bool_(True)


class Tables(NamedTuple):
    """The model's states and edges, and its rates as positions among a tape's values."""

    leaving: Any
    """(states + 1,): where each state's edges begin."""
    targets: Any
    """(edges,): the state to which each leads."""
    move: Any
    """(NEVER_MARKED or MARKED, years, edges): the chance of each edge."""
    weights: Any
    """(years, events, OWN or START, ways, states). OWN is the chance of the event and of a young in that way or, at
    FREE, of no young with a catalogued descendant. START weighs a newborn's event or, at ARRIVED, counts arrivals."""
    fertile: Any
    """(states,): whether it has any way to give birth."""


class Records(NamedTuple):
    """A row for each catalogued animal, and a last, blank one for all that are never seen."""

    events: Any
    """(rows, years)."""
    allowed: Any
    """(rows, states): what her known traits allow at her first sighting."""
    first: Any
    """(rows,): the year of her first sighting, or the number of years."""
    end: Any
    """(rows,): the year in which she was lost on capture, or the last year."""
    mother: Any
    """(rows,): the known link, or NOBODY."""


class Pedigree(NamedTuple):
    """Each node's origin and young."""

    parent: Any
    """(nodes,): her mother's node, or NOBODY."""
    born: Any
    """(nodes,): the year of her birth. It is 0 if she arrived, since the year of an arrival is summed out."""
    way: Any
    """(nodes,): UNUSED, ARRIVED, or the way in which she was born."""
    young: Any
    """(nodes, years): the way in which she gave birth to a node, or FREE."""


class Genealogy(NamedTuple):
    """A pedigree with all that its weight depends on."""

    tables: Tables
    values: Any
    """The tape's values, into which the tables point."""
    records: Records
    pedigree: Pedigree


class Trellis(NamedTuple):
    """Scratch for one node's passes. Few states are within her reach in any year, so only those are listed."""

    counts: Any
    """(years,): how many states are listed."""
    states: Any
    """(years, states): the list."""
    before: Any
    """(years, states): the forward weight of each listed state, before the year's factor."""
    after: Any
    """(years, states): and after it."""
    listed: Any
    """(states,): whether it is on the list that is being made."""
    dense: Any
    """(2, states): weights by state rather than by place on a list. Each pass leaves them at zero."""


def array_type(kind: Any, axes: int = 1) -> Any:
    """The numba type of a contiguous array."""
    return types.Array(kind, axes, "C")


U4, I8, F8, B1 = types.uint32, types.int64, types.float64, types.boolean
# The first four arguments of every kernel that works on a pedigree.
GENEALOGY_TYPES = (
    types.NamedTuple([array_type(U4), array_type(U4), array_type(U4, 3), array_type(U4, 5), array_type(B1)], Tables),
    array_type(F8),
    types.NamedTuple([array_type(I8, 2), array_type(B1, 2), array_type(I8), array_type(I8), array_type(I8)], Records),
    types.NamedTuple([array_type(I8), array_type(I8), array_type(I8), array_type(I8, 2)], Pedigree),
)


@inlined
def blank_node(records: Records) -> int:
    """Catalogued animals come before this node, and ghosts after it."""
    return len(records.first) - 1


@inlined
def row_of(records: Records, node: int) -> int:
    """Her row of the records. All ghosts share the blank one."""
    return min(node, blank_node(records))


@inlined
def first_birth(pedigree: Pedigree, node: int) -> int:
    """The year of her first young among the nodes, or the number of years."""
    year = 0
    while year < pedigree.young.shape[1] and pedigree.young[node, year] == FREE:
        year += 1
    return year


@inlined
def latest_entry(records: Records, pedigree: Pedigree, node: int) -> int:
    """She must be in the population by her first sighting, and by her first young."""
    row = row_of(records, node)
    return min(records.first[row], records.end[row], first_birth(pedigree, node))


@inlined
def marking(records: Records, row: int, year: int) -> int:
    """From her first sighting on, she has a mark to lose."""
    return MARKED if year >= records.first[row] else NEVER_MARKED


@inlined
def _role(pedigree: Pedigree, node: int, year: int) -> tuple[int, int]:
    """The side and way of `Tables.weights` that hold her factors for the year."""
    if pedigree.way[node] != ARRIVED and year == pedigree.born[node]:
        return START, pedigree.way[node]
    return OWN, pedigree.young[node, year]


@inlined
def _list_state(trellis: Trellis, year: int, state: int, count: int) -> int:
    """Put a state on the year's list of `count` states, unless it is there. Give the new count."""
    if not trellis.listed[state]:
        trellis.listed[state] = True
        trellis.states[year, count] = state
        count += 1
    return count


@inlined
def _enter(genealogy: Genealogy, node: int, year: int, trellis: Trellis, count: int) -> int:
    """Add the states in which she could enter the population this year. Give the new count."""
    tables, values, records, pedigree = genealogy
    way = pedigree.way[node]
    event = records.events[row_of(records, node), year]
    entering = tables.weights[year, event, START, way]
    for state in range(len(entering)):
        weight = values[entering[state]]
        if weight != 0.0:
            # A newborn's weight is her factor for the year, so it must not be counted here too.
            trellis.dense[0, state] += weight if way == ARRIVED else 1.0
            count = _list_state(trellis, year, state, count)
    return count


@inlined
def _observe(genealogy: Genealogy, node: int, year: int, trellis: Trellis, count: int, offering: bool) -> float:
    """Apply the year's factors, and strike the states that they rule out off the list. Give the total weight."""
    tables, values, records, pedigree = genealogy
    row = row_of(records, node)
    side, way = _role(pedigree, node, year)
    factors = tables.weights[year, records.events[row, year], side, way]
    is_first_sighting = year == records.first[row]
    kept = 0
    total = 0.0
    for k in range(count):
        state = trellis.states[year, k]
        mass = trellis.dense[0, state]
        factor = values[factors[state]]
        trellis.dense[0, state] = 0.0
        trellis.listed[state] = False
        if factor == 0.0 and not (offering and tables.fertile[state]):
            continue
        if is_first_sighting and not records.allowed[row, state]:
            continue
        trellis.states[year, kept] = state
        trellis.before[year, kept] = mass
        trellis.after[year, kept] = mass * factor
        total += mass * factor
        kept += 1
    trellis.counts[year] = kept
    return total


@inlined
def _advance(genealogy: Genealogy, row: int, year: int, trellis: Trellis) -> int:
    """Carry the year's weights along the edges. Give the count of the states reached in the next year."""
    tables, values, records, _ = genealogy
    move = tables.move[marking(records, row, year), year]
    count = 0
    for k in range(trellis.counts[year]):
        state = trellis.states[year, k]
        for edge in range(tables.leaving[state], tables.leaving[state + 1]):
            target = tables.targets[edge]
            trellis.dense[0, target] += trellis.after[year, k] * values[move[edge]]
            count = _list_state(trellis, year + 1, target, count)
    return count


@borrower
def weigh(genealogy: Genealogy, node: int, trellis: Trellis, offering: bool) -> float:
    """The node's weight, by a forward pass. If `offering`, it also reaches what a further young would allow."""
    _, _, records, pedigree = genealogy
    row = row_of(records, node)
    end = records.end[row]
    last_entry = pedigree.born[node]
    if pedigree.way[node] == ARRIVED:
        last_entry = latest_entry(records, pedigree, node)
    count = np.int64(0)
    total = 0.0
    for year in range(pedigree.born[node], end + 1):
        if year <= last_entry:
            count = _enter(genealogy, node, year, trellis, count)
        total = _observe(genealogy, node, year, trellis, count, offering)
        if year < end:
            count = _advance(genealogy, row, year, trellis)
    return total


@inlined
def _parity(year: int) -> int:
    """The year's row of `Trellis.dense`. A backward pass needs two years at a time, so odd and even take turns."""
    return year & 1


@inlined
def _clear_backward_weights(trellis: Trellis, year: int) -> None:
    weights = trellis.dense[_parity(year)]
    for k in range(trellis.counts[year]):
        weights[trellis.states[year, k]] = 0.0


@inlined
def _weight_ahead(tables: Tables, values: Any, move: Any, state: int, next_year: Any) -> float:
    """One step of a backward pass: the sum, over a state's edges, of the chance times the weight where it leads."""
    total = 0.0
    for edge in range(tables.leaving[state], tables.leaving[state + 1]):
        total += values[move[edge]] * next_year[tables.targets[edge]]
    return total


@borrower
def _add_gradient(genealogy: Genealogy, node: int, trellis: Trellis, scale: float, adjoints: Any) -> None:
    """After `weigh`, add `scale` times the slope of her weight in each of the tape's values.

    The slope in a rate is the forward weight up to it, times the backward weight from it.
    """
    tables, values, records, pedigree = genealogy
    row = row_of(records, node)
    begin, end = pedigree.born[node], records.end[row]
    last_entry = latest_entry(records, pedigree, node)
    for year in range(end, begin - 1, -1):
        this_year = trellis.dense[_parity(year)]
        next_year = trellis.dense[_parity(year + 1)]
        event = records.events[row, year]
        side, way = _role(pedigree, node, year)
        factors = tables.weights[year, event, side, way]
        move = tables.move[marking(records, row, year), year]
        may_arrive = pedigree.way[node] == ARRIVED and year <= last_entry
        for k in range(trellis.counts[year]):
            state = trellis.states[year, k]
            ahead = scale
            if year < end:
                ahead = 0.0
                for edge in range(tables.leaving[state], tables.leaving[state + 1]):
                    onward = next_year[tables.targets[edge]]
                    ahead += values[move[edge]] * onward
                    adjoints[move[edge]] += trellis.after[year, k] * onward
            this_year[state] = values[factors[state]] * ahead
            adjoints[factors[state]] += trellis.before[year, k] * ahead
            if may_arrive:
                adjoints[tables.weights[year, event, START, ARRIVED, state]] += this_year[state]
        if year < end:
            _clear_backward_weights(trellis, year + 1)
    _clear_backward_weights(trellis, begin)


@borrower
def add_offers(genealogy: Genealogy, node: int, trellis: Trellis, scale: float, offers: Any) -> None:
    """After `weigh`, add to offers (years * ways,) `scale` times the weight that she would have with a young there."""
    tables, values, records, pedigree = genealogy
    ways = tables.weights.shape[3]
    row = row_of(records, node)
    begin, end = pedigree.born[node], records.end[row]
    for year in range(end, begin - 1, -1):
        this_year = trellis.dense[_parity(year)]
        next_year = trellis.dense[_parity(year + 1)]
        event = records.events[row, year]
        side, way_taken = _role(pedigree, node, year)
        factors = tables.weights[year, event, side, way_taken]
        move = tables.move[marking(records, row, year), year]
        for k in range(trellis.counts[year]):
            state = trellis.states[year, k]
            ahead = scale
            if year < end:
                ahead = _weight_ahead(tables, values, move, state, next_year)
            this_year[state] = values[factors[state]] * ahead
            if way_taken == FREE and tables.fertile[state]:
                for way in range(1, ways):
                    bearing = values[tables.weights[year, event, OWN, way, state]]
                    offers[year * ways + way] += trellis.before[year, k] * bearing * ahead
        if year < end:
            _clear_backward_weights(trellis, year + 1)
    _clear_backward_weights(trellis, begin)


@borrower
def look_ahead(genealogy: Genealogy, node: int, ahead: Any, onward: Any) -> None:
    """A backward pass over every state, which holds whatever her origin.

    It fills ahead (years, states) with the weight of all that follows each year, and onward with that times the year's
    own factor.
    """
    tables, values, records, pedigree = genealogy
    row = row_of(records, node)
    end = records.end[row]
    for year in range(end, -1, -1):
        move = tables.move[marking(records, row, year), year]
        factors = tables.weights[year, records.events[row, year], OWN, pedigree.young[node, year]]
        is_first_sighting = year == records.first[row]
        for state in range(ahead.shape[1]):
            weight = 1.0
            if year < end:
                weight = _weight_ahead(tables, values, move, state, onward[year + 1])
            if is_first_sighting and not records.allowed[row, state]:
                weight = 0.0
            ahead[year, state] = weight
            onward[year, state] = weight * values[factors[state]]


@borrower
def pick(weights: Any, uniform: float) -> int:
    """An index drawn in proportion to its weight, or NOBODY if none has any."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k]
    left = uniform * total
    chosen = NOBODY
    for k in range(len(weights)):
        if weights[k] > 0.0:
            chosen = k  # should rounding leave something over, the last that is possible takes it
            left -= weights[k]
            if left < 0.0:
                break
    return chosen


@helper
def new_trellis(tables: Tables) -> Trellis:
    """Empty scratch, which serves one node after another."""
    years, _, _, _, states = tables.weights.shape
    return Trellis(
        counts=np.zeros(years, np.int64),
        states=np.zeros((years, states), np.uint32),
        before=np.zeros((years, states)),
        after=np.zeros((years, states)),
        listed=np.zeros(states, np.bool_),
        dense=np.zeros((2, states)),
    )


@kernel(types.void(*GENEALOGY_TYPES, array_type(F8)))
def node_weights(tables: Tables, values: Any, records: Records, pedigree: Pedigree, weights: Any) -> None:
    """Fill weights (nodes,) for the nodes in use, at the tape's present values."""
    genealogy = Genealogy(tables, values, records, pedigree)
    trellis = new_trellis(tables)
    for node in range(len(weights)):
        if pedigree.way[node] != UNUSED:
            weights[node] = weigh(genealogy, node, trellis, AS_SHE_IS)


@kernel(F8(*GENEALOGY_TYPES, array_type(U4, 2), array_type(U4, 2), I8, array_type(F8)))
def cost_and_gradient(
    tables: Tables,
    values: Any,
    records: Records,
    pedigree: Pedigree,
    operands: Any,
    blocks: Any,
    output: int,
    adjoints: Any,
) -> float:
    """The tape's output less the pedigree's log weight. `values` opens with the point, `adjoints` with the gradient."""
    genealogy = Genealogy(tables, values, records, pedigree)
    trellis = new_trellis(tables)
    forward(operands, blocks, values)
    cost = values[output]
    adjoints[:] = 0.0
    adjoints[output] = 1.0
    for node in range(len(pedigree.way)):
        if pedigree.way[node] != UNUSED:
            weight = weigh(genealogy, node, trellis, AS_SHE_IS)
            if not weight > 0.0:  # which NaN fails too
                return math.inf
            cost -= math.log(weight)
            _add_gradient(genealogy, node, trellis, -1.0 / weight, adjoints)
    reverse(operands, blocks, values, adjoints)
    return cost
