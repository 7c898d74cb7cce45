"""One animal at a time: her likelihood, smoothed states, most likely path and sampled paths.

A chain is the tuple of these, where an axis of profiles or years may have length one and then serves for all:
    edges (2, edges)                           the source and the target state of each move, sorted by source
    move (profiles, years, edges)              its chance, from that year to the next
    emit (profiles, years, events + 1, states) the chance of each event; the last, or -1, is 'nobody looked'
    start (profiles, years, events, states)    the weight of each state at a first sighting
    masks (masks, states)                      one for the states that agree with an animal's traits
    gone                                       the first of the states in which she is never seen again
Animals are events (animals, years) and facts (animals, 4). An event above zero says that she is alive.
"""

import math
from typing import Any

import numpy as np

from hmmcr.kernels.compiling import Array, borrower, helper, kernel

CHAIN = "Tuple((i4[:, ::1], f8[:, :, ::1], f8[:, :, :, ::1], f8[:, :, :, ::1], f8[:, ::1], i8))"
ANIMALS = "i2[:, ::1], i8[:, ::1]"
PROFILE, MASK, FIRST, LAST = 0, 1, 2, 3  # the columns of `facts`: the last two are years
SOURCES, TARGETS = 0, 1  # the rows of `edges`
NO_FAILURE = -1


@helper
def _in_year(rates: Array, profile: int, year: int) -> Array:
    """From (profiles, years, ...) to (...)."""
    return rates[min(profile, rates.shape[0] - 1), min(year, rates.shape[1] - 1)]


@helper
def _first_edges(edges: Array, states: int) -> Array:
    """(states + 1,): where each state's edges begin."""
    first_edges = np.zeros(states + 1, np.uint64)
    for edge in range(edges.shape[1]):
        first_edges[edges[SOURCES, edge] + 1 :] = edge + 1
    return first_edges


# Most states are impossible in most years. So `held` lists the others: this year's in the row year % 2.


@helper
def _new_held(edges: Array, states: int) -> Array:
    """With room for a state once for each edge, since a NaN or a rounding below zero can list one again."""
    return np.zeros((2, states + edges.shape[1]), np.uint64)


@borrower
def _predict(
    edges: Array, first_edges: Array, rates: Array, best_only: bool, filtered: Array, year: int, held: Array, count: int
) -> int:
    """Fill filtered[year] from the year before, by rates (edges,): the sum over ways into a state, or the best one.

    `count` states were held the year before. This gives the number that are held now.
    """
    for state in range(filtered.shape[1]):
        filtered[year, state] = 0.0
    reached = 0
    for position in range(count):
        state = held[(year - 1) % 2, position]
        for edge in range(first_edges[state], first_edges[state + 1]):
            flow = filtered[year - 1, state] * rates[edge]
            target = np.uint64(edges[TARGETS, edge])
            if flow != 0.0 and filtered[year, target] == 0.0:
                held[year % 2, reached] = target
                reached += 1
            if best_only:
                filtered[year, target] = max(filtered[year, target], flow)
            else:
                filtered[year, target] += flow
    return reached


@borrower
def _begin(mask: Array, filtered: Array, year: int, held: Array) -> int:
    """Fill filtered[year] with a mask (states,), and give the number of states that are held."""
    count = 0
    for state in range(len(mask)):
        filtered[year, state] = mask[state]
        if mask[state] != 0.0:
            held[year % 2, count] = state
            count += 1
    return count


@borrower
def _observe(
    weights: Array, possible_states: int, filtered: Array, year: int, held: Array, count: int
) -> tuple[float, int]:
    """Multiply filtered[year] by weights (states,), or by zero from `possible_states` on.

    This gives its sum, and the number of states that are still held. The rates of any other state may be NaN.
    """
    mass = 0.0
    kept = 0
    for position in range(count):
        state = held[year % 2, position]
        filtered[year, state] *= weights[state] if state < possible_states else 0.0
        if filtered[year, state] != 0.0:
            mass += filtered[year, state]
            held[year % 2, kept] = state
            kept += 1
    return mass, kept


@borrower
def _filter(
    chain: Any, first_edges: Array, events: Array, facts: Array, best_only: bool, filtered: Array, held: Array
) -> tuple[float, int]:
    """The forward algorithm for one animal, or Viterbi's if `best_only`.

    It fills filtered (years, states), and gives the log-likelihood and the year in which that failed, or NO_FAILURE.
    """
    edges, move, emit, start, masks, gone = chain
    profile = facts[PROFILE]
    states = filtered.shape[1]
    last_seen = facts[LAST]
    while events[last_seen] <= 0:
        last_seen -= 1

    loglik = 0.0
    count = 0
    for year in range(facts[FIRST], facts[LAST] + 1):
        if year == facts[FIRST]:
            count = _begin(masks[facts[MASK]], filtered, year, held)
            by_event = start
        else:
            rates = move[min(profile, move.shape[0] - 1), min(year, move.shape[1]) - 1]
            count = _predict(edges, first_edges, rates, best_only, filtered, year, held, count)
            by_event = emit
        weights = by_event[min(profile, by_event.shape[0] - 1), min(year, by_event.shape[1] - 1), events[year]]
        # Before a later sighting the gone states are ruled out, lest they swamp the living ones.
        possible_states = gone if year <= last_seen else states
        mass, count = _observe(weights, possible_states, filtered, year, held, count)
        if mass == 0.0:
            return -math.inf, year
        if not mass > 0.0:
            return math.nan, year
        for position in range(count):
            filtered[year, held[year % 2, position]] /= mass
        loglik += math.log(mass)
    return loglik, NO_FAILURE


