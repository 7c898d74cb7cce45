"""Drawing the whole population given a pedigree: each node's biography, and the families that are never seen.

A life is drawn forwards, each step in proportion to its chance times the weight of all that must follow it. In a year
when the pedigree gives her no young, an animal may still have one whose whole line is never seen. Such *hidden* young,
and the arrivals whose lines are never seen, live as the blank node would.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from hmmcr.kernels.compiling import borrower, helper, inlined, kernel
from hmmcr.kernels.pedigree import (
    ARRIVED,
    FREE,
    GENEALOGY_TYPES,
    NOT_SEEN,
    OWN,
    START,
    UNUSED,
    Genealogy,
    Pedigree,
    Records,
    Tables,
    array_type,
    blank_node,
    latest_entry,
    look_ahead,
    marking,
    pick,
    row_of,
)


class CensusTotals(NamedTuple):
    """The count so far, with scratch for drawing one life."""

    numbers: Any
    """(years, states): the animals counted."""
    hidden: Any
    """(years, ways): the chance that a young's whole line is never seen."""
    pending: Any
    """(years, ways): the number of such young, whose lives are still to be drawn."""
    ahead: Any
    """(years, states): the `look_ahead` of the animal being drawn, with `onward`."""
    onward: Any
    choices: Any
    """(years * states,): the weights of whatever is being chosen."""


@helper
def _new_totals(genealogy: Genealogy, numbers: Any) -> CensusTotals:
    tables, values, records, _ = genealogy
    years, _, _, ways, states = tables.weights.shape
    totals = CensusTotals(
        numbers=numbers,
        hidden=np.zeros((years, ways)),
        pending=np.zeros((years, ways), np.int64),
        ahead=np.zeros((years, states)),
        onward=np.zeros((years, states)),
        choices=np.zeros(years * states),
    )
    look_ahead(genealogy, blank_node(records), totals.ahead, totals.onward)
    for year in range(years):
        for way in range(1, ways):
            newborn = tables.weights[year, NOT_SEEN, START, way]
            for state in range(states):
                totals.hidden[year, way] += values[newborn[state]] * totals.ahead[year, state]
    return totals


@inlined
def _draw_hidden_young(genealogy: Genealogy, row: int, year: int, state: int, totals: CensusTotals, rng: Any) -> None:
    """Her factor at FREE is a sum over having no young, and a hidden one in each way. Draw one of its terms."""
    tables, values, records, _ = genealogy
    factors = tables.weights[year, records.events[row, year], OWN]  # (ways, states)
    left = rng.random() * values[factors[FREE, state]]
    for way in range(1, len(factors)):
        left -= values[factors[way, state]] * totals.hidden[year, way]
        if left < 0.0:
            totals.pending[year, way] += 1
            break


@inlined
def _draw_next_state(genealogy: Genealogy, row: int, year: int, state: int, totals: CensusTotals, rng: Any) -> int:
    tables, values, records, _ = genealogy
    move = tables.move[marking(records, row, year), year]
    first_edge = np.int64(tables.leaving[state])
    edges = np.int64(tables.leaving[state + 1]) - first_edge
    for k in range(edges):
        edge = first_edge + k
        totals.choices[k] = values[move[edge]] * totals.onward[year + 1, tables.targets[edge]]
    return tables.targets[first_edge + pick(totals.choices[:edges], rng.random())]


@borrower
def _live(
    genealogy: Genealogy,
    node: int,
    begin: int,
    state: int,
    fertile_from: int,
    totals: CensusTotals,
    path: Any,
    rng: Any,
) -> None:
    """Draw and count her life from its first year and state. She has no hidden young before the year `fertile_from`."""
    tables, _, records, pedigree = genealogy
    row = row_of(records, node)
    end = records.end[row]
    for year in range(begin, end + 1):
        path[year] = state
        totals.numbers[year, state] += 1
        if tables.fertile[state] and pedigree.young[node, year] == FREE and year >= fertile_from:
            _draw_hidden_young(genealogy, row, year, state, totals, rng)
        if year < end:
            state = _draw_next_state(genealogy, row, year, state, totals, rng)


