"""Laying out the walk of the histories once, so that each evaluation only multiplies and adds.

A lane follows one run of events from a start. Eight lanes make a tile, and a tile holds a step only where some lane
can both reach it and go on from it to a readout. Sets of lanes are bit masks. Rates are tape slots:
    move (profiles or 1, years or 1, edges)   along the edges (2, edges) from state to state
    emit (profiles or 1, years or 1, events + 1, states)   the last event is 'nobody looked'
"""

from typing import Any

import numpy as np

from hmmcr.kernels.compiling import helper, kernel
from hmmcr.kernels.lanes import LANES
from hmmcr.kernels.operations import ONE, ZERO

RESCALE_EVERY = 16
PROFILE, ANIMAL, FIRST, LAST = 0, 1, 2, 3  # the columns of `lanes`
LANE, YEAR, EVENT = 0, 1, 2  # the columns of `ends`
FACTORS, STEPS, ROWS = 0, 1, 2  # the counters


@helper
def _with_room(array: Any, size: int) -> Any:
    if size <= len(array):
        return array
    larger = np.zeros(2 * size, np.uint32)
    for k in range(len(array)):
        larger[k] = array[k]
    return larger


@helper
def _step(out: Any, slots: Any, chosen: int, source: int, target: int) -> int:
    """Add rows[target] += rows[source] * slots, in a new row if `target` is 0; give the target.

    Lanes outside `chosen` may take any factor, so they copy a chosen one: more factors are then alike.
    """
    factor_slots, steps, recent, counters = out
    filler = ZERO
    mixed: Any = 0
    for lane in range(LANES):
        if chosen >> lane & 1 and filler == ZERO:
            filler = slots[lane]
    new = counters[FACTORS]
    for lane in range(LANES):
        factor_slots[new + lane] = slots[lane] if chosen >> lane & 1 else filler
        mixed = (mixed + np.int64(factor_slots[new + lane])) * 0x2545F4914F6CDD1D
    position = (mixed >> 40) & (len(recent) - 1)
    factor = recent[position]
    for lane in range(LANES):
        if factor_slots[factor + lane] != factor_slots[new + lane]:
            factor = new
    if factor == new:
        recent[position] = new
        counters[FACTORS] += LANES
    if target == 0:
        target = counters[ROWS]
        counters[ROWS] += LANES
    at = 3 * counters[STEPS]
    steps[at], steps[at + 1], steps[at + 2] = target, source, factor
    counters[STEPS] += 1
    return target


@helper
def _moves(move: Any, lanes: Any, year: int, edge: int, among: int, slots: Any) -> int:
    """Fill in an edge's slots, and give the lanes where it is possible."""
    possible = 0
    for lane in range(len(lanes)):
        if among >> lane & 1:
            slots[lane] = move[min(lanes[lane, PROFILE], len(move) - 1), min(year, move.shape[1] - 1), edge]
            possible |= (slots[lane] != ZERO) << lane
    return possible


@helper
def _emissions(emit: Any, lanes: Any, year: int, seen: Any, state: int, among: int, slots: Any) -> int:
    possible = 0
    for lane in range(len(lanes)):
        if among >> lane & 1:
            profile = min(lanes[lane, PROFILE], len(emit) - 1)
            slots[lane] = emit[profile, min(year, emit.shape[1] - 1), seen[lane], state]
            possible |= (slots[lane] != ZERO) << lane
    return possible


@helper
def _events(events: Any, lanes: Any, year: int, seen: Any) -> int:
    """Fill in each lane's event, and give the lanes that are under way."""
    active = 0
    for lane in range(len(lanes)):
        seen[lane] = events[lanes[lane, ANIMAL], year]
        active |= (lanes[lane, FIRST] < year <= lanes[lane, LAST]) << lane
    return active


@helper
def _needs(edges: Any, move: Any, emit: Any, events: Any, lanes: Any, ends: Any, first: int, last: int) -> Any:
    """(years, 2, states): the lanes that lead to a readout from each state, before and after the year's event."""
    states = emit.shape[3]
    need = np.zeros((last - first + 1, 2, states), np.int64)
    slots, seen = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    for k in range(len(ends)):
        lane, year = ends[k, LANE] % LANES, ends[k, YEAR]
        seen[lane] = ends[k, EVENT]
        for state in range(states):
            need[year - first, 0, state] |= _emissions(emit, lanes, year, seen, state, 1 << lane, slots)
    for year in range(last, first, -1):
        active = _events(events, lanes, year, seen)
        for state in range(states):
            among = need[year - first, 1, state] & active
            need[year - first, 0, state] |= _emissions(emit, lanes, year, seen, state, among, slots)
        for edge in range(edges.shape[1]):
            among = need[year - first, 0, edges[1, edge]]
            need[year - first - 1, 1, edges[0, edge]] |= _moves(move, lanes, year - 1, edge, among, slots)
    return need


@helper
def _read_out(out: Any, emit: Any, lanes: Any, ends: Any, row: Any, reach: Any, readouts: Any) -> None:
    """Finish the segments that end in one year with one event."""
    slots, seen = np.zeros(LANES, np.int64), np.full(LANES, ends[0, EVENT])
    among, target = 0, 0
    for k in range(len(ends)):
        among |= 1 << ends[k, LANE] % LANES
    for state in range(len(row)):
        if _emissions(emit, lanes, ends[0, YEAR], seen, state, among, slots) & reach[state]:
            target = _step(out, slots, among, row[state], target)
    if target == 0:
        slots[:] = ZERO
        target = _step(out, slots, among, target, target)
    for k in range(len(ends)):
        readouts[k] = target + ends[k, LANE] % LANES


