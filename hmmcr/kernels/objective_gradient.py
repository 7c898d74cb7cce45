"""The objective and its gradient in one call: the tape forward, the histories both ways, the tape in reverse.

An adjoint is the derivative of the objective with respect to a value. Those of the rows are the backward pass of the
hidden Markov model, and from them follow those of the factors, which are its rates.

`plan` is (fills, cells, inflows, outflows, flow_ends, readouts, weights, spans, tiles, lanes_are_classes). See
`tile_plans`, but for:
    fills (f + 1, 2)      a place in `values`, and where the list of the cells that hold it ends in `cells`
    cells                 cells of `factors`; those that are not listed hold constants already
    inflows (2 * steps,)  the steps in order of their target: each one's source, and then its factor
    outflows (2 * steps,) the steps in order of their source: each one's target, and then its factor
    flow_ends (2 * rows + 2,)  two zeros, and then for each row of every tile, where its inflows and its outflows end
    weights (readouts,)   the animals that share each segment
    lanes_are_classes     whether a readout is the sum of a whole row. The lanes then share one scale.
`work` is (values, adjoints, factors, factor_adjoints, rows, row_adjoints, scales, products), all flat:
    values                the tape's, as in `tape_passes`
    factors, rows         those of the steps; `rows` serves one tile at a time
    scales                for each lane, the log of all that it has been divided by; then each span's multipliers
    products              by weight, the product of the segments' chances whose log has yet to be taken
"""

import math
from typing import Any

import numpy as np

from hmmcr.kernels.compiling import Array, borrower, inlined, kernel
from hmmcr.kernels.lanes import LANES, load, multiply_add, store, zeros
from hmmcr.kernels.tape_passes import PROGRAM, forward, reverse
from hmmcr.kernels.tile_plans import READOUTS_END, RESCALED_START, ROWS_END, ROWS_USED, SPANS_END

PLAN = "Tuple((u4[:, ::1], u4[::1], u4[::1], u4[::1], u4[::1], u4[::1], f8[::1], u4[:, ::1], u4[:, ::1], b1))"
WORK = "UniTuple(f8[::1], 8)"
PLACE, CELLS_END = 0, 1  # the columns of `fills`
SMALL_WEIGHTS = 32  # few segments are shared by more animals
LEAST_PRODUCT = 1e-250  # well clear of underflow
WORTH_RESCALING = 1e-16  # a lane with more is left as it is, which saves a logarithm and hardly narrows its range
# Unsigned, as numba would otherwise make each index signed, and test it for being negative.
NEXT, PAIR, ROW = np.uint64(1), np.uint64(2), np.uint64(LANES)


@inlined
def _sum_inflows(inflows: Array, flow_ends: Array, factors: Array, rows: Array, start: int, end: int) -> None:
    """Compute rows[start:end], each as the sum of its steps. `flow_ends` begins with those of the tile before."""
    row = np.uint64(start)
    at = row // ROW * PAIR
    step = np.uint64(flow_ends[at])
    while row < np.uint64(end):
        at += PAIR
        total = zeros()
        while step < flow_ends[at]:
            total = multiply_add(load(rows, inflows[step]), load(factors, inflows[step + NEXT]), total)
            step += PAIR
        store(rows, row, total)
        row += ROW


@inlined
def _sum_outflows(outflows: Array, flow_ends: Array, work: Any, start: int, end: int) -> None:
    """From the last of rows[start:end] to the first: complete its adjoint, and add to those of its steps' factors."""
    _, _, factors, factor_adjoints, rows, row_adjoints, _, _ = work
    row = np.uint64(end)
    at = row // ROW * PAIR + NEXT
    step = np.uint64(flow_ends[at])
    while row > np.uint64(start):
        row -= ROW
        at -= PAIR
        value = load(rows, row)
        total = load(row_adjoints, row)
        while step > flow_ends[at]:
            step -= PAIR
            ahead = load(row_adjoints, outflows[step])
            factor = outflows[step + NEXT]
            total = multiply_add(ahead, load(factors, factor), total)
            store(factor_adjoints, factor, multiply_add(ahead, value, load(factor_adjoints, factor)))
        store(row_adjoints, row, total)


