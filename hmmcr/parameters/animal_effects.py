"""A lifelong effect for each animal, (1|id), integrated out on a grid.

The effect is spread * z, with z standard normal. Each point of a grid of z is one hidden class, whose share of new
animals is its normal weight. So the sum over classes is the integral, by the trapezoid rule.

That rule's error falls as exp(-2 pi² s² / step²), where s is the standard deviation of one animal's z given her
sightings. It needs no knowledge of where her z lies, which Gauss-Hermite nodes do once s is small.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmcr.tape.terms import Array

# The points and their step in z, for each fineness. Each step is 0.7 of the one before, which squares the error. The
# points are a multiple of the kernel's eight lanes, and reach further as wider spreads give the tails more weight.
# Saved fits name a grid by its position here, so these can be added to but not changed.
GRIDS = ((24, 0.4), (40, 0.28), (56, 0.2), (88, 0.14), (136, 0.1), (208, 0.07), (320, 0.05))
# Two effects cross their grids. Corners that lie beyond the reach are left out, as points beyond it on one axis are.
MOST_EFFECTS = 2


class Grid(NamedTuple):
    """With no (1|id) in a model, there is one point."""

    weights: Array
    """(points,), summing to one."""
    z: dict[str, Array]
    """For each parameter that has the effect, (points,). Those of different parameters are independent."""


def grid_for(parameters: Sequence[str], fineness: int) -> Grid:
    """The grid for the parameters whose formulas have (1|id)."""
    count, step = GRIDS[fineness]
    reach = step * count / 2
    axis = step * (np.arange(count) - (count - 1) / 2)
    points = np.array(list(itertools.product(axis, repeat=len(parameters))))  # (points, parameters)
    squared_distances = (points**2).sum(axis=1)
    is_within_reach = squared_distances <= reach**2
    weights = np.exp(-squared_distances[is_within_reach] / 2)
    return Grid(weights / weights.sum(), dict(zip(parameters, points[is_within_reach].T, strict=True)))
