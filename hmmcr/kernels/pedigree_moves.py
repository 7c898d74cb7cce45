"""Updating a pedigree at fixed parameters.

A node is cut from her mother, the ghosts that only she needed go, and her origin is drawn from its exact conditional
distribution: arrival, birth to any node in any year, or birth at the end of a new line of ghosts.

A *cell* is a year and a way of being born, numbered `year * ways + way`. A mother's *offer* in a cell is the factor by
which a young there would change her weight. So the chance of an origin is in proportion to the mother's offer times
the weight of the young's own life from that cell on.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from hmmcr.kernels.compiling import borrower, helper, inlined, kernel
from hmmcr.kernels.pedigree import (
    ARRIVED,
    AS_SHE_IS,
    FOR_OFFERS,
    FREE,
    GENEALOGY_TYPES,
    NEVER_MARKED,
    NOBODY,
    NOT_SEEN,
    OWN,
    START,
    UNUSED,
    Genealogy,
    Pedigree,
    Records,
    Tables,
    Trellis,
    add_offers,
    array_type,
    blank_node,
    first_birth,
    latest_entry,
    look_ahead,
    new_trellis,
    pick,
    row_of,
    weigh,
)

ALL_NODES = 1  # the root of the tree of offers


class Market(NamedTuple):
    """What every possible mother offers, with scratch for choosing among them."""

    offers: Any
    """(2 * nodes, cells): a binary tree, in which row k is the sum of rows 2k and 2k + 1, and the nodes are the leaves.
    A sum is renewed by adding, never by subtracting, so that an offer of zero stays exactly zero."""
    ghosts: Any
    """(cells,): the offers of all possible new lines of ghosts."""
    unseen: Any
    """(years, states): the chance that neither an animal nor any later descendant is seen after that year."""
    choices: Any
    """(cells,): the weight of each origin, for the node being placed."""
    ahead: Any
    """(years, states): that node's `look_ahead`, with `onward`."""
    onward: Any
    unseen_before: Any
    """(states,): the expected number of possible ghosts in one year, before its sightings and births."""
    unseen_after: Any
    """(states,): and after them."""


@helper
def _new_market(genealogy: Genealogy, trellis: Trellis) -> Market:
    """With the offers of every node in use."""
    tables, _, records, pedigree = genealogy
    years, _, _, ways, states = tables.weights.shape
    nodes = len(pedigree.way)
    market = Market(
        offers=np.zeros((2 * nodes, years * ways)),
        ghosts=np.zeros(years * ways),
        unseen=np.zeros((years, states)),
        choices=np.zeros(years * ways),
        ahead=np.zeros((years, states)),
        onward=np.zeros((years, states)),
        unseen_before=np.zeros(states),
        unseen_after=np.zeros(states),
    )
    look_ahead(genealogy, blank_node(records), market.unseen, market.onward)
    for node in range(nodes):
        if pedigree.way[node] != UNUSED:
            _renew_offers(genealogy, node, trellis, market.offers)
    return market


@inlined
def _leaf(offers: Any, node: int) -> int:
    return len(offers) // 2 + node


@borrower
def _renew_sums(offers: Any, node: int) -> None:
    """From her leaf up to the root."""
    branch = _leaf(offers, node) // 2
    while branch >= ALL_NODES:
        for cell in range(offers.shape[1]):
            offers[branch, cell] = offers[2 * branch, cell] + offers[2 * branch + 1, cell]
        branch //= 2


@inlined
def _clear_leaf(offers: Any, node: int) -> None:
    leaf = _leaf(offers, node)
    for cell in range(offers.shape[1]):
        offers[leaf, cell] = 0.0


@borrower
def _withdraw_offers(offers: Any, node: int) -> None:
    _clear_leaf(offers, node)
    _renew_sums(offers, node)


@borrower
def _renew_offers(genealogy: Genealogy, node: int, trellis: Trellis, offers: Any) -> bool:
    """False if her weight is zero as she is. Her offers are then the weights themselves, rather than factors."""
    weight = weigh(genealogy, node, trellis, FOR_OFFERS)
    scale = 1.0 / weight if weight > 0.0 else 1.0
    _clear_leaf(offers, node)
    add_offers(genealogy, node, trellis, scale, offers[_leaf(offers, node)])
    _renew_sums(offers, node)
    return weight > 0.0


