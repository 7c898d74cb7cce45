"""The steps of a plan grouped by row, so that the kernel sums each row in a register and stores it once."""

import numpy as np

from hmmcr.kernels.lanes import LANES
from hmmcr.kernels.tile_plans import FACTOR, ROWS_USED, SOURCE, SPANS_END, STEPS_END, TARGET
from hmmcr.tape.terms import Array


def flows_of(steps: Array, spans: Array, tiles: Array) -> tuple[Array, Array, Array]:
    """The `inflows`, `outflows` and `flow_ends` of `kernels.objective_gradient`, from what `plan_tiles` gives."""
    rows_so_far = np.cumsum(tiles[:, ROWS_USED] // LANES, dtype=np.uint32)
    steps_in_tile = np.diff(spans[tiles[:, SPANS_END], STEPS_END])
    earlier_rows = np.repeat(rows_so_far[:-1], steps_in_tile)  # (steps,): those of the tiles before its own
    flow_ends = np.zeros((rows_so_far[-1] + 1, 2), np.uint32)

    flows = []
    for column, (near, far) in enumerate([(TARGET, SOURCE), (SOURCE, TARGET)]):
        row = earlier_rows + steps[:, near] // LANES
        order = np.argsort(row, kind="stable")
        flows.append(np.stack([steps[order, far], steps[order, FACTOR]], axis=1).ravel())
        flow_ends[1:, column] = 2 * np.cumsum(np.bincount(row, minlength=rows_so_far[-1]))
    return flows[0], flows[1], flow_ends.ravel()
