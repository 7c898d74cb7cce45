"""Where the arrows and their labels go. Each in turn takes the clearest of a few candidate places.

Lengths are in inches. A route is (point, 2), and a rectangle is a centre with a half size, each (2,).
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from hmmcr.plots.diagram.boxes_and_arrows import ENTRY, Arrow
from hmmcr.tape.terms import Array

_CURVE_POINTS = 161  # close enough to look smooth, and for a count of points to measure how much of a curve is covered


def _bezier(*controls: Array) -> Array:
    """Points along the Bézier curve with these control points, by repeated interpolation."""
    share = np.linspace(0, 1, _CURVE_POINTS)[:, None]
    points = list(controls)
    while len(points) > 1:
        points = [(1 - share) * one + share * other for one, other in pairwise(points)]
    return points[0]


def quarter_turn(vector: Array) -> Array:
    """A vector turned anticlockwise by a right angle."""
    return vector[::-1] * [-1, 1]


def _unit_normal(heading: Array) -> Array:
    return quarter_turn(heading) / np.linalg.norm(heading)


# How far a link's middle control point may lie to its left, the straightest first. Two links between the same boxes
# bend only to their own left, and so keep apart.
_BENDS = (0, 0.5, -0.5, 1.1, -1.1, 1.8, -1.8)
_TWINNED_BENDS = (0.25, 0.7, 1.3)
_END_SHIFT = 0.09  # a bent link's ends move to the same side, to leave the centre line to a straight one

_OUTWARD = np.array([[0, 1], [0, -1], [1, 0], [-1, 0]])  # from a box's top, bottom, right and left
_SIDE_WEIGHTS = (0.2, 1)  # boxes are wide, so a loop has more room above or below one than beside it
_LOOP_CONTROLS = ((-0.13, 0), (-0.42, 0.6), (0.42, 0.6), (0.13, 0))  # along a box's side, and out from it
_ENTRY_LENGTH = 0.55

_GAP_AT_BOX = 0.035  # between a box and the end of its arrow
_BOX_CLEARANCE = 0.03  # a route that comes nearer than this runs over the box or the label
_INK_CLEARANCE = 0.1  # and nearer than this, over another arrow
_ROUTE_RANK_COST = 0.6  # less than one cluttered point, so the next candidate wins only if it is clearer

_PLACES_ALONG = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74])  # for a label: shares of its route, middle first
_LABEL_GAP = 0.02  # between a label and the arrow beside it
_LABEL_INK_MARGIN = 0.01  # a label hides the ink within this of it
_LABEL_BOX_MARGIN = 0.04  # and overlaps a box or another label within this

# What a label's place costs. Overlapping other text is worst, since then neither can be read.
_OVERLAP_COST = 1500  # for each square inch
_COVERED_POINT_COST = 4  # for each point of another arrow
_SHARE_THAT_MAY_HIDE = 0.5  # a label may sit on its own arrow, so long as enough of the arrow still shows
_HIDDEN_SHAFT_COST = 150  # for each share of its own arrow beyond that
_HEAD_PARTS = 6  # the last of this many parts of a route holds the arrow's head
_HIDDEN_HEAD_COST = 50
_LABEL_RANK_COST = 0.3  # breaks ties in favour of the earlier places

_BORDER = 0.12  # around the whole diagram


class Sheet:
    """What has been drawn so far, so that each new arrow and label can keep clear of it."""

    def __init__(self, box_centres: Array, box_half_size: Array) -> None:
        self.box_count = len(box_centres)
        # (rectangle, 2): the boxes, and after them each label that has been placed.
        self.centres = box_centres
        self.half_sizes = np.tile(box_half_size, (self.box_count, 1))
        self.ink = np.zeros((0, 2))  # the points of every route

    def add_link(self, source: int, target: int, is_twinned: bool) -> Array:
        """Route an arrow between two boxes. It is twinned if another arrow joins the same two."""
        start = self.centres[source]
        end = self.centres[target]
        left = _unit_normal(end - start)
        candidates = []
        for bend in _TWINNED_BENDS if is_twinned else _BENDS:
            shift = np.sign(bend) * _END_SHIFT * left
            candidates.append(_bezier(start + shift, (start + end) / 2 + bend * left, end + shift))
        return self._add_clearest(candidates)

    def add_loop(self, box: int) -> Array:
        """Route an arrow from a box to itself."""
        candidates = []
        for middle, outward in self._sides(box):
            sideways = outward[::-1]
            controls = [middle + along * sideways + out * outward for along, out in _LOOP_CONTROLS]
            candidates.append(_bezier(*controls))
        return self._add_clearest(candidates)

    def add_entry(self, box: int) -> Array:
        """Route an arrow into a box from outside."""
        candidates = [_bezier(middle + _ENTRY_LENGTH * outward, middle) for middle, outward in self._sides(box)]
        return self._add_clearest(candidates)

    def add_link_label(self, route: Array, half_size: Array, is_twinned: bool) -> Array:
        """The centre of a link's label: on the link or beside it, but never on its twin's side."""
        on_route = route[(_PLACES_ALONG * len(route)).astype(int)]
        left = _unit_normal(route[-1] - route[0])
        aside = left * (abs(left) @ half_size + _LABEL_GAP)
        if is_twinned:
            places = np.vstack([on_route + aside, on_route])
        else:
            places = np.vstack([on_route, on_route + aside, on_route - aside])
        best = places[self._label_costs(places, half_size, route).argmin()]
        self._add_rectangle(best, half_size)
        return best

    def add_outer_label(self, route: Array, half_size: Array, box: int) -> Array:
        """The centre of the label of a box's loop or entry, which is just beyond the route's furthest point."""
        away = route.mean(axis=0) - self.centres[box]
        is_main_axis = abs(away) == abs(away).max()
        outward = np.where(is_main_axis, np.sign(away), 0)
        furthest = route[(route @ outward).argmax()]
        centre = furthest + outward * (half_size + _LABEL_GAP)
        self._add_rectangle(centre, half_size)
        return centre

    def bounds(self) -> tuple[Array, Array]:
        """The lower left and the upper right corner of all that is drawn."""
        points = np.vstack([self.centres - self.half_sizes, self.centres + self.half_sizes, self.ink])
        return points.min(axis=0) - _BORDER, points.max(axis=0) + _BORDER

    def _add_rectangle(self, centre: Array, half_size: Array) -> None:
        self.centres = np.vstack([self.centres, centre])
        self.half_sizes = np.vstack([self.half_sizes, half_size])

    def _sides(self, box: int) -> list[tuple[Array, Array]]:
        """The middle of each side with its outward direction, starting with those that face away from the diagram."""
        away = self.centres[box] - self.centres[: self.box_count].mean(axis=0)
        preferred = away * _SIDE_WEIGHTS
        directions = sorted(_OUTWARD, key=lambda outward: -outward @ preferred)
        return [(self.centres[box] + outward * self.half_sizes[box], outward) for outward in directions]

    def _add_clearest(self, candidates: list[Array]) -> Array:
        """Take the route that runs least over boxes, labels and other arrows; the earlier of two that are alike."""
        routes = [self._trimmed(candidate) for candidate in candidates]
        costs = [self._clutter(route) + _ROUTE_RANK_COST * rank for rank, route in enumerate(routes)]
        best = routes[int(np.argmin(costs))]
        self.ink = np.vstack([self.ink, best])
        return best

    def _is_inside(self, points: Array, margin: float) -> Array:
        """(point, rectangle): whether the point is within a margin of the box or the label."""
        distances = abs(points[:, None] - self.centres)  # (point, rectangle, 2)
        return np.asarray((distances < self.half_sizes + margin).all(axis=2))

    def _trimmed(self, route: Array) -> Array:
        """A route without its parts in the boxes at its ends, unless nothing would be left."""
        is_inside = self._is_inside(route, _GAP_AT_BOX)
        is_end_box = is_inside[0] | is_inside[-1]
        is_outside = ~is_inside[:, is_end_box].any(axis=1)
        return route[is_outside] if is_outside.sum() > 1 else route

    def _clutter(self, route: Array) -> float:
        """A count of the route's points that run over something."""
        # Both are thinned, since every pair of points is compared.
        distances = abs(route[::4, None] - self.ink[::3]).max(axis=2)  # (point, ink)
        is_on_ink = (distances < _INK_CLEARANCE).any(axis=1)
        return float(is_on_ink.sum() + self._is_inside(route, _BOX_CLEARANCE).sum())

    def _label_costs(self, places: Array, half_size: Array, route: Array) -> Array:
        """The cost of centring a route's label at each of the (place, 2) places."""

        def is_hidden(points: Array) -> Array:
            """(place, point)."""
            return np.asarray((abs(places[:, None] - points) < half_size + _LABEL_INK_MARGIN).all(axis=2))

        hides_own = is_hidden(route)
        other_points_covered = is_hidden(self.ink).sum(axis=1) - hides_own.sum(axis=1)

        distances = abs(places[:, None] - self.centres)  # (place, rectangle, 2)
        overlap_sides = (half_size + self.half_sizes + _LABEL_BOX_MARGIN - distances).clip(0)
        overlap_area = overlap_sides.prod(axis=2).sum(axis=1)

        excess_share_hidden = (hides_own.mean(axis=1) - _SHARE_THAT_MAY_HIDE).clip(0)
        hides_head = hides_own[:, -len(route) // _HEAD_PARTS :].any(axis=1)
        hiding_cost = _HIDDEN_SHAFT_COST * excess_share_hidden + _HIDDEN_HEAD_COST * hides_head
        return (
            _COVERED_POINT_COST * other_points_covered
            + _OVERLAP_COST * overlap_area
            + hiding_cost
            + _LABEL_RANK_COST * np.arange(len(places))
        )


_SHORT_LINK = 1.4  # times the shortest link: enough to take in the neighbours in every direction


def route_arrows(
    sheet: Sheet, arrows: list[Arrow], label_half_sizes: Mapping[Arrow, Array]
) -> tuple[dict[Arrow, Array], dict[Arrow, Array]]:
    """Each arrow's route, and the centre of each label that has a size.

    Short links have the least freedom, so they choose first; then loops and entries; then long links.
    """
    short_links, at_one_box, long_links = _by_length(sheet, arrows)
    twinned = _twinned(arrows)
    routes = {}
    label_centres = {}

    def route_links(links: list[Arrow]) -> None:
        for arrow in links:
            routes[arrow] = sheet.add_link(arrow.source, arrow.target, arrow in twinned)

    def label_links(links: list[Arrow]) -> None:
        for arrow in links:
            if arrow in label_half_sizes:
                label_centres[arrow] = sheet.add_link_label(routes[arrow], label_half_sizes[arrow], arrow in twinned)

    route_links(short_links)
    for arrow in at_one_box:
        routes[arrow] = sheet.add_entry(arrow.source) if arrow.kind == ENTRY else sheet.add_loop(arrow.source)
        if arrow in label_half_sizes:
            label_centres[arrow] = sheet.add_outer_label(routes[arrow], label_half_sizes[arrow], arrow.source)
    label_links(short_links)
    route_links(long_links)
    label_links(long_links)
    return routes, label_centres


def _by_length(sheet: Sheet, arrows: list[Arrow]) -> tuple[list[Arrow], list[Arrow], list[Arrow]]:
    """The links between neighbours; the loops and entries; and the other links, the shortest first."""
    at_one_box = [arrow for arrow in arrows if arrow.source == arrow.target]
    lengths = {}
    for arrow in arrows:
        if arrow.source != arrow.target:
            lengths[arrow] = float(np.linalg.norm(sheet.centres[arrow.source] - sheet.centres[arrow.target]))
    limit = _SHORT_LINK * min(lengths.values(), default=1)
    short_links = [arrow for arrow, length in lengths.items() if length < limit]
    long_links = [arrow for arrow, length in lengths.items() if length >= limit]
    long_links.sort(key=lambda arrow: lengths[arrow])
    return short_links, at_one_box, long_links


def _twinned(arrows: list[Arrow]) -> set[Arrow]:
    """The arrows that join the same two boxes as another does, in either direction."""
    ends = [{arrow.source, arrow.target} for arrow in arrows]
    return {arrow for arrow, boxes in zip(arrows, ends, strict=True) if ends.count(boxes) > 1}