@inlined
def _project_unseen(tables: Tables, values: Any, market: Market, year: int) -> None:
    """A year's possible ghosts are its arrivals and last year's survivors."""
    before, after = market.unseen_before, market.unseen_after
    arrivals = tables.weights[year, NOT_SEEN, START, ARRIVED]
    unseen_and_free = tables.weights[year, NOT_SEEN, OWN, FREE]
    for state in range(len(before)):
        before[state] = values[arrivals[state]]
    if year > 0:
        move = tables.move[NEVER_MARKED, year - 1]
        for state in range(len(before)):
            for edge in range(tables.leaving[state], tables.leaving[state + 1]):
                before[tables.targets[edge]] += after[state] * values[move[edge]]
    for state in range(len(before)):
        after[state] = before[state] * values[unseen_and_free[state]]


@borrower
def _renew_ghost_offers(tables: Tables, values: Any, market: Market, until: int) -> None:
    """Project the possible ghosts up to a year. Each arrived, or was born unseen to a node or to another of them."""
    _, _, _, ways, states = tables.weights.shape
    for year in range(until + 1):
        _project_unseen(tables, values, market, year)
        for way in range(1, ways):
            cell = year * ways + way
            bearing = tables.weights[year, NOT_SEEN, OWN, way]
            of_ghosts = 0.0
            for state in range(states):
                if tables.fertile[state]:
                    of_ghosts += market.unseen_before[state] * values[bearing[state]] * market.unseen[year, state]
            market.ghosts[cell] = of_ghosts

            of_all_mothers = of_ghosts + market.offers[ALL_NODES, cell]
            if of_all_mothers > 0.0:
                newborn = tables.weights[year, NOT_SEEN, START, way]
                for state in range(states):
                    market.unseen_after[state] += of_all_mothers * values[newborn[state]]


@inlined
def _offered(market: Market, cell: int, known_mother: int) -> float:
    """The sum of the offers that are open to a young."""
    if known_mother == NOBODY:
        return market.offers[ALL_NODES, cell] + market.ghosts[cell]
    return market.offers[_leaf(market.offers, known_mother), cell]


@inlined
def _weight_of_life(values: Any, start: Any, future: Any) -> float:
    """The sum, over states, of the weight of starting there times that of all that follows."""
    total = 0.0
    for state in range(len(start)):
        total += values[start[state]] * future[state]
    return total


@borrower
def _choose_cell(genealogy: Genealogy, node: int, known_mother: int, market: Market, uniform: float) -> int:
    """The year and way of her origin, or NOBODY where a known link finds no room."""
    tables, values, records, pedigree = genealogy
    ways = tables.weights.shape[3]
    row = row_of(records, node)
    first_motherhood = first_birth(pedigree, node)
    last_entry = latest_entry(records, pedigree, node)
    look_ahead(genealogy, node, market.ahead, market.onward)
    choices = market.choices[: (last_entry + 1) * ways]
    for cell in range(len(choices)):
        choices[cell] = 0.0
    for year in range(last_entry + 1):
        start = tables.weights[year, records.events[row, year], START]  # (ways, states)
        if known_mother == NOBODY:
            choices[year * ways + ARRIVED] = _weight_of_life(values, start[ARRIVED], market.onward[year])
        if year == first_motherhood:
            continue  # the newborn do not give birth
        for way in range(1, ways):
            cell = year * ways + way
            offered = _offered(market, cell, known_mother)
            if offered > 0.0:
                choices[cell] = offered * _weight_of_life(values, start[way], market.ahead[year])
    return pick(choices, uniform)


@borrower
def _choose_mother(offers: Any, cell: int, uniform: float) -> int:
    """A node drawn in proportion to her offer, by walking down the tree of sums."""
    first_leaf = len(offers) // 2
    left = uniform * offers[ALL_NODES, cell]
    branch = ALL_NODES
    while branch < first_leaf:
        branch *= 2
        # The second test keeps rounding from leading into a branch that offers nothing.
        if left >= offers[branch, cell] and offers[branch + 1, cell] > 0.0:
            left -= offers[branch, cell]
            branch += 1
    return branch - first_leaf