@helper
def _plan_tile(out: Any, rates: Any, lanes: Any, starts: Any, ends: Any, readouts: Any, spans: Any, done: int) -> int:
    """Write one tile's steps, readouts and spans; `done` counts earlier readouts. Give the number of spans."""
    edges, move, emit, events = rates
    counters, states = out[3], emit.shape[3]
    first, last = lanes[:, FIRST].min(), ends[-1, YEAR]
    need = _needs(edges, move, emit, events, lanes, ends, first, last)
    slots, seen = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    row, reach = np.zeros(states, np.int64), np.zeros(states, np.int64)
    next_row, next_reach = np.zeros(states, np.int64), np.zeros(states, np.int64)
    every_lane, fresh = np.int64((1 << LANES) - 1), np.int64(0)
    read, span_count = 0, 0
    for year in range(first, last + 1):
        before, after = need[year - first, 0], need[year - first, 1]
        next_row[:], next_reach[:] = 0, 0
        for edge in range(edges.shape[1]):
            source, target = edges[0, edge], edges[1, edge]
            if reach[source] & before[target]:
                possible = _moves(move, lanes, year - 1, edge, before[target], slots)
                if possible & reach[source]:
                    chosen = before[target] & (reach[source] | ~possible)
                    next_row[target] = _step(out, slots, chosen, row[source], next_row[target])
                    next_reach[target] |= possible & reach[source]
        while read < len(ends) and ends[read, YEAR] == year:
            end = read
            while end < len(ends) and ends[end, YEAR] == year and ends[end, EVENT] == ends[read, EVENT]:
                end += 1
            _read_out(out, emit, lanes, ends[read:end], next_row, next_reach, readouts[read:end])
            read = end
        active = _events(events, lanes, year, seen)
        for state in range(states):
            chosen = after[state] & active
            reach[state] = _emissions(emit, lanes, year, seen, state, chosen, slots) & next_reach[state]
            row[state] = next_row[state] if reach[state] else 0
            certain, entering = True, 0
            for lane in range(LANES):
                certain &= slots[lane] == ONE or not chosen >> lane & 1
            if reach[state] and not certain:
                row[state] = _step(out, slots, chosen, row[state], fresh)
            for lane in range(LANES):
                begins = lane < len(lanes) and lanes[lane, FIRST] == year and after[state] >> lane & 1
                slots[lane] = starts[lane, state] if begins else ZERO
                entering |= (slots[lane] != ZERO) << lane
            if entering:
                # A starting lane is empty in this row, so no step that has read the row is misled by the change.
                row[state] = _step(out, slots, every_lane, fresh, row[state])
                reach[state] |= entering
        rescale = (year - first) % RESCALE_EVERY == RESCALE_EVERY - 1 and year < last
        if rescale or year == last:
            first_row = counters[ROWS]
            for state in range(states if rescale else 0):
                if reach[state]:
                    for lane in range(LANES):
                        slots[lane] = ONE if reach[state] >> lane & 1 else ZERO
                    row[state] = _step(out, slots, every_lane, row[state], fresh)
            at = 4 * span_count
            spans[at], spans[at + 1] = counters[STEPS], done + read
            spans[at + 2], spans[at + 3] = first_row, counters[ROWS]
            span_count += 1
    return span_count


@kernel(
    "UniTuple(u4[::1], 5)(i4[:, ::1], i4[:, :, ::1], i4[:, :, :, ::1], i1[:, ::1], i8[:, ::1], i4[:, ::1], i8[:, ::1])"
)
def plan_tiles(edges: Any, move: Any, emit: Any, events: Any, lanes: Any, starts: Any, ends: Any) -> Any:
    """The flat factor slots, steps, readouts, spans and tiles that `objective` describes.

    events (animals, years); lanes (n, 4); starts (n, states); ends (m, 3), sorted by tile, year and event.
    """
    tile_count, states = (len(lanes) + LANES - 1) // LANES, emit.shape[3]
    factor_slots, steps, spans = np.zeros(LANES, np.uint32), np.zeros(0, np.uint32), np.zeros(4, np.uint32)
    readouts, tiles = np.zeros(len(ends), np.uint32), np.zeros(2 * tile_count + 2, np.uint32)
    recent, counters = np.zeros(1 << 16, np.int64), np.zeros(3, np.int64)
    counters[FACTORS] = LANES
    span_count, end = 0, 0
    for tile in range(tile_count):
        done, low, high = end, tile * LANES, (tile + 1) * LANES
        while end < len(ends) and ends[end, LANE] < high:
            end += 1
        years = ends[end - 1, YEAR] - lanes[low:high, FIRST].min() + 1
        most = years * (edges.shape[1] + 3 * states) + (end - done) * states
        factor_slots = _with_room(factor_slots, counters[FACTORS] + LANES * most)
        steps = _with_room(steps, 3 * (counters[STEPS] + most))
        spans = _with_room(spans, 4 * (span_count + years + 1))
        counters[ROWS] = LANES
        span_count += _plan_tile(
            (factor_slots, steps, recent, counters),
            (edges, move, emit, events),
            lanes[low:high],
            starts[low:high],
            ends[done:end],
            readouts[done:end],
            spans[4 * span_count + 4 :],
            done,
        )
        tiles[2 * tile + 2], tiles[2 * tile + 3] = span_count, counters[ROWS]
    return factor_slots[: counters[FACTORS]], steps[: 3 * counters[STEPS]], readouts, spans[: 4 * span_count + 4], tiles