@kernel(f"void({CHAIN}, {ANIMALS}, f8[::1], i8[::1])")
def log_likelihoods(chain: Any, events: Array, facts: Array, logliks: Array, failures: Array) -> None:
    """Fill logliks (animals,), and failures (animals,) with the year in which each failed, or NO_FAILURE."""
    edges, _, _, _, masks, _ = chain
    first_edges = _first_edges(edges, masks.shape[1])
    held = _new_held(edges, masks.shape[1])
    filtered = np.zeros((events.shape[1], masks.shape[1]))
    best_only = np.bool_(False)
    for animal in range(len(events)):
        loglik, failure = _filter(chain, first_edges, events[animal], facts[animal], best_only, filtered, held)
        logliks[animal] = loglik
        failures[animal] = failure


@borrower
def _smooth_year(edges: Array, first_edges: Array, rates: Array, chances: Array, year: int, predicted: Array) -> None:
    """Turn chances[year] from filtered to smoothed, given the smoothed chances[year + 1]. `predicted` is scratch.

    smoothed[i] = sum over edges from i to j of filtered[i] * rate / predicted[j] * next year's smoothed[j]
    """
    for state in range(len(predicted)):
        predicted[state] = 0.0
    for source in range(len(predicted)):
        if chances[year, source] != 0.0:
            for edge in range(first_edges[source], first_edges[source + 1]):
                predicted[np.uint64(edges[TARGETS, edge])] += chances[year, source] * rates[edge]
    for source in range(len(predicted)):
        if chances[year, source] != 0.0:
            smoothed = 0.0
            for edge in range(first_edges[source], first_edges[source + 1]):
                target = np.uint64(edges[TARGETS, edge])
                if chances[year + 1, target] != 0.0:
                    came_this_way = chances[year, source] * rates[edge] / predicted[target]
                    smoothed += came_this_way * chances[year + 1, target]
            chances[year, source] = smoothed


@kernel(f"void({CHAIN}, {ANIMALS}, f8[:, :, ::1])")
def smooth(chain: Any, events: Array, facts: Array, smoothed: Array) -> None:
    """Fill smoothed (animals, years, states), from each one's first year to her last, given her whole history."""
    edges, move, _, _, masks, _ = chain
    first_edges = _first_edges(edges, masks.shape[1])
    held = _new_held(edges, masks.shape[1])
    predicted = np.zeros(smoothed.shape[2])
    best_only = np.bool_(False)
    for animal in range(len(events)):
        chances = smoothed[animal]
        _filter(chain, first_edges, events[animal], facts[animal], best_only, chances, held)
        for year in range(facts[animal, LAST] - 1, facts[animal, FIRST] - 1, -1):
            rates = _in_year(move, facts[animal, PROFILE], year)
            _smooth_year(edges, first_edges, rates, chances, year, predicted)


@borrower
def _choose(weights: Array, heaviest: bool, uniform: float) -> int:
    """The index of the heaviest weight, or else one drawn in proportion to its weight by a `uniform` in [0, 1)."""
    chosen = 0
    if heaviest:
        for k in range(len(weights)):
            if weights[k] > weights[chosen]:
                chosen = k
        return chosen
    total = 0.0
    for k in range(len(weights)):
        total += weights[k]
    left = uniform * total
    for k in range(len(weights)):
        if weights[k] > 0.0 and left >= 0.0:
            chosen = k
            left -= weights[k]
    return chosen


@helper
def _ways_in(edges: Array, states: int) -> tuple[Array, Array]:
    """The edges in the order of their targets, and (states + 1,) where those into each state begin."""
    ways_in = np.zeros(edges.shape[1], np.int64)
    first_ways = np.zeros(states + 1, np.int64)
    for state in range(states):
        count = first_ways[state]
        for edge in range(edges.shape[1]):
            if edges[TARGETS, edge] == state:
                ways_in[count] = edge
                count += 1
        first_ways[state + 1] = count
    return ways_in, first_ways


@kernel(f"void({CHAIN}, {ANIMALS}, b1, f8[:, :, ::1], i4[:, :, ::1])")
def trace_paths(chain: Any, events: Array, facts: Array, most_likely: bool, uniforms: Array, paths: Array) -> None:
    """Fill paths (animals, draws, years): the most likely one, or else draws made with `uniforms` of the same shape.

    Each is traced back from the last year. A state's weight is its filtered chance times that of the move that follows.
    """
    edges, move, _, _, masks, _ = chain
    first_edges = _first_edges(edges, masks.shape[1])
    held = _new_held(edges, masks.shape[1])
    filtered = np.zeros((events.shape[1], masks.shape[1]))
    ways_in, first_ways = _ways_in(edges, masks.shape[1])
    weights = np.zeros(edges.shape[1])
    for animal in range(len(events)):
        _filter(chain, first_edges, events[animal], facts[animal], most_likely, filtered, held)
        last = facts[animal, LAST]
        for draw in range(paths.shape[1]):
            path = paths[animal, draw]
            uniform = 0.0 if most_likely else uniforms[animal, draw, last]
            path[last] = _choose(filtered[last], most_likely, uniform)
            for year in range(last - 1, facts[animal, FIRST] - 1, -1):
                rates = _in_year(move, facts[animal, PROFILE], year)
                ways = ways_in[first_ways[path[year + 1]] : first_ways[path[year + 1] + 1]]
                for way in range(len(ways)):
                    chance = filtered[year, edges[SOURCES, ways[way]]]
                    weights[way] = chance * rates[ways[way]] if chance != 0.0 else 0.0
                uniform = 0.0 if most_likely else uniforms[animal, draw, year]
                chosen = _choose(weights[: len(ways)], most_likely, uniform)
                path[year] = edges[SOURCES, ways[chosen]] if len(ways) else 0  # none: the history is impossible