@borrower
def _has_one_young(pedigree: Pedigree, node: int) -> bool:
    count = 0
    for year in range(pedigree.young.shape[1]):
        if pedigree.young[node, year] != FREE:
            count += 1
    return count == 1


@borrower
def _cut(genealogy: Genealogy, node: int, trellis: Trellis, offers: Any) -> tuple[int, int]:
    """Take away her origin. Give the node that now needs one, and the mother that it must have or NOBODY.

    A mother whose sightings cannot do without the young keeps it, and only the year and way are drawn again.
    """
    _, _, records, pedigree = genealogy
    # Climb the line of ghosts that are in the pedigree for her sake alone.
    eldest = node
    while pedigree.parent[eldest] > blank_node(records) and _has_one_young(pedigree, pedigree.parent[eldest]):
        eldest = pedigree.parent[eldest]

    ancestor = pedigree.parent[eldest]
    if ancestor != NOBODY:
        pedigree.young[ancestor, pedigree.born[eldest]] = FREE
        can_do_without = _renew_offers(genealogy, ancestor, trellis, offers)
        if not can_do_without:
            return eldest, ancestor

    _withdraw_offers(offers, node)
    young = node
    while young != eldest:
        ghost = pedigree.parent[young]
        pedigree.young[ghost, pedigree.born[young]] = FREE
        pedigree.way[ghost] = UNUSED
        _withdraw_offers(offers, ghost)
        young = ghost
    return node, records.mother[row_of(records, node)]


@inlined
def _spare_node(records: Records, pedigree: Pedigree, young: int) -> int:
    """A node for a new ghost, or NOBODY. Her young may be a new ghost too, which is not yet marked as in use."""
    for node in range(blank_node(records) + 1, len(pedigree.way)):
        if pedigree.way[node] == UNUSED and node != young:
            return node
    return NOBODY


@inlined
def _set_origin(pedigree: Pedigree, node: int, mother: int, year: int, way: int) -> None:
    pedigree.parent[node] = mother
    pedigree.born[node] = year
    pedigree.way[node] = way
    if mother != NOBODY:
        pedigree.young[mother, year] = way


@borrower
def _graft(genealogy: Genealogy, node: int, known_mother: int, trellis: Trellis, market: Market, rng: Any) -> bool:
    """Give her an origin, and then each new ghost that this calls for. False if there is no node for a ghost."""
    tables, values, records, pedigree = genealogy
    ways = tables.weights.shape[3]
    if known_mother == NOBODY:
        _renew_ghost_offers(tables, values, market, latest_entry(records, pedigree, node))
    while True:
        cell = _choose_cell(genealogy, node, known_mother, market, rng.random())
        year, way = divmod(cell, ways)
        if cell == NOBODY or way == ARRIVED:
            _set_origin(pedigree, node, NOBODY, 0, ARRIVED)
            _renew_offers(genealogy, node, trellis, market.offers)
            return True

        is_new_ghost = False
        if known_mother != NOBODY:
            mother = known_mother
        elif rng.random() * _offered(market, cell, known_mother) < market.ghosts[cell]:
            is_new_ghost = True
            mother = _spare_node(records, pedigree, node)
            if mother == NOBODY:
                return False
        else:
            mother = _choose_mother(market.offers, cell, rng.random())

        _set_origin(pedigree, node, mother, year, way)
        _renew_offers(genealogy, node, trellis, market.offers)
        if not is_new_ghost:
            _renew_offers(genealogy, mother, trellis, market.offers)
            return True
        node = mother


@borrower
def _redraw_line(genealogy: Genealogy, animal: int, trellis: Trellis, market: Market, rng: Any) -> bool:
    """Draw the origin of an animal, and of the ghosts that are reached through her. False if the nodes ran out.

    A ghost is reached through her eldest young. That rule reads only her descendants, which her own update leaves
    alone, so the scan keeps the posterior although ghosts come and go.
    """
    _, _, records, pedigree = genealogy
    blank = blank_node(records)
    node = animal
    while True:
        was_drawn_with_her_young = node > blank and _has_one_young(pedigree, node)
        if not was_drawn_with_her_young:
            orphan, known_mother = _cut(genealogy, node, trellis, market.offers)
            if not _graft(genealogy, orphan, known_mother, trellis, market, rng):
                return False
        mother = pedigree.parent[node]
        is_eldest_of_a_ghost = mother > blank and first_birth(pedigree, mother) == pedigree.born[node]
        if not is_eldest_of_a_ghost:
            return True
        node = mother


