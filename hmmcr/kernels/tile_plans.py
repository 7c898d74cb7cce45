"""Laying out the walk of the histories once, so that each evaluation only multiplies and adds.

A lane follows one run of events from a start, and eight lanes make a tile. A row is eight numbers, one for each lane:
the forward probability of one state in one year. Each lane counts its *years* from its own start, so that lanes which
start alike pass through the same states together, whenever they start.

A factor is eight rates. A tile holds a step only where some lane can
both reach it and go on from it to a readout. A set of lanes is a bit mask, so `among >> lane & 1` tests for a member.

The plan, in which a row or a factor is known by the offset of its first cell:
    factor_slots        the tape slot of each cell of the factors
    steps (n, 3)        rows[TARGET] += rows[SOURCE] * factors[FACTOR]. A source always lies before its target
    readouts (ends,)    the cell of `rows` that holds each segment's probability
    spans (s + 1, 4)    runs of years: where their steps, readouts and rows end, and the first row to rescale
    tiles (t + 1, 2)    each one's last span, and how many cells of `rows` it uses
`spans` and `tiles` begin with a row of zeros, so that each starts where the row before it ends.
"""

from typing import Any, NamedTuple

import numpy as np

from hmmcr.kernels.compiling import Array, borrower, helper, kernel
from hmmcr.kernels.lanes import LANES
from hmmcr.kernels.operations import ONE, ZERO
from hmmcr.kernels.paths import SOURCES, TARGETS

PROFILE, ANIMAL, START, LAST = 0, 1, 2, 3  # the columns of `lanes`
LANE, YEAR, EVENT = 0, 1, 2  # of `ends`
TARGET, SOURCE, FACTOR = 0, 1, 2  # of `steps`
STEPS_END, READOUTS_END, RESCALED_START, ROWS_END = 0, 1, 2, 3  # of `spans`
SPANS_END, ROWS_USED = 0, 1  # of `tiles`
STEP_WIDTH, SPAN_WIDTH, TILE_WIDTH = 3, 4, 2  # these three tables are written flat
FACTOR_CELLS, STEPS, ROW_CELLS, SPANS = 0, 1, 2, 3  # the counts of what has been written
BEFORE_EVENT, AFTER_EVENT = 0, 1

EVERY_LANE = (1 << LANES) - 1
ROW_OF_ONES = 0  # the first of each tile
NEW_ROW = 0  # as a target, since no step adds to the row of ones

# Rescaling costs a logarithm in each lane. In this many years, only chances below 1e-18 a year could underflow.
RESCALE_EVERY = 16

# Factors are remembered in a hash table, to be shared. One that is overwritten there is merely stored twice.
FACTORS_REMEMBERED = 1 << 16
MIX = 0x2545F4914F6CDD1D  # any large odd number would do: it spreads the slots over the high bits


class _Draft(NamedTuple):
    """The plan so far, with room for one more tile."""

    factor_slots: Array
    steps: Array
    spans: Array
    remembered: Array
    counts: Array


class _Tile(NamedTuple):
    """The arguments of `plan_tiles`, with one tile's part of `lanes`, `starts` and `ends`; and scratch (LANES,)."""

    edges: Array
    move: Array
    emit: Array
    events: Array
    lanes: Array
    starts: Array
    ends: Array
    slots: Array
    """The factor that is being put together."""
    seen: Array
    """Each lane's event in the year at hand."""


class _Front(NamedTuple):
    """How far the forward pass has got. Each is (states,)."""

    row: Array
    reach: Array
    """The lanes that can be in the state."""


# Writing steps


@borrower
def _factor(draft: _Draft, slots: Array, chosen: int) -> int:
    """A factor with these slots in the chosen lanes. The others copy a chosen one, so that more factors are alike."""
    factor_slots = draft.factor_slots
    filler = ZERO
    for lane in range(LANES):
        if chosen >> lane & 1 and filler == ZERO:
            filler = slots[lane]
    new = draft.counts[FACTOR_CELLS]
    mixed: Any = 0
    for lane in range(LANES):
        factor_slots[new + lane] = slots[lane] if chosen >> lane & 1 else filler
        mixed = (mixed + np.int64(factor_slots[new + lane])) * MIX

    position = (mixed >> 40) & (FACTORS_REMEMBERED - 1)
    earlier = draft.remembered[position]
    for lane in range(LANES):
        if factor_slots[earlier + lane] != factor_slots[new + lane]:
            draft.remembered[position] = new
            draft.counts[FACTOR_CELLS] += LANES
            return new
    return earlier