@borrower
def _live_from_birth(
    genealogy: Genealogy, node: int, year: int, way: int, totals: CensusTotals, path: Any, rng: Any
) -> None:
    """Draw the state in which she is born, and then her life."""
    tables, values, records, _ = genealogy
    event = records.events[row_of(records, node), year]
    newborn = tables.weights[year, event, START, way]
    for state in range(len(newborn)):
        totals.choices[state] = values[newborn[state]] * totals.ahead[year, state]
    first_state = pick(totals.choices[: len(newborn)], rng.random())
    _live(genealogy, node, year, first_state, year + 1, totals, path, rng)


@inlined
def _weight_of_arrival(genealogy: Genealogy, year: int, state: int, totals: CensusTotals) -> float:
    """The expected number of animals that arrive there, and go on to such a life as `totals.onward` weighs."""
    tables, values, _, _ = genealogy
    return values[tables.weights[year, NOT_SEEN, START, ARRIVED, state]] * totals.onward[year, state]


@borrower
def _live_from_arrival(genealogy: Genealogy, node: int, totals: CensusTotals, path: Any, rng: Any) -> None:
    """Draw the year and state in which she arrives, and then her life."""
    _, _, records, pedigree = genealogy
    states = totals.onward.shape[1]
    years = latest_entry(records, pedigree, node) + 1
    for year in range(years):
        for state in range(states):
            totals.choices[year * states + state] = _weight_of_arrival(genealogy, year, state, totals)
    begin, first_state = divmod(pick(totals.choices[: years * states], rng.random()), states)
    _live(genealogy, node, begin, first_state, begin, totals, path, rng)


@helper
def _count_hidden_lines(genealogy: Genealogy, totals: CensusTotals, most: int, rng: Any) -> bool:
    """Year by year, since each hidden animal may add young to later years. False if there are more than `most`."""
    years, _, _, ways, states = genealogy.tables.weights.shape
    blank = blank_node(genealogy.records)
    unwanted_path = np.zeros(years, np.int64)
    look_ahead(genealogy, blank, totals.ahead, totals.onward)
    drawn = 0
    for year in range(years):
        for state in range(states):
            arrivals = rng.poisson(_weight_of_arrival(genealogy, year, state, totals))
            drawn += arrivals
            if drawn > most:
                return False
            for _ in range(arrivals):
                _live(genealogy, blank, year, state, year, totals, unwanted_path, rng)
        for way in range(1, ways):
            drawn += totals.pending[year, way]
            if drawn > most:
                return False
            for _ in range(totals.pending[year, way]):
                _live_from_birth(genealogy, blank, year, way, totals, unwanted_path, rng)
    return True


@kernel(
    types.boolean(*GENEALOGY_TYPES, array_type(types.int64, 2), array_type(types.int64, 2), types.int64, types.npy_rng)
)
def census(
    tables: Tables, values: Any, records: Records, pedigree: Pedigree, paths: Any, numbers: Any, most: int, rng: Any
) -> bool:
    """Fill paths (nodes, years) from each node's entry on, and add all animals to numbers (years, states).

    False if more than `most` are never seen.
    """
    genealogy = Genealogy(tables, values, records, pedigree)
    totals = _new_totals(genealogy, numbers)
    for node in range(len(pedigree.way)):
        way = pedigree.way[node]
        if way == UNUSED:
            continue
        look_ahead(genealogy, node, totals.ahead, totals.onward)
        if way == ARRIVED:
            _live_from_arrival(genealogy, node, totals, paths[node], rng)
        else:
            _live_from_birth(genealogy, node, pedigree.born[node], way, totals, paths[node], rng)
    return _count_hidden_lines(genealogy, totals, most, rng)
