"""The objective and its gradient in one call: the tape forward, the histories both ways, the tape in reverse.

Histories are walked in tiles of eight lanes, as `planning` lays them out:
    fills (f + 1, 2), cells      a tape node, and where the list of the cells of `factors` that hold it ends
    steps (n, 3)                 rows[target] += rows[source] * factors[factor], as offsets
    readouts, weights (m,)       the cells of `rows` that hold a segment's probability, and the animals that share it
    spans (s + 1, 4)             where a span's steps and readouts end, then the rows to rescale after it
    tiles (t + 1, 2)             where a tile's spans end, and the cells of `rows` that it uses
"""

import math
from typing import Any

import numpy as np

from hmmcr.kernels.compiling import helper, kernel
from hmmcr.kernels.lanes import LANES, multiply_add
from hmmcr.kernels.tape_passes import PROGRAM, forward, reverse

PLAN = "Tuple((u4[:, ::1], u4[::1], u4[:, ::1], u4[::1], f8[::1], u4[:, ::1], u4[:, ::1]))"
WORK = "UniTuple(f8[::1], 7)"


@helper
def _scale(rows: Any, first: int, end: int, scales: Any, at: int) -> None:
    for row in range(first, end, LANES):
        for lane in range(LANES):
            rows[row + lane] *= scales[at + lane]


@helper
def _walk_histories(plan: Any, work: Any) -> float:
    """The log-likelihood of the segments; the adjoints of the factors receive the gradient of its negative."""
    _, _, steps, readouts, weights, spans, tiles = plan
    _, _, factors, factor_adjoints, rows, row_adjoints, scales = work
    total = 0.0
    for tile in range(1, len(tiles)):
        first_span, end_span = np.int64(tiles[tile - 1, 0]) + 1, np.int64(tiles[tile, 0]) + 1
        for cell in range(tiles[tile, 1]):
            rows[cell] = 0.0
        for cell in range(tiles[tile, 1]):
            row_adjoints[cell] = 0.0
        for lane in range(LANES):
            rows[lane], scales[lane] = 1.0, 0.0  # the first lanes of `scales` add up the logs of the others
        for span in range(first_span, end_span):
            for k in range(spans[span - 1, 0], spans[span, 0]):
                multiply_add(rows, steps[k, 0], rows, steps[k, 1], factors, steps[k, 2])
            for k in range(spans[span - 1, 1], spans[span, 1]):
                cell = readouts[k]
                total += weights[k] * (math.log(rows[cell]) + scales[cell & (LANES - 1)])
                row_adjoints[cell] = -weights[k] / rows[cell]
            first, end, at = np.int64(spans[span, 2]), np.int64(spans[span, 3]), (span - first_span + 1) * LANES
            if end > first:
                for lane in range(LANES):
                    mass = 0.0
                    for row in range(first, end, LANES):
                        mass += rows[row + lane]
                    scales[at + lane] = 1.0 / mass if mass > 0.0 else 1.0
                    scales[lane] -= math.log(scales[at + lane])
                _scale(rows, first, end, scales, at)
        for span in range(end_span - 1, first_span - 1, -1):
            at = (span - first_span + 1) * LANES
            _scale(row_adjoints, np.int64(spans[span, 2]), np.int64(spans[span, 3]), scales, at)
            step = np.uint64(spans[span, 0])
            while step > spans[span - 1, 0]:
                step -= np.uint64(1)
                target, source, factor = steps[step, 0], steps[step, 1], steps[step, 2]
                multiply_add(factor_adjoints, factor, row_adjoints, target, rows, source)
                multiply_add(row_adjoints, source, row_adjoints, target, factors, factor)
    return total


@kernel(f"void({PROGRAM}, i8, {PLAN}, {WORK}, f8[:, ::1], f8[::1], f8[:, ::1])")
def values_and_gradients(
    operands: Any, blocks: Any, output: int, plan: Any, work: Any, points: Any, results: Any, gradients: Any
) -> None:
    """The tape's output less the log-likelihood of the segments, at points (m, inputs). Allocates nothing.

    The cells of `factors` that `fills` leaves alone hold constants already.
    """
    fills, cells = plan[:2]
    values, adjoints, factors, factor_adjoints = work[:4]
    for point in range(len(points)):
        for k in range(points.shape[1]):
            values[k] = points[point, k]
        forward(operands, blocks, values)
        for fill in range(1, len(fills)):
            value = values[fills[fill, 0]]
            for k in range(fills[fill - 1, 1], fills[fill, 1]):
                factors[cells[k]] = value
        factor_adjoints[:] = 0.0
        results[point] = values[output] - _walk_histories(plan, work)
        adjoints[:] = 0.0
        adjoints[output] = 1.0
        for fill in range(1, len(fills)):
            total = 0.0
            for k in range(fills[fill - 1, 1], fills[fill, 1]):
                total += factor_adjoints[cells[k]]
            adjoints[fills[fill, 0]] += total
        reverse(operands, blocks, values, adjoints)
        for k in range(points.shape[1]):
            gradients[point, k] = adjoints[k]