@borrower
def _clear(rows: Array, row_adjoints: Array, scales: Array, cells_used: int) -> None:
    """Make ready for a tile, whose first row is all ones."""
    for cell in range(cells_used):
        row_adjoints[cell] = 0.0
    for lane in range(LANES):
        rows[lane] = 1.0
        scales[lane] = 0.0


@borrower
def _choose_scales(rows: Array, start: int, end: int, scales: Array, at: int, is_shared: bool) -> None:
    """Put in scales[at:] what makes each lane of rows[start:end] sum to one, or all of them; and keep its log."""
    total = 0.0
    for lane in range(LANES):
        scales[at + lane] = 0.0
        for row in range(start, end, LANES):
            scales[at + lane] += rows[row + lane]
        total += scales[at + lane]
    for lane in range(LANES):
        mass = total if is_shared else scales[at + lane]
        scales[at + lane] = 1.0
        if 0.0 < mass < WORTH_RESCALING or mass > 1.0 / WORTH_RESCALING:
            scales[at + lane] = 1.0 / mass
            scales[lane] -= math.log(scales[at + lane])


@borrower
def _scale(rows: Array, start: int, end: int, scales: Array, at: int) -> None:
    """Multiply each lane of rows[start:end] by its own of scales[at:]."""
    for row in range(start, end, LANES):
        for lane in range(LANES):
            rows[row + lane] *= scales[at + lane]


@borrower
def _read_out_row(rows: Array, row_adjoints: Array, row: int, weight: float) -> float:
    """The sum of a row, whose adjoints are set."""
    chance = 0.0
    for lane in range(LANES):
        chance += rows[row + lane]
    for lane in range(LANES):
        row_adjoints[row + lane] = -weight / chance
    return chance


@inlined
def _log_or_put_off(chance: float, weight: float, products: Array) -> float:
    """What to add to the log-likelihood now. A chance may wait in a product of its weight, to save a logarithm."""
    if 0.0 < weight < SMALL_WEIGHTS and weight == np.uint64(weight):
        product = products[np.uint64(weight)] * chance
        if LEAST_PRODUCT < product < 1.0 / LEAST_PRODUCT:
            products[np.uint64(weight)] = product
            return 0.0
        logs = math.log(products[np.uint64(weight)]) + math.log(chance)
        products[np.uint64(weight)] = 1.0
        return weight * logs
    return weight * math.log(chance)


@borrower
def _walk_forward(plan: Any, work: Any, flow_ends: Array, first_span: int, end_span: int, loglik: float) -> float:
    """One tile's forward pass. It adds the tile's segments to `loglik`, and sets the adjoints of their readouts."""
    _, _, inflows, _, _, readouts, weights, spans, _, lanes_are_classes = plan
    _, _, factors, _, rows, row_adjoints, scales, products = work
    end = np.int64(LANES)  # past the row of ones
    for span in range(first_span, end_span):
        start, end = end, np.int64(spans[span, ROWS_END])
        _sum_inflows(inflows, flow_ends, factors, rows, start, end)

        for segment in range(spans[span - 1, READOUTS_END], spans[span, READOUTS_END]):
            cell = readouts[segment]
            if lanes_are_classes:
                chance = _read_out_row(rows, row_adjoints, np.int64(cell), weights[segment])
            else:
                chance = rows[cell]
                row_adjoints[cell] = -weights[segment] / chance
            lane = cell & (LANES - 1)
            loglik += weights[segment] * scales[lane] + _log_or_put_off(chance, weights[segment], products)
        rescaled = np.int64(spans[span, RESCALED_START])
        if end > rescaled:
            at = (span - first_span + 1) * LANES
            _choose_scales(rows, rescaled, end, scales, at, lanes_are_classes)
            _scale(rows, rescaled, end, scales, at)
    return loglik


