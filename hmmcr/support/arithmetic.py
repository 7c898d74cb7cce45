"""Array arithmetic that several layers need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# 16 MB for each array of a batch. Larger batches would take fewer passes in Python, and more memory.
CELLS_AT_ONCE = 2_000_000


def batches(draws: int, cells: int) -> list[slice]:
    """Runs of draws that fit in memory together, when each draw takes so many cells."""
    size = max(1, CELLS_AT_ONCE // cells)
    return [slice(first, min(first + size, draws)) for first in range(0, draws, size)]


def ratio(top: NDArray[Any], bottom: NDArray[Any]) -> NDArray[Any]:
    """`top / bottom`, broadcast, with zero wherever `bottom` is not positive."""
    zeros = np.zeros(np.broadcast(top, bottom).shape)
    return np.divide(top, bottom, out=zeros, where=bottom > 0)
