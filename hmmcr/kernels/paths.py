"""One animal at a time: her likelihood, smoothed states, most likely path and sampled paths.

A chain is (edges (2, edges) sorted by source, move, emit, start, masks, gone), with `move` and `emit` as in `planning`
but holding numbers.
start (profiles or 1, years or 1, events, states) weighs the state at a first sighting, masks (masks, states)
keeps the states that agree with an animal's traits, and the states from `gone` on are never seen again.
Animals are (events (n, years), facts (n, 4)): each one's profile, mask, first year and last year.
"""

import math
from typing import Any

import numpy as np

from hmmcr.kernels.compiling import borrower, helper, kernel

CHAIN = "Tuple((i4[:, ::1], f8[:, :, ::1], f8[:, :, :, ::1], f8[:, :, :, ::1], f8[:, ::1], i8))"
ANIMALS = "i1[:, ::1], i8[:, ::1]"
PROFILE, MASK, FIRST, LAST = 0, 1, 2, 3


@helper
def _at(rates: Any, profile: int, year: int) -> Any:
    return rates[min(profile, rates.shape[0] - 1), min(year, rates.shape[1] - 1)]


@helper
def _first_edges(chain: Any) -> Any:
    """Where each state's edges begin."""
    first = np.zeros(chain[4].shape[1] + 1, np.uint64)
    for edge in range(chain[0].shape[1]):
        first[chain[0][0, edge] + 1 :] = edge + 1
    return first


@borrower
def _filter(chain: Any, leaving: Any, events: Any, facts: Any, best_only: bool, filtered: Any) -> tuple[float, int]:
    """Fill filtered (years, states); give the log-likelihood, and the year in which it became zero or -1."""
    edges, move, emit, start, masks, gone = chain
    profile, first, last_seen = facts[PROFILE], facts[FIRST], facts[LAST]
    while events[last_seen] <= 0:
        last_seen -= 1
    total, states = 0.0, filtered.shape[1]
    for year in range(first, facts[LAST] + 1):
        for state in range(states):
            filtered[year, state] = masks[facts[MASK], state] if year == first else 0.0
        row, column = min(profile, move.shape[0] - 1), min(year, move.shape[1]) - 1
        for state in range(states if year > first else 0):
            if filtered[year - 1, state] != 0.0:
                for edge in range(leaving[state], leaving[state + 1]):
                    flow, target = filtered[year - 1, state] * move[row, column, edge], np.uint64(edges[1, edge])
                    filtered[year, target] = (
                        max(filtered[year, target], flow) if best_only else filtered[year, target] + flow
                    )
        table = start if year == first else emit
        weights = table[min(profile, table.shape[0] - 1), min(year, table.shape[1] - 1), events[year]]
        mass = 0.0
        for state in range(states):
            if filtered[year, state] != 0.0:
                # Before a later sighting the gone states are ruled out, lest they swamp the living ones.
                filtered[year, state] *= 0.0 if state >= gone and year <= last_seen else weights[state]
                mass += filtered[year, state]
        if not mass > 0.0:
            return (-math.inf if mass == 0.0 else math.nan), year
        for state in range(states):
            filtered[year, state] /= mass
        total += math.log(mass)
    return total, -1


@kernel(f"void({CHAIN}, {ANIMALS}, f8[::1], i8[::1])")
def log_likelihoods(chain: Any, events: Any, facts: Any, results: Any, failures: Any) -> None:
    filtered = np.zeros((events.shape[1], chain[4].shape[1]))
    leaving = _first_edges(chain)
    for animal in range(len(events)):
        results[animal], failures[animal] = _filter(
            chain, leaving, events[animal], facts[animal], np.bool_(False), filtered
        )


@kernel(f"void({CHAIN}, {ANIMALS}, f8[:, :, ::1])")
def smooth(chain: Any, events: Any, facts: Any, smoothed: Any) -> None:
    """smoothed (n, years, states), from each animal's first year to her last."""
    edges, move = chain[0], chain[1]
    predicted, earlier = np.zeros(smoothed.shape[2]), np.zeros(smoothed.shape[2])
    leaving = _first_edges(chain)
    for animal in range(len(events)):
        states = smoothed[animal]
        _filter(chain, leaving, events[animal], facts[animal], np.bool_(False), states)
        for year in range(facts[animal, LAST] - 1, facts[animal, FIRST] - 1, -1):
            rates = _at(move, facts[animal, PROFILE], year)
            predicted[:], earlier[:] = 0.0, 0.0
            for edge in range(len(rates)):
                if states[year, edges[0, edge]] != 0.0:
                    predicted[edges[1, edge]] += states[year, edges[0, edge]] * rates[edge]
            for edge in range(len(rates)):
                source, target = edges[0, edge], edges[1, edge]
                if states[year, source] != 0.0 and states[year + 1, target] != 0.0:
                    earlier[source] += states[year, source] * rates[edge] / predicted[target] * states[year + 1, target]
            for state in range(len(earlier)):
                states[year, state] = earlier[state]


@helper
def _choose(weights: Any, uniform: float) -> int:
    """An index drawn in proportion to its weight, or the heaviest if `uniform` is negative."""
    left, chosen = uniform * weights.sum(), 0
    for k in range(len(weights)):
        if uniform < 0.0:
            chosen = k if weights[k] > weights[chosen] else chosen
        elif weights[k] > 0.0 and left >= 0.0:
            chosen = k
            left -= weights[k]
    return chosen


@kernel(f"void({CHAIN}, {ANIMALS}, b1, f8[:, :, ::1], i4[:, :, ::1])")
def trace_paths(chain: Any, events: Any, facts: Any, most_likely: bool, uniforms: Any, paths: Any) -> None:
    """paths (n, draws, years): sampled with `uniforms` of the same shape, or else the most likely one."""
    edges, move = chain[0], chain[1]
    filtered = np.zeros((events.shape[1], chain[4].shape[1]))
    weights = np.zeros(filtered.shape[1])
    leaving = _first_edges(chain)
    for animal in range(len(events)):
        _filter(chain, leaving, events[animal], facts[animal], most_likely, filtered)
        last = facts[animal, LAST]
        for draw in range(paths.shape[1]):
            path = paths[animal, draw]
            path[last] = _choose(filtered[last], -1.0 if most_likely else uniforms[animal, draw, last])
            for year in range(last - 1, facts[animal, FIRST] - 1, -1):
                rates = _at(move, facts[animal, PROFILE], year)
                weights[:] = 0.0
                for edge in range(len(rates)):
                    if edges[1, edge] == path[year + 1] and filtered[year, edges[0, edge]] != 0.0:
                        weights[edges[0, edge]] += filtered[year, edges[0, edge]] * rates[edge]
                path[year] = _choose(weights, -1.0 if most_likely else uniforms[animal, draw, year])