@borrower
def _step(draft: _Draft, slots: Array, chosen: int, source: int, target: int) -> int:
    """Write rows[target] += rows[source] * slots, and give the target. Only the `chosen` lanes matter."""
    if target == NEW_ROW:
        target = draft.counts[ROW_CELLS]
        draft.counts[ROW_CELLS] += LANES
    at = STEP_WIDTH * draft.counts[STEPS]
    draft.steps[at + TARGET] = target
    draft.steps[at + SOURCE] = source
    draft.steps[at + FACTOR] = _factor(draft, slots, chosen)
    draft.counts[STEPS] += 1
    return target


# Looking up rates. These run most often, so they are handed bare arrays and not a whole tile.


@borrower
def _moves(move: Array, lanes: Array, year: int, edge: int, among: int, slots: Array) -> int:
    """Fill in an edge's slots for some lanes, and give those of them in which it is possible."""
    possible = 0
    for lane in range(len(lanes)):
        if among >> lane & 1:
            profile = min(lanes[lane, PROFILE], len(move) - 1)
            slots[lane] = move[profile, min(lanes[lane, START] + year, move.shape[1] - 1), edge]
            possible |= (slots[lane] != ZERO) << lane
    return possible


@borrower
def _emissions(emit: Array, lanes: Array, year: int, seen: Array, state: int, among: int, slots: Array) -> int:
    """Fill in a state's slots for some lanes' events, and give those of them in which it can give the event."""
    possible = 0
    for lane in range(len(lanes)):
        if among >> lane & 1:
            profile = min(lanes[lane, PROFILE], len(emit) - 1)
            slots[lane] = emit[profile, min(lanes[lane, START] + year, emit.shape[1] - 1), seen[lane], state]
            possible |= (slots[lane] != ZERO) << lane
    return possible


@borrower
def _events(events: Array, lanes: Array, year: int, seen: Array) -> int:
    """Fill in each lane's event, and give the lanes that are under way."""
    under_way = 0
    for lane in range(len(lanes)):
        if year <= lanes[lane, LAST]:
            seen[lane] = events[lanes[lane, ANIMAL], lanes[lane, START] + year]
            under_way |= 1 << lane
    return under_way


# One tile: back through the years to find what is needed, then forward to write it


@borrower
def _find_needs(tile: _Tile, needs: Array) -> None:
    """Fill needs (years, before or after the event, states): the lanes that lead on to a readout."""
    edges, move, emit, events, lanes, _, ends, slots, seen = tile
    states = emit.shape[3]
    for end in range(len(ends)):
        lane = ends[end, LANE] % LANES
        year = ends[end, YEAR]
        seen[lane] = ends[end, EVENT]
        for state in range(states):
            needs[year, BEFORE_EVENT, state] |= _emissions(emit, lanes, year, seen, state, 1 << lane, slots)

    for year in range(len(needs) - 1, 0, -1):
        under_way = _events(events, lanes, year, seen)
        for state in range(states):
            among = needs[year, AFTER_EVENT, state] & under_way
            needs[year, BEFORE_EVENT, state] |= _emissions(emit, lanes, year, seen, state, among, slots)
        for edge in range(edges.shape[1]):
            among = needs[year, BEFORE_EVENT, edges[TARGETS, edge]]
            needs[year - 1, AFTER_EVENT, edges[SOURCES, edge]] |= _moves(move, lanes, year - 1, edge, among, slots)


@borrower
def _write_moves(draft: _Draft, tile: _Tile, year: int, needed: Array, front: _Front, moved: _Front) -> None:
    """The steps from the year before's `front` into this year, which fill `moved`."""
    moved.row[:] = NEW_ROW
    moved.reach[:] = 0
    for edge in range(tile.edges.shape[1]):
        source, target = tile.edges[SOURCES, edge], tile.edges[TARGETS, edge]
        if not front.reach[source] & needed[target]:
            continue
        possible = _moves(tile.move, tile.lanes, year - 1, edge, needed[target], tile.slots)
        arriving = possible & front.reach[source]
        if arriving:
            # A lane that cannot make the move keeps its zero, and takes no other lane's rate.
            chosen = needed[target] & (front.reach[source] | ~possible)
            moved.row[target] = _step(draft, tile.slots, chosen, front.row[source], moved.row[target])
            moved.reach[target] |= arriving


