"""Drawing the whole population given a pedigree: each node's biography, and the families that are never seen."""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from hmmcr.kernels.compiling import borrower, kernel
from hmmcr.kernels.pedigree import ARRIVED, FAMILY, FREE, OWN, START, UNUSED, latest_entry, look_ahead, pick, row_of


class CensusTotals(NamedTuple):
    numbers: Any
    hidden: Any
    """(years, ways): the chance of a young whose whole line is never seen."""
    pending: Any
    """(years, ways): such young, still to be drawn."""
    ahead: Any
    onward: Any
    weights: Any


@borrower
def _live(family: Any, node: int, begin: int, state: int, newborn: bool, tally: Any, path: Any, rng: Any) -> None:
    """From her first year and state to the end, with `tally.onward` hers."""
    tables, values, records, pedigree = family
    row, weights = row_of(records, node), tally.weights
    for year in range(begin, records.end[row] + 1):
        path[year] = state
        tally.numbers[year, state] += 1
        if tables.fertile[state] and pedigree.young[node, year] == FREE and not (newborn and year == begin):
            own = tables.weights[year, records.events[row, year], OWN]
            left = rng.random() * values[own[FREE, state]]
            for way in range(1, len(own)):
                left -= values[own[way, state]] * tally.hidden[year, way]
                if left < 0.0:
                    tally.pending[year, way] += 1
                    break
        if year < records.end[row]:
            move, first = tables.move[int(year >= records.first[row]), year], np.int64(tables.leaving[state])
            count = np.int64(tables.leaving[state + 1]) - first
            for k in range(count):
                weights[k] = values[move[first + k]] * tally.onward[year + 1, tables.targets[first + k]]
            state = tables.targets[first + pick(weights[:count], rng.random())]


@borrower
def _be_born(family: Any, node: int, year: int, way: int, tally: Any, path: Any, rng: Any) -> None:
    tables, values, records, _ = family
    start = tables.weights[year, records.events[row_of(records, node), year], START, way]
    for state in range(len(start)):
        tally.weights[state] = values[start[state]] * tally.ahead[year, state]
    _live(family, node, year, pick(tally.weights[: len(start)], rng.random()), np.bool_(True), tally, path, rng)


@kernel(types.boolean(*FAMILY, types.int64[:, ::1], types.int64[:, ::1], types.int64, types.npy_rng))
def census(
    tables: Any, values: Any, records: Any, pedigree: Any, paths: Any, numbers: Any, most: int, rng: Any
) -> bool:
    """Fill paths (nodes, years) from each node's entry on, and add all animals to numbers (years, states).

    False if more than `most` are never seen.
    """
    years, _, _, ways, states = tables.weights.shape
    blank, family, spare = len(records.first) - 1, (tables, values, records, pedigree), np.zeros(years, np.int64)
    ahead, onward, weights = np.zeros((years, states)), np.zeros((years, states)), np.zeros(years * states)
    tally = CensusTotals(numbers, np.zeros((years, ways)), np.zeros((years, ways), np.int64), ahead, onward, weights)
    look_ahead(tables, values, records, pedigree, blank, ahead, onward)
    for year in range(years):
        for way in range(1, ways):
            for state in range(states):
                tally.hidden[year, way] += values[tables.weights[year, 0, START, way, state]] * ahead[year, state]

    for node in range(len(pedigree.way)):
        if pedigree.way[node] == UNUSED:
            continue
        look_ahead(tables, values, records, pedigree, node, ahead, onward)
        if pedigree.way[node] != ARRIVED:
            _be_born(family, node, pedigree.born[node], pedigree.way[node], tally, paths[node], rng)
            continue
        cells = (latest_entry(records, pedigree, node) + 1) * states
        for cell in range(cells):
            year, state = divmod(cell, states)
            weights[cell] = values[tables.weights[year, 0, START, ARRIVED, state]] * onward[year, state]
        year, state = divmod(pick(weights[:cells], rng.random()), states)
        _live(family, node, year, state, np.bool_(False), tally, paths[node], rng)

    look_ahead(tables, values, records, pedigree, blank, ahead, onward)
    for year in range(years):
        for state in range(states):
            count = rng.poisson(values[tables.weights[year, 0, START, ARRIVED, state]] * onward[year, state])
            most -= count
            for _ in range(count if most >= 0 else 0):
                _live(family, blank, year, state, np.bool_(False), tally, spare, rng)
        for way in range(1, ways):
            most -= tally.pending[year, way]
            for _ in range(tally.pending[year, way] if most >= 0 else 0):
                _be_born(family, blank, year, way, tally, spare, rng)
    return most >= 0