@borrower
def _walk_backward(plan: Any, work: Any, flow_ends: Array, first_span: int, end_span: int) -> None:
    """One tile's backward pass, which adds to the adjoints of the factors. The scales count as constants."""
    _, _, _, outflows, _, _, _, spans, _, _ = plan
    _, _, _, _, _, row_adjoints, scales, _ = work
    end = np.int64(spans[end_span - 1, ROWS_END])
    for span in range(end_span - 1, first_span - 1, -1):
        # This span's rows, and before them the rescaled rows of the span before.
        start = np.int64(spans[span - 1, RESCALED_START]) if span > first_span else np.int64(0)
        _sum_outflows(outflows, flow_ends, work, start, end)
        if span > first_span:
            _scale(row_adjoints, start, np.int64(spans[span - 1, ROWS_END]), scales, (span - first_span) * LANES)
        end = start


@borrower
def _walk_histories(plan: Any, work: Any) -> float:
    """The log-likelihood of the segments; the adjoints of the factors receive the gradient of its negative."""
    _, _, _, _, flow_ends, _, _, _, tiles, _ = plan
    _, _, _, _, rows, row_adjoints, scales, products = work
    for animals in range(SMALL_WEIGHTS):
        products[animals] = 1.0
    loglik = 0.0
    for tile in range(1, len(tiles)):
        first_span = np.int64(tiles[tile - 1, SPANS_END]) + 1
        end_span = np.int64(tiles[tile, SPANS_END]) + 1
        _clear(rows, row_adjoints, scales, tiles[tile, ROWS_USED])
        loglik = _walk_forward(plan, work, flow_ends, first_span, end_span, loglik)
        _walk_backward(plan, work, flow_ends, first_span, end_span)
        flow_ends = flow_ends[2 * (tiles[tile, ROWS_USED] // LANES) :]
    for animals in range(SMALL_WEIGHTS):
        if products[animals] != 1.0:
            loglik += animals * math.log(products[animals])
    return loglik


@borrower
def _fill_factors(fills: Array, cells: Array, values: Array, factors: Array) -> None:
    """Copy each rate from the tape to all the cells that hold it."""
    for fill in range(1, len(fills)):
        value = values[fills[fill, PLACE]]
        for k in range(fills[fill - 1, CELLS_END], fills[fill, CELLS_END]):
            factors[cells[k]] = value


@borrower
def _gather_adjoints(fills: Array, cells: Array, factor_adjoints: Array, adjoints: Array) -> None:
    """The reverse of `_fill_factors`: a rate's adjoint is the sum of those of its copies."""
    for fill in range(1, len(fills)):
        total = 0.0
        for k in range(fills[fill - 1, CELLS_END], fills[fill, CELLS_END]):
            total += factor_adjoints[cells[k]]
        adjoints[fills[fill, PLACE]] += total


@kernel(f"void({PROGRAM}, i8, {PLAN}, {WORK}, f8[:, ::1], f8[::1], f8[:, ::1])")
def values_and_gradients(
    operands: Array, blocks: Array, output: int, plan: Any, work: Any, points: Array, results: Array, gradients: Array
) -> None:
    """Fill results (points,) and gradients (points, inputs), at points (points, inputs). It allocates nothing.

    The result is the tape's value at the place `output`, less the log-likelihood of the segments.
    """
    fills, cells = plan[0], plan[1]
    values, adjoints, factors, factor_adjoints, _, _, _, _ = work
    for point in range(len(points)):
        for k in range(points.shape[1]):
            values[k] = points[point, k]
        forward(operands, blocks, values)
        _fill_factors(fills, cells, values, factors)

        factor_adjoints[:] = 0.0
        results[point] = values[output] - _walk_histories(plan, work)

        adjoints[:] = 0.0
        adjoints[output] = 1.0
        _gather_adjoints(fills, cells, factor_adjoints, adjoints)
        reverse(operands, blocks, values, adjoints)
        for k in range(points.shape[1]):
            gradients[point, k] = adjoints[k]