@borrower
def _write_readouts(draft: _Draft, tile: _Tile, moved: _Front, first_end: int, readouts: Array) -> int:
    """Finish the segments that end in the same year and event as tile.ends[first_end]. Give the next one."""
    _, _, emit, _, lanes, _, ends, slots, seen = tile
    year = ends[first_end, YEAR]
    event = ends[first_end, EVENT]
    next_end = first_end
    ending = np.int64(0)
    while next_end < len(ends) and ends[next_end, YEAR] == year and ends[next_end, EVENT] == event:
        ending |= 1 << (ends[next_end, LANE] % LANES)
        next_end += 1

    seen[:] = event
    total = np.int64(NEW_ROW)
    for state in range(len(moved.row)):
        if _emissions(emit, lanes, year, seen, state, ending, slots) & moved.reach[state]:
            total = _step(draft, slots, ending, moved.row[state], total)
    if total == NEW_ROW:  # no state can give the event, so these segments read a row of zeros
        slots[:] = ZERO
        total = _step(draft, slots, ending, np.int64(ROW_OF_ONES), total)
    for end in range(first_end, next_end):
        readouts[end] = total + ends[end, LANE] % LANES
    return next_end


@borrower
def _are_all_one(slots: Array, among: int) -> bool:
    are_one = True
    for lane in range(LANES):
        if among >> lane & 1:
            are_one &= slots[lane] == ONE
    return are_one


@borrower
def _write_starts(draft: _Draft, tile: _Tile, needed: Array, front: _Front) -> None:
    """The steps that put each lane in its first states. They fill `front`."""
    slots = tile.slots
    for state in range(len(needed)):
        starting = 0
        for lane in range(LANES):
            slots[lane] = tile.starts[lane, state] if needed[state] >> lane & 1 else ZERO
            starting |= (slots[lane] != ZERO) << lane
        if starting:
            front.row[state] = _step(draft, slots, np.int64(EVERY_LANE), np.int64(ROW_OF_ONES), np.int64(NEW_ROW))
        front.reach[state] = starting


@borrower
def _write_events(draft: _Draft, tile: _Tile, year: int, needed: Array, moved: _Front, front: _Front) -> None:
    """The steps that apply the year's events to `moved`. They fill `front`."""
    _, _, emit, events, lanes, _, _, slots, seen = tile
    under_way = _events(events, lanes, year, seen)
    for state in range(len(needed)):
        chosen = needed[state] & under_way
        reach = _emissions(emit, lanes, year, seen, state, chosen, slots) & moved.reach[state]
        front.reach[state] = reach
        if reach and _are_all_one(slots, chosen):
            front.row[state] = moved.row[state]
        elif reach:
            front.row[state] = _step(draft, slots, chosen, moved.row[state], np.int64(NEW_ROW))


@borrower
def _copy_front(draft: _Draft, slots: Array, front: _Front) -> None:
    """Move the front to new, adjacent rows, with zeros in the lanes that do not reach them, ready for rescaling."""
    for state in range(len(front.row)):
        if front.reach[state]:
            for lane in range(LANES):
                slots[lane] = ONE if front.reach[state] >> lane & 1 else ZERO
            front.row[state] = _step(draft, slots, np.int64(EVERY_LANE), front.row[state], np.int64(NEW_ROW))


@borrower
def _end_span(draft: _Draft, readouts_end: int, rescaled_start: int) -> None:
    """Close a span. The rows that have been added since `rescaled_start` are to be rescaled."""
    draft.counts[SPANS] += 1
    at = SPAN_WIDTH * draft.counts[SPANS]
    draft.spans[at + STEPS_END] = draft.counts[STEPS]
    draft.spans[at + READOUTS_END] = readouts_end
    draft.spans[at + RESCALED_START] = rescaled_start
    draft.spans[at + ROWS_END] = draft.counts[ROW_CELLS]


