"""The check that the grid which integrates (1|id) is fine enough: a finer one must give the same log-likelihood."""

import numpy as np

from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.animal_effects import GRIDS
from hmmcr.support.errors import collecting_warnings, warn
from hmmcr.tape.terms import Array

# Each grid squares the error of the one before, so the difference from the next is all but the whole error.
# Half of the 0.01 that is promised leaves room for the rest.
TOLERANCE = 0.005
# The error swings from side to side as the spread grows. It can be nothing at an estimate that its slope has moved.
MOST_SHIFT = 0.01  # of a standard error


def on_fine_enough_grid(binding: Binding, point: Array, root: Array | None = None) -> Binding:
    """The binding on the first grid, from its own on, whose log-likelihood at this point the next would not change.

    Given the `root` of the covariance at an optimum, the next grid must not move that optimum either.
    """
    if binding.parameters.grid_points == 1:
        return binding
    value, gradient = binding.objective.value_and_gradient(point[: binding.active])
    if not np.isfinite(value):
        return binding
    for fineness in range(binding.frame.fineness + 1, len(GRIDS)):
        with collecting_warnings():  # the first binding has given them
            finer = binding.on_grid(fineness)
        finer_value, finer_gradient = finer.objective.value_and_gradient(point[: binding.active])
        shift = 0.0 if root is None else np.linalg.norm((gradient - finer_gradient) @ root)  # by one Newton step
        if abs(value - finer_value) <= TOLERANCE and shift <= MOST_SHIFT:
            return binding
        binding, value, gradient = finer, finer_value, finer_gradient
    warn(
        "The animals' own effects differ so widely that their integral could not be shown to be accurate. "
        "Two or three hidden classes may suit these data better than (1|id)."
    )
    return binding
