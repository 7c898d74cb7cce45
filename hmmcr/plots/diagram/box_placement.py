"""Where the boxes of a diagram go: on a staggered grid, with short links that seldom cross.

A layout gives each box a cell of the grid. From several random layouts, boxes are moved one at a time for as long as
that lowers a cost, and the cheapest result is kept. A diagram that is too large or too dense for that is a ring.
"""

from itertools import combinations

import numpy as np

from hmmcr.tape.terms import Array

# With more boxes or links than this, the search is slow and the links would cross on any grid.
_MOST_BOXES_ON_GRID = 14
_MOST_LINKS_ON_GRID = 26
_RESTARTS = 40  # more would find a tidier layout a little more often, and take longer


def box_positions(box_count: int, links: list[tuple[int, int]]) -> Array:
    """(box, 2) positions, in which neighbours are about 1 apart. Earlier boxes lean to the left and the top."""
    undirected = {(min(link), max(link)) for link in links if link[0] != link[1]}
    pairs = np.array(sorted(undirected), int).reshape(-1, 2)
    is_too_large = box_count > _MOST_BOXES_ON_GRID or len(pairs) > _MOST_LINKS_ON_GRID
    # Three boxes that are all linked make a triangle of the grid; more do not fit it.
    is_fully_linked = box_count > 3 and len(pairs) == box_count * (box_count - 1) // 2
    if is_too_large or is_fully_linked:
        return _ring(box_count)

    cells = _staggered_grid(box_count)
    cost = _LayoutCost(cells, pairs, box_count)
    rng = np.random.default_rng(0)  # a model has the same diagram every time
    layouts = []
    for _ in range(_RESTARTS):
        start = rng.permutation(len(cells))[:box_count]
        layouts.append(_improved(start, cost))
    best = min(layouts, key=lambda layout: cost(layout[None]).item())
    mirror_images = [cells[best] * signs for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
    return min(mirror_images, key=lambda positions: _backwardness(positions[None]).item())


_HALF_RING_STEP = 0.6  # half the distance between neighbours on a ring


def _ring(box_count: int) -> Array:
    """(box, 2) positions, clockwise from the left."""
    angles = np.pi * (1 - (2 * np.arange(box_count) + 1) / box_count)
    unit_circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return unit_circle * _HALF_RING_STEP / np.sin(np.pi / box_count)


def _staggered_grid(box_count: int) -> Array:
    """(cell, 2) positions, with cells to spare. Every other row is shifted by half a cell, as bricks are."""
    if box_count < 6:
        row_count = 3
    elif box_count < 12:
        row_count = 4
    else:
        row_count = 5
    cells = []
    for row in range(row_count):
        shift = row % 2 / 2
        cells += [(column + shift, -row) for column in range(row_count + 1)]
    return np.array(cells)


_READING_DIRECTION = np.array([1, -0.4])  # to the right, and less so downwards


def _backwardness(positions: Array) -> Array:
    """How far each layout is from having its boxes in reading order. `positions` is (layout, box, 2)."""
    box_count = positions.shape[1]
    lateness = np.arange(box_count) - (box_count - 1) / 2  # negative for the early boxes
    earliness_on_page = positions @ -_READING_DIRECTION  # (layout, box)
    return earliness_on_page @ lateness / max(1, lateness[-1])


# What each fault costs, where a link between neighbours costs 1. A link through a box is worst, since it reads as two
# links; reading order only breaks ties.
_CROSSING_COST = 6.0
_THROUGH_A_BOX_COST = 10.0
_WIDTH_COST = 0.3
_HEIGHT_COST = 0.5
_BACKWARDS_COST = 0.04

_SQUARED_ROW_HEIGHT = 0.75  # at this height, neighbours in staggered rows are as near as those in one row
_LENGTH_POWER = 0.8  # of the squared length, so that one long link costs more than two of half its length
_SQUARED_CLEARANCE = 0.16  # a link that passes within 0.4 of a cell's centre goes through its box


class _LayoutCost:
    """The cost of many layouts at once. Every measure is looked up in a table over the cells."""

    def __init__(self, cells: Array, pairs: Array, box_count: int) -> None:
        self.cells = cells
        offset = cells[None] - cells[:, None]  # (a, b, 2): from cell a to cell b
        self.link_cost = (offset**2 @ [1, _SQUARED_ROW_HEIGHT]) ** _LENGTH_POWER  # (a, b)

        # Where cell c lies from the link a-b: the cross and the dot product of a-b with a-c, each (a, b, c).
        across = offset[:, :, None, 0] * offset[:, None, :, 1] - offset[:, :, None, 1] * offset[:, None, :, 0]
        along = np.einsum("abx,acx->abc", offset, offset)
        squared_length = (offset**2).sum(axis=2)[..., None]
        is_between_ends = (along > 0) & (along < squared_length)
        self.passes_through = is_between_ends & (across**2 < _SQUARED_CLEARANCE * squared_length)

        # The links a-b and c-d cross if each has the other's ends on its opposite sides: (a, b, c, d).
        separates = across[..., :, None] * across[..., None, :] < 0
        self.crosses = separates & separates.transpose(2, 3, 0, 1)

        # The boxes at which to look up each table: (link, 2), (link and box, 3) and (pair of links, 4).
        self.links = pairs
        links_and_boxes = []
        for pair in pairs:
            links_and_boxes += [[*pair, box] for box in range(box_count)]
        self.links_and_boxes = np.array(links_and_boxes, int).reshape(-1, 3)
        self.link_pairs = np.array([[*one, *other] for one, other in combinations(pairs, 2)], int).reshape(-1, 4)

    def __call__(self, layouts: Array) -> Array:
        """The cost of each layout. `layouts` is (layout, box), and holds each box's cell."""

        def total(table: Array, boxes: Array) -> Array:
            cells_by_axis = tuple(layouts[:, column] for column in boxes.T)
            return table[cells_by_axis].sum(axis=1)

        positions = self.cells[layouts]  # (layout, box, 2)
        width_and_height = np.ptp(positions, axis=1)
        return (
            total(self.link_cost, self.links)
            + _CROSSING_COST * total(self.crosses, self.link_pairs)
            + _THROUGH_A_BOX_COST * total(self.passes_through, self.links_and_boxes)
            + width_and_height @ [_WIDTH_COST, _HEIGHT_COST]
            + _BACKWARDS_COST * _backwardness(positions)
        )


_LEAST_GAIN = 1e-9  # a smaller one is rounding, and chasing it might never end


def _improved(layout: Array, cost: _LayoutCost) -> Array:
    """Move one box to any cell, swapping it with the box that is there, for as long as that helps."""
    # Every move, as the box that moves and the cell that it moves to.
    move_count = len(layout) * len(cost.cells)
    moved_box, new_cell = np.divmod(np.arange(move_count), len(cost.cells))
    least_cost = np.inf
    while True:
        is_displaced = layout == new_cell[:, None]  # (move, box)
        vacated_cell = layout[moved_box, None]
        candidates = np.where(is_displaced, vacated_cell, layout)
        candidates[np.arange(move_count), moved_box] = new_cell
        costs = cost(candidates)
        if costs.min() > least_cost - _LEAST_GAIN:
            return layout
        layout = candidates[costs.argmin()]
        least_cost = costs.min()
