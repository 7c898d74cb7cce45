"""Updating a pedigree at fixed parameters.

A node is cut from her mother, the ghosts that only she needed go, and her origin is drawn from its exact conditional
distribution: arrival, birth to any node in any year, or birth at the end of a new line of ghosts.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from hmmcr.kernels.compiling import borrower, kernel
from hmmcr.kernels.pedigree import (
    ARRIVED,
    FAMILY,
    FREE,
    NOBODY,
    OWN,
    START,
    UNUSED,
    first_birth,
    latest_entry,
    look_ahead,
    look_back,
    new_trellis,
    pick,
    row_of,
    weigh,
)


class Market(NamedTuple):
    """A cell is a year and a way. A node's offer is the factor by which a young there would change her weight."""

    offers: Any
    """(2 * nodes, cells): a binary tree of sums, with the nodes as leaves. Nothing is ever subtracted."""
    ghosts: Any
    """(cells,): the offers of all possible new lines of ghosts."""
    choices: Any
    unseen: Any
    """(years, states): the chance that neither she nor any later descendant is seen after that year."""
    ahead: Any
    onward: Any
    flows: Any


@borrower
def _sum_up(offers: Any, node: int) -> None:
    at = (len(offers) // 2 + node) // 2
    while at:
        for cell in range(offers.shape[1]):
            offers[at, cell] = offers[2 * at, cell] + offers[2 * at + 1, cell]
        at //= 2


@borrower
def _withdraw(offers: Any, node: int) -> None:
    for cell in range(offers.shape[1]):
        offers[len(offers) // 2 + node, cell] = 0.0
    _sum_up(offers, node)


@borrower
def _offer(family: Any, node: int, trellis: Any, offers: Any) -> bool:
    """Renew her offers. False if her weight is zero: they are then the weights themselves."""
    tables, values, records, pedigree = family
    weight = weigh(tables, values, records, pedigree, node, trellis, np.bool_(True))
    own, scale = offers[len(offers) // 2 + node], 1.0 / weight if weight > 0.0 else 1.0
    for cell in range(len(own)):
        own[cell] = 0.0
    look_back(tables, values, records, pedigree, node, trellis, scale, own, np.bool_(True))
    _sum_up(offers, node)
    return weight > 0.0


@borrower
def _offer_ghosts(tables: Any, values: Any, market: Any, until: int) -> None:
    """Project the never-seen animals forward, fed by arrivals and by what the nodes offer."""
    ways, states = tables.weights.shape[3:]
    before, after = market.flows[0], market.flows[1]
    for year in range(until + 1):
        own, start = tables.weights[year, 0, OWN], tables.weights[year, 0, START]
        for state in range(states):
            before[state] = values[start[ARRIVED, state]]
        for state in range(states if year else 0):
            for edge in range(tables.leaving[state], tables.leaving[state + 1]):
                before[tables.targets[edge]] += after[state] * values[tables.move[0, year - 1, edge]]
        for state in range(states):
            after[state] = before[state] * values[own[FREE, state]]
        for way in range(1, ways):
            total, cell = 0.0, year * ways + way
            for state in range(states):
                if tables.fertile[state]:
                    total += before[state] * values[own[way, state]] * market.unseen[year, state]
            market.ghosts[cell] = total
            total += market.offers[1, cell]
            for state in range(states if total > 0.0 else 0):
                after[state] += total * values[start[way, state]]


@borrower
def _choose_cell(family: Any, node: int, known: int, market: Any, uniform: float) -> int:
    """The year and way of her origin, or NOBODY where a known link finds no room."""
    tables, values, records, pedigree = family
    row, ways, choices = row_of(records, node), tables.weights.shape[3], market.choices
    bearing, latest = first_birth(pedigree, node), latest_entry(records, pedigree, node)
    look_ahead(tables, values, records, pedigree, node, market.ahead, market.onward)
    for year in range(latest + 1):
        start = tables.weights[year, records.events[row, year], START]
        for way in range(ways):
            cell, future = year * ways + way, market.onward if way == ARRIVED else market.ahead
            if way == ARRIVED:
                offered = 1.0 if known == NOBODY else 0.0
            elif year == bearing:
                offered = 0.0  # the newborn do not give birth
            elif known == NOBODY:
                offered = market.offers[1, cell] + market.ghosts[cell]
            else:
                offered = market.offers[len(market.offers) // 2 + known, cell]
            total = 0.0
            for state in range(start.shape[1] if offered > 0.0 else 0):
                total += values[start[way, state]] * future[year, state]
            choices[cell] = offered * total
    return pick(choices[: (latest + 1) * ways], uniform)


@borrower
def _choose_mother(offers: Any, cell: int, uniform: float) -> int:
    at, leaves, left = 1, len(offers) // 2, uniform * offers[1, cell]
    while at < leaves:
        at *= 2
        if left >= offers[at, cell] and offers[at + 1, cell] > 0.0:
            left -= offers[at, cell]
            at += 1
    return at - leaves


@borrower
def _has_one_young(pedigree: Any, node: int) -> bool:
    count = 0
    for year in range(pedigree.young.shape[1]):
        count += pedigree.young[node, year] != FREE
    return count == 1


@borrower
def _cut(family: Any, node: int, trellis: Any, offers: Any) -> tuple[int, int]:
    """Take away her origin. Give the node that now needs one, and the mother that it must have or NOBODY.

    A mother whose sightings cannot do without the young keeps it, and only the year and way are drawn again.
    """
    pedigree, blank = family[3], len(family[2].first) - 1
    top = node
    while pedigree.parent[top] > blank and _has_one_young(pedigree, pedigree.parent[top]):
        top = pedigree.parent[top]
    holder = pedigree.parent[top]
    if holder != NOBODY:
        pedigree.young[holder, pedigree.born[top]] = FREE
        if not _offer(family, holder, trellis, offers):
            return top, holder
    _withdraw(offers, node)
    young = node
    while young != top:
        ghost = pedigree.parent[young]
        pedigree.young[ghost, pedigree.born[young]], pedigree.way[ghost] = FREE, UNUSED
        _withdraw(offers, ghost)
        young = ghost
    return node, family[2].mother[row_of(family[2], node)]


@borrower
def _graft(family: Any, node: int, known: int, trellis: Any, market: Any, rng: Any) -> bool:
    """Give her an origin. False if there is no room for another ghost."""
    tables, values, records, pedigree = family
    ways = tables.weights.shape[3]
    if known == NOBODY:
        _offer_ghosts(tables, values, market, latest_entry(records, pedigree, node))
    while True:
        cell = _choose_cell(family, node, known, market, rng.random())
        if cell == NOBODY or cell % ways == ARRIVED:
            pedigree.parent[node], pedigree.born[node], pedigree.way[node] = NOBODY, 0, ARRIVED
            _offer(family, node, trellis, market.offers)
            return True
        mother, offered = known, market.offers[1, cell]
        is_new = known == NOBODY and rng.random() * (offered + market.ghosts[cell]) < market.ghosts[cell]
        if is_new:
            mother = len(records.first)
            while mother < len(pedigree.way) and (pedigree.way[mother] != UNUSED or mother == node):
                mother += 1
            if mother == len(pedigree.way):
                return False
        elif known == NOBODY:
            mother = _choose_mother(market.offers, cell, rng.random())
        pedigree.parent[node], pedigree.born[node], pedigree.way[node] = mother, cell // ways, cell % ways
        pedigree.young[mother, cell // ways] = cell % ways
        _offer(family, node, trellis, market.offers)
        if not is_new:
            _offer(family, mother, trellis, market.offers)
            return True
        node = mother


@borrower
def _exchange(pedigree: Any, one: int, other: int, ways: tuple[int, int]) -> None:
    pedigree.parent[one], pedigree.parent[other] = pedigree.parent[other], pedigree.parent[one]
    pedigree.way[one], pedigree.way[other] = ways
    for node in (one, other):
        pedigree.young[pedigree.parent[node], pedigree.born[node]] = pedigree.way[node]


@borrower
def _log_weight(family: Any, one: int, other: int, trellis: Any) -> float:
    """Of two young and their mothers."""
    tables, values, records, pedigree = family
    total = 0.0
    for node in (one, other, pedigree.parent[one], pedigree.parent[other]):
        total += np.log(weigh(tables, values, records, pedigree, node, trellis, np.bool_(False)))
    return total


@borrower
def _swap_mothers(family: Any, trellis: Any, peers: Any, rng: Any) -> None:
    """Metropolis exchanges among each year's catalogued young, which move those that a mother cannot do without."""
    tables, _, records, pedigree = family
    births = tables.weights.shape[3] - 1
    for year in range(pedigree.young.shape[1]):
        count = 0
        for node in range(len(records.first) - 1):
            newborn = pedigree.way[node] != ARRIVED and pedigree.born[node] == year == records.first[node]
            if newborn and records.mother[node] == NOBODY:
                peers[count] = node
                count += 1
        for k in range(count):
            one, other, kind = peers[k], peers[int(rng.random() * count)], rng.random()
            if one == other:
                continue
            # Each way goes with the mother, stays with the young, or is drawn afresh.
            old = new = (pedigree.way[one], pedigree.way[other])
            if kind < 0.5:
                new = (old[1], old[0])
            elif kind < 0.75:
                new = (1 + int(rng.random() * births), 1 + int(rng.random() * births))
            before = _log_weight(family, one, other, trellis)
            _exchange(pedigree, one, other, new)
            if not np.log(rng.random()) < _log_weight(family, one, other, trellis) - before:
                _exchange(pedigree, one, other, old)


@kernel(types.boolean(*FAMILY, types.int64[::1], types.npy_rng))
def sweep(tables: Any, values: Any, records: Any, pedigree: Any, order: Any, rng: Any) -> bool:
    """Update the origin of each catalogued animal in `order`, and of every ghost. False if the nodes ran out."""
    years, _, _, ways, states = tables.weights.shape
    blank, family, trellis = len(records.first) - 1, (tables, values, records, pedigree), new_trellis(tables)
    market = Market(
        np.zeros((2 * len(pedigree.way), years * ways)),
        np.zeros(years * ways),
        np.zeros(years * ways),
        np.zeros((years, states)),
        np.zeros((years, states)),
        np.zeros((years, states)),
        np.zeros((2, states)),
    )
    look_ahead(tables, values, records, pedigree, blank, market.unseen, market.onward)
    for node in range(len(pedigree.way)):
        if pedigree.way[node] != UNUSED:
            _offer(family, node, trellis, market.offers)
    for animal in order:
        # A ghost is reached through her eldest young. That rule reads only her descendants, which her own update
        # leaves alone, so the scan keeps the posterior although ghosts come and go.
        node = animal
        while True:
            if node < blank or not _has_one_young(pedigree, node):  # a ghost with one young has just been drawn
                orphan, known = _cut(family, node, trellis, market.offers)
                if not _graft(family, orphan, known, trellis, market, rng):
                    return False
            mother = pedigree.parent[node]
            if mother <= blank or first_birth(pedigree, mother) != pedigree.born[node]:
                break
            node = mother
    _swap_mothers(family, trellis, np.zeros(blank, np.int64), rng)
    return True
