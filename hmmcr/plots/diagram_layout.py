"""Where the boxes of a diagram go: on a staggered grid, with short links that seldom cross."""

from itertools import combinations, pairwise

import numpy as np

from hmmcr.tape.terms import Array

MOST_ON_GRID, MOST_LINKS = 14, 26
RESTARTS = 40
# Costs, where a link between neighbours costs 1.
CROSSING, THROUGH_A_BOX, HEIGHT, WIDTH, BACKWARDS = 6.0, 10.0, 0.5, 0.3, 0.04


def placed(count: int, links: list[tuple[int, int]]) -> Array:
    """(count, 2) positions, in which neighbours are about 1 apart. Earlier boxes lean to the left and the top."""
    pairs = np.array(sorted({(min(link), max(link)) for link in links if link[0] != link[1]}), int).reshape(-1, 2)
    if count > MOST_ON_GRID or len(pairs) > MOST_LINKS or (count > 3 and len(pairs) == count * (count - 1) // 2):
        angles = np.pi * (1 - (2 * np.arange(count) + 1) / count)
        return np.column_stack([np.cos(angles), np.sin(angles)]) * 0.6 / np.sin(np.pi / count)
    columns, rows = (4, 3) if count < 6 else (5, 4) if count < 12 else (6, 5)
    cells = np.array([(column + row % 2 / 2, -row) for row in range(rows) for column in range(columns)])
    cost, rng = _Cost(cells, pairs, count), np.random.default_rng(0)
    found = [_improved(rng.permutation(len(cells))[:count], cost) for _ in range(RESTARTS)]
    best = min(found, key=lambda each: cost(each[None])[0])
    mirrors = [cells[best] * signs for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
    return min(mirrors, key=lambda each: _backwards(each[None])[0])


def _backwards(positions: Array) -> Array:
    """How far each layout is from reading left to right and top to bottom."""
    order = np.arange(positions.shape[1]) - (positions.shape[1] - 1) / 2
    return (positions @ [-1, 0.4]) @ order / max(1, order[-1])


class _Cost:
    """Of layouts given as (layouts, boxes) cells; every measure is looked up in a table over the cells."""

    def __init__(self, cells: Array, pairs: Array, count: int) -> None:
        self.cells, self.pairs = cells, pairs
        offset = cells[None] - cells[:, None]
        self.length = (offset**2 @ [1, 0.75]) ** 0.8
        side = offset[:, :, None, 0] * offset[:, None, :, 1] - offset[:, :, None, 1] * offset[:, None, :, 0]
        along, squared = np.einsum("abx,acx->abc", offset, offset), (offset**2).sum(axis=2)[..., None]
        self.through = (along > 0) & (along < squared) & (side**2 < 0.16 * squared)
        straddles = side[..., :, None] * side[..., None, :] < 0
        self.crosses = straddles & straddles.transpose(2, 3, 0, 1)
        self.fours = np.array([[*one, *other] for one, other in combinations(pairs, 2)], int).reshape(-1, 4)
        self.threes = np.array([[*pair, box] for pair in pairs for box in range(count)], int).reshape(-1, 3)

    def __call__(self, layouts: Array) -> Array:
        def total(table: Array, boxes: Array) -> Array:
            return table[tuple(layouts[:, column] for column in boxes.T)].sum(axis=1)

        positions = self.cells[layouts]
        return (
            total(self.length, self.pairs)
            + CROSSING * total(self.crosses, self.fours)
            + THROUGH_A_BOX * total(self.through, self.threes)
            + np.ptp(positions, axis=1) @ [WIDTH, HEIGHT]
            + BACKWARDS * _backwards(positions)
        )


def _improved(layout: Array, cost: _Cost) -> Array:
    """Move one box to any cell, swapping it with the box that is there, for as long as that helps."""
    boxes, cells = np.divmod(np.arange(len(layout) * len(cost.cells)), len(cost.cells))
    least = np.inf
    while True:
        moves = np.where(layout == cells[:, None], layout[boxes, None], layout)
        moves[np.arange(len(moves)), boxes] = cells
        costs = cost(moves)
        if costs.min() > least - 1e-9:
            return layout
        layout, least = moves[costs.argmin()], costs.min()


def curve(*controls: Array) -> Array:
    """Points along the Bézier curve with these control points."""
    share = np.linspace(0, 1, 161)[:, None]
    points = list(controls)
    while len(points) > 1:
        points = [(1 - share) * one + share * other for one, other in pairwise(points)]
    return points[0]


class Sheet:
    """What has been drawn so far, in inches, so that each new arrow and label can keep clear of it."""

    def __init__(self, centres: Array, halves: Array) -> None:
        self.centres, self.halves = centres, halves
        self.boxes = len(centres)
        self.ink = np.zeros((0, 2))

    def _inside(self, points: Array, margin: float) -> Array:
        """(points, boxes and labels)."""
        return np.asarray((abs(points[:, None] - self.centres) < self.halves + margin).all(axis=2))

    def _clearest(self, candidates: list[Array]) -> Array:
        """The first of the curves that run least over boxes and other arrows, without its parts in its own boxes."""

        def trimmed(points: Array) -> Array:
            inside = self._inside(points, 0.035)
            outside = ~inside[:, inside[0] | inside[-1]].any(axis=1)
            return points[outside] if outside.sum() > 1 else points

        def clutter(points: Array) -> float:
            near = (abs(points[::4, None] - self.ink[::3]).max(axis=2) < 0.1).any(axis=1)
            return float(near.sum() + self._inside(points, 0.03).sum())

        options = [trimmed(each) for each in candidates]
        best = options[int(np.argmin([clutter(each) + 0.6 * rank for rank, each in enumerate(options)]))]
        self.ink = np.vstack([self.ink, best])
        return best

    def link(self, source: int, target: int, shared: bool) -> Array:
        """An arrow between boxes. If `shared`, another joins the same two, so this one keeps to its own side."""
        start, end = self.centres[source], self.centres[target]
        normal = (end - start)[::-1] * [-1, 1] / np.linalg.norm(end - start)
        bends = (0.25, 0.7, 1.3) if shared else (0, 0.5, -0.5, 1.1, -1.1, 1.8, -1.8)
        shifts = [np.sign(bend) * 0.09 * normal for bend in bends]
        return self._clearest(
            [
                curve(start + shift, (start + end) / 2 + bend * normal, end + shift)
                for bend, shift in zip(bends, shifts, strict=True)
            ]
        )

    def _sides(self, box: int) -> list[tuple[Array, Array]]:
        """The middle of each side with its outward direction, starting with those that face away from the diagram."""
        away = self.centres[box] - self.centres[: self.boxes].mean(axis=0)
        directions = sorted(np.array([[0, 1], [0, -1], [1, 0], [-1, 0]]), key=lambda each: -each @ (away * [0.2, 1]))
        return [(self.centres[box] + out * self.halves[box], out) for out in directions]

    def loop(self, box: int) -> Array:
        shape = ((-0.13, 0), (-0.42, 0.6), (0.42, 0.6), (0.13, 0))
        return self._clearest(
            [curve(*(side + x * out[::-1] + y * out for x, y in shape)) for side, out in self._sides(box)]
        )

    def entry(self, box: int) -> Array:
        return self._clearest([curve(side + 0.55 * out, side) for side, out in self._sides(box)])

    def label(self, points: Array, half: Array, beyond: int | None, shared: bool) -> Array:
        """The centre of a label: on its arrow, on its own side of a `shared` link, or just `beyond` a box's loop."""
        if beyond is None:
            shares = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74])
            options = points[(shares * len(points)).astype(int)]
            heading = points[-1] - points[0]
            normal = heading[::-1] * [-1, 1] / np.linalg.norm(heading)
            aside = normal * (abs(normal) @ half + 0.02)
            options = np.vstack([options + aside, options] if shared else [options, options + aside, options - aside])
        else:
            away = points.mean(axis=0) - self.centres[beyond]
            out = np.sign(away) * (abs(away) == abs(away).max())
            options = points[[(points @ out).argmax()]] + out * (half + 0.02)
        covered = (abs(options[:, None] - self.ink) < half + 0.01).all(axis=2).sum(axis=1)
        own = (abs(options[:, None] - points) < half + 0.01).all(axis=2)
        overlap = (half + self.halves + 0.04 - abs(options[:, None] - self.centres)).clip(0).prod(axis=2).sum(axis=1)
        # A label may sit on its own arrow, so long as enough of the arrow still shows.
        hidden = 150 * (own.mean(axis=1) - 0.5).clip(0) + 50 * own[:, -len(points) // 6 :].any(axis=1)
        costs = 4 * (covered - own.sum(axis=1)) + 1500 * overlap + hidden + 0.3 * np.arange(len(options))
        best = options[costs.argmin()]
        self.centres, self.halves = np.vstack([self.centres, best]), np.vstack([self.halves, half])
        return best

    def bounds(self) -> tuple[Array, Array]:
        points = np.vstack([self.centres - self.halves, self.centres + self.halves, self.ink])
        return points.min(axis=0) - 0.12, points.max(axis=0) + 0.12