@borrower
def _exchange_mothers(pedigree: Pedigree, one: int, other: int, ways: tuple[int, int]) -> None:
    """Of two young of one year, which are then born in these ways."""
    year = pedigree.born[one]
    mother_of_one, mother_of_other = pedigree.parent[one], pedigree.parent[other]
    way_of_one, way_of_other = ways
    _set_origin(pedigree, one, mother_of_other, year, way_of_one)
    _set_origin(pedigree, other, mother_of_one, year, way_of_other)


@borrower
def _log_weight_of_pairs(genealogy: Genealogy, one: int, other: int, trellis: Trellis) -> float:
    """Of two young and their mothers, which is all that an exchange alters."""
    parent = genealogy.pedigree.parent
    total = 0.0
    for node in (one, other, parent[one], parent[other]):
        total += np.log(weigh(genealogy, node, trellis, AS_SHE_IS))
    return total


# How often an exchange proposes that the ways go with the mothers, and that they are drawn afresh; otherwise they stay
# with the young. Each proposal is its own reverse, so any shares are valid, and they bear only on the speed of mixing.
WAYS_GO_WITH_MOTHERS = 0.5
WAYS_ARE_DRAWN_AFRESH = 0.25


@borrower
def _try_exchange(genealogy: Genealogy, one: int, other: int, proposal: float, trellis: Trellis, rng: Any) -> None:
    """One Metropolis step. `proposal` is uniform, and picks what becomes of the ways."""
    tables, _, _, pedigree = genealogy
    ways_of_birth = tables.weights.shape[3] - 1
    old_ways = (pedigree.way[one], pedigree.way[other])
    if proposal < WAYS_GO_WITH_MOTHERS:
        new_ways = (pedigree.way[other], pedigree.way[one])
    elif proposal < WAYS_GO_WITH_MOTHERS + WAYS_ARE_DRAWN_AFRESH:
        new_ways = (1 + int(rng.random() * ways_of_birth), 1 + int(rng.random() * ways_of_birth))
    else:
        new_ways = old_ways

    before = _log_weight_of_pairs(genealogy, one, other, trellis)
    _exchange_mothers(pedigree, one, other, new_ways)
    after = _log_weight_of_pairs(genealogy, one, other, trellis)
    is_accepted = np.log(rng.random()) < after - before
    if not is_accepted:
        _exchange_mothers(pedigree, one, other, old_ways)


@helper
def _swap_mothers(genealogy: Genealogy, trellis: Trellis, rng: Any) -> None:
    """Exchanges among each year's catalogued young, which move those that a mother cannot do without."""
    _, _, records, pedigree = genealogy
    animals = blank_node(records)
    cohort = np.zeros(animals, np.int64)
    for year in range(pedigree.young.shape[1]):
        count = 0
        for node in range(animals):
            is_seen_newborn = pedigree.way[node] != ARRIVED and pedigree.born[node] == year == records.first[node]
            if is_seen_newborn and records.mother[node] == NOBODY:
                cohort[count] = node
                count += 1
        for one in cohort[:count]:
            other = cohort[int(rng.random() * count)]
            proposal = rng.random()
            if one != other:
                _try_exchange(genealogy, one, other, proposal, trellis, rng)


@kernel(types.boolean(*GENEALOGY_TYPES, array_type(types.int64), types.npy_rng))
def sweep(tables: Tables, values: Any, records: Records, pedigree: Pedigree, order: Any, rng: Any) -> bool:
    """Update the origin of each catalogued animal in `order`, and of every ghost. False if the nodes ran out.

    The number of nodes must be a power of two, for the tree of offers.
    """
    genealogy = Genealogy(tables, values, records, pedigree)
    trellis = new_trellis(tables)
    market = _new_market(genealogy, trellis)
    for animal in order:
        if not _redraw_line(genealogy, animal, trellis, market, rng):
            return False
    _swap_mothers(genealogy, trellis, rng)
    return True