@helper
def _write_tile(draft: _Draft, tile: _Tile, readouts: Array, earlier_readouts: int) -> None:
    """Write a tile's steps, readouts (its ends,) and spans."""
    states = tile.emit.shape[3]
    last = tile.ends[-1, YEAR]
    needs = np.zeros((last + 1, 2, states), np.int64)
    _find_needs(tile, needs)
    front = _Front(np.zeros(states, np.int64), np.zeros(states, np.int64))
    moved = _Front(np.zeros(states, np.int64), np.zeros(states, np.int64))
    draft.counts[ROW_CELLS] = LANES  # the row of ones
    _write_starts(draft, tile, needs[0, AFTER_EVENT], front)
    next_end = np.int64(0)
    for year in range(1, last + 1):
        _write_moves(draft, tile, year, needs[year, BEFORE_EVENT], front, moved)
        while next_end < len(tile.ends) and tile.ends[next_end, YEAR] == year:
            next_end = _write_readouts(draft, tile, moved, next_end, readouts)
        _write_events(draft, tile, year, needs[year, AFTER_EVENT], moved, front)
        if year < last and (year + 1) % RESCALE_EVERY == 0:
            rescaled_start = draft.counts[ROW_CELLS]
            _copy_front(draft, tile.slots, front)
            _end_span(draft, earlier_readouts + next_end, rescaled_start)
    _end_span(draft, earlier_readouts + next_end, draft.counts[ROW_CELLS])


@helper
def _with_room(array: Array, size: int) -> Array:
    """The array, or a longer copy if it is shorter than `size`."""
    if size <= len(array):
        return array
    longer = np.zeros(2 * size, np.uint32)
    for k in range(len(array)):
        longer[k] = array[k]
    return longer


@kernel(
    "UniTuple(u4[::1], 5)(i4[:, ::1], i4[:, :, ::1], i4[:, :, :, ::1], i2[:, ::1], i8[:, ::1], i4[:, ::1], i8[:, ::1])"
)
def plan_tiles(
    edges: Array, move: Array, emit: Array, events: Array, lanes: Array, starts: Array, ends: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """The plan: its factor slots, steps, readouts, spans and tiles, all flat.

    edges, move, emit, events   as in `paths`, but with tape slots for the rates
    lanes (lanes, 4)            each one's profile, an animal with its events, its first occasion and its last year
    starts (lanes, states)      the slots of its first year's state
    ends (segments, 3)          each one's lane, last year and last event; sorted by tile, year and event
    """
    states = emit.shape[3]
    tile_count = (len(lanes) + LANES - 1) // LANES
    factor_slots = np.zeros(LANES, np.uint32)  # a factor of zeros, for the empty hash table to point to
    steps = np.zeros(0, np.uint32)
    spans = np.zeros(SPAN_WIDTH, np.uint32)
    readouts = np.zeros(len(ends), np.uint32)
    tiles = np.zeros(TILE_WIDTH * (tile_count + 1), np.uint32)
    remembered = np.zeros(FACTORS_REMEMBERED, np.int64)
    counts = np.zeros(4, np.int64)
    counts[FACTOR_CELLS] = LANES
    slots = np.zeros(LANES, np.int64)
    seen = np.zeros(LANES, np.int64)

    next_end = np.int64(0)
    for number in range(1, tile_count + 1):
        low, high = (number - 1) * LANES, number * LANES
        first_end = next_end
        while next_end < len(ends) and ends[next_end, LANE] < high:
            next_end += 1
        its_ends = ends[first_end:next_end]
        tile = _Tile(edges, move, emit, events, lanes[low:high], starts[low:high], its_ends, slots, seen)

        # Each year has at most a step for each edge, and an event, a start and a copy for each state.
        years = its_ends[-1, YEAR] + 1
        most_steps = years * (edges.shape[1] + 3 * states) + len(tile.ends) * states
        factor_slots = _with_room(factor_slots, counts[FACTOR_CELLS] + LANES * most_steps)
        steps = _with_room(steps, STEP_WIDTH * (counts[STEPS] + most_steps))
        spans = _with_room(spans, SPAN_WIDTH * (counts[SPANS] + years + 1))
        draft = _Draft(factor_slots, steps, spans, remembered, counts)

        _write_tile(draft, tile, readouts[first_end:next_end], first_end)
        tiles[TILE_WIDTH * number + SPANS_END] = counts[SPANS]
        tiles[TILE_WIDTH * number + ROWS_USED] = counts[ROW_CELLS]

    factor_slots = factor_slots[: counts[FACTOR_CELLS]]
    steps = steps[: STEP_WIDTH * counts[STEPS]]
    spans = spans[: SPAN_WIDTH * (counts[SPANS] + 1)]
    return factor_slots, steps, readouts, spans, tiles
