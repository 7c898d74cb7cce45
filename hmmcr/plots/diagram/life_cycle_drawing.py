"""Drawing a life cycle. It is laid out in inches, and then scaled as a whole, type and lines too, to fit its axes."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from hmmcr.fitting.arguments import ModelLike
from hmmcr.fitting.fitted_model import Fit
from hmmcr.graph.checks import resolve
from hmmcr.graph.graph import Graph
from hmmcr.graph.loading import load, parent_of
from hmmcr.plots import canvas
from hmmcr.plots.canvas import BLUE, GREEN, GREY, INK, VERMILION, literal
from hmmcr.plots.diagram.arrow_routes import Sheet, quarter_turn, route_arrows
from hmmcr.plots.diagram.box_placement import box_positions
from hmmcr.plots.diagram.boxes_and_arrows import BIRTH, ENTRY, MOVE, Arrow, Box, with_new_marked
from hmmcr.plots.labelled_fits import graph_of
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.terms import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.patheffects import AbstractPathEffect

_ARROW_COLOURS = {MOVE: INK, BIRTH: VERMILION, ENTRY: GREEN}
_ARROW_DASHES: dict[str, Any] = {MOVE: "-", BIRTH: (0, (4, 2)), ENTRY: (0, (1, 1.5))}
_SEEN_BOX: dict[str, Any] = {"facecolor": "#D6EAF7", "edgecolor": BLUE}
_UNSEEN_BOX: dict[str, Any] = {"facecolor": "#F4F4F4", "edgecolor": GREY}
_HIGHLIGHT = "#FFD84D"

# In points.
_TITLE_SIZE = 10.5
_NOTE_SIZE = 8.0
_LABEL_SIZE = 8.5
_LINE_WIDTH = 1.1

_GAP_BETWEEN_BOXES = (1.6, 1.3)  # inches across and down: room for an arrow with its label
_MOST_LABELS = 42  # with more arrows than this, labels would hide the diagram, so there are none


def life_cycle(model: ModelLike | Fit, *, parent: ModelLike | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a model's life cycle: a box for each stage, and an arrow for each move, birth and entry.

    A ladder of ages is one box. An arrow's label is its probability as declared, given survival. ``f(a, b)`` stands for
    a long expression in ``a`` and ``b``, and ``remainder`` for what the other arrows leave. A diagram with more than 42
    arrows has no labels on them.

    Parameters
    ----------
    model : str, path, Model or Fit
        A shipped model's name, a TOML file, a model, or a fit whose model is drawn.
    parent : str, path or Model, optional
        The stages and arrows that this model lacks are highlighted. For a name or a file it is by default the model
        that the file extends; otherwise the stages that a variant added are highlighted.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Save the plot with ``ax.figure.savefig(path)``.

    Examples
    --------
    >>> ax = hmmcr.plots.life_cycle("jolly_seber")
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['can be seen', 'move, given survival', 'entry', 'new']
    """
    graph = graph_of(model) if isinstance(model, Fit) else resolve(load(model))
    if parent is None and isinstance(model, str | os.PathLike):
        parent = parent_of(model)
    boxes, arrows = with_new_marked(graph, _parent_graph(parent))

    box_half_size = _box_half_size(boxes)
    grid_step = 2 * box_half_size + _GAP_BETWEEN_BOXES
    links = [(arrow.source, arrow.target) for arrow in arrows]
    box_centres = box_positions(len(boxes), links) * grid_step
    label_half_sizes = {}
    if len(arrows) <= _MOST_LABELS:
        label_half_sizes = {arrow: _half_size(arrow.label.split("\n"), _LABEL_SIZE) for arrow in arrows}
    sheet = Sheet(box_centres, box_half_size)
    routes, label_centres = route_arrows(sheet, arrows, label_half_sizes)

    ax = canvas.axes_or_new(ax)
    scale = _frame(ax, *sheet.bounds())
    for box, centre in zip(boxes, box_centres, strict=True):
        _draw_box(ax, box, centre, box_half_size, scale)
    for arrow, route in routes.items():
        _draw_arrow(ax, arrow, route, scale)
    for arrow, centre in label_centres.items():
        _draw_label(ax, arrow, centre, scale)
    _draw_key(ax, boxes, arrows, scale)
    return ax


def _parent_graph(parent: ModelLike | None) -> Graph | None:
    if parent is None:
        return None
    with collecting_warnings():  # They are not about the model that is drawn.
        return resolve(load(parent))


# As multiples of the type's size. Text is measured before there is a figure, so these stand in for the font.
_CHARACTER_WIDTH = 0.56
_LINE_HEIGHT = 1.25
_BOLD_WIDENING = 1.15
_POINTS_PER_INCH = 72


def _half_size(lines: list[str], type_size: float) -> Array:
    """Half the width and half the height of some lines of text, in inches."""
    longest = max(map(len, lines), default=0)
    return np.array([longest * _CHARACTER_WIDTH, len(lines) * _LINE_HEIGHT]) * type_size / (2 * _POINTS_PER_INCH)


def _title_half_size(box: Box) -> Array:
    return _half_size([box.title], _TITLE_SIZE * _BOLD_WIDENING)


_LEAST_HALF_WIDTH = 0.4  # inches: a narrower box has no room for a loop
_BOX_PADDING = 0.07


def _box_half_size(boxes: list[Box]) -> Array:
    """All boxes have one size, which holds the widest text and the tallest."""
    title_widths, title_heights = np.array([_title_half_size(box) for box in boxes]).T
    note_widths, note_heights = np.array([_half_size(box.notes, _NOTE_SIZE) for box in boxes]).T
    half_width = max(title_widths.max(), note_widths.max(), _LEAST_HALF_WIDTH)
    half_height = (title_heights + note_heights).max()
    return np.array([half_width, half_height]) + _BOX_PADDING


# In inches: the room that the key needs, and the longest side of a figure. A larger diagram is scaled down.
_KEY_WIDTH = 6.2
_KEY_HEIGHT = 0.35
_LARGEST_FIGURE = 16


def _frame(ax: "Axes", lower_left: Array, upper_right: Array) -> float:
    """Set the axes around the diagram and its key, and give the inches on the page for each inch of the layout."""
    diagram_width, _ = upper_right - lower_left
    side_margin = max(0.0, _KEY_WIDTH - diagram_width) / 2
    left, bottom = lower_left - [side_margin, _KEY_HEIGHT]
    right, top = upper_right + np.array([side_margin, 0])
    size = np.array([right - left, top - bottom])

    figure_width, figure_height = size * min(1, _LARGEST_FIGURE / size.max())
    canvas.resize(ax, figure_width, figure_height)
    if canvas.has_own_figure(ax):
        ax.set_position((0, 0, 1, 1))
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()
    axes_size = np.array(ax.get_position().size) * ax.figure.bbox.size / ax.figure.dpi
    ax.set_aspect("equal")
    return float((axes_size / size).min())


def _highlight(is_new: bool, width: float) -> list["AbstractPathEffect"]:
    """A solid band behind what is new in a variant."""
    from matplotlib.patheffects import withStroke

    if not is_new:
        return []
    return [withStroke(linewidth=width, foreground=_HIGHLIGHT, dashes={"dash_offset": 0, "dash_list": None})]


def _write(ax: "Axes", x: float, y: float, lines: list[str], **style: Any) -> None:
    """Lines of text, centred on a point."""
    ax.text(x, y, "\n".join(literal(line) for line in lines), ha="center", va="center", **style)


def _draw_box(ax: "Axes", box: Box, centre: Array, half_size: Array, scale: float) -> None:
    from matplotlib.patches import FancyBboxPatch

    left, bottom = centre - half_size
    width, height = 2 * half_size
    colours = _SEEN_BOX if box.seen else _UNSEEN_BOX
    outline = FancyBboxPatch(
        (left, bottom),
        width,
        height,
        boxstyle="round,pad=0,rounding_size=0.08",
        linewidth=_LINE_WIDTH * scale,
        path_effects=_highlight(box.is_new, 9 * scale),
        **colours,
    )
    ax.add_patch(outline)

    # The title and the notes are centred as one block, so each is shifted by half the other's height.
    x, y = centre
    _, title_half_height = _title_half_size(box)
    _, notes_half_height = _half_size(box.notes, _NOTE_SIZE)
    note_lines = "\n".join(box.notes).split("\n")  # an expression may itself run over lines
    _write(ax, x, y + notes_half_height, [box.title], size=_TITLE_SIZE * scale, weight="bold", color=INK)
    _write(ax, x, y - title_half_height, note_lines, size=_NOTE_SIZE * scale, color=INK)


_HEAD_LENGTH = 0.1  # inches
_HEAD_HALF_WIDTH = 0.04


def _draw_arrow(ax: "Axes", arrow: Arrow, route: Array, scale: float) -> None:
    """A line along the route, which stops short of the end, and a triangle for the rest."""
    from matplotlib.patches import Polygon

    tip = route[-1]
    clear_of_head = np.flatnonzero(np.linalg.norm(route - tip, axis=1) > _HEAD_LENGTH)
    shaft = route[: clear_of_head.max(initial=0) + 1]
    neck = shaft[-1]
    wing = _HEAD_HALF_WIDTH * quarter_turn(neck - tip) / np.linalg.norm(neck - tip)
    ink = _ARROW_COLOURS[arrow.kind]
    ax.plot(
        *shaft.T,
        color=ink,
        linestyle=_ARROW_DASHES[arrow.kind],
        linewidth=_LINE_WIDTH * scale,
        path_effects=_highlight(arrow.is_new, 6 * scale),
    )
    ax.add_patch(Polygon([tip, neck + wing, neck - wing], color=ink, linewidth=0.5 * scale))


def _draw_label(ax: "Axes", arrow: Arrow, centre: Array, scale: float) -> None:
    x, y = centre
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.2 * scale}
    _write(ax, x, y, arrow.label.split("\n"), size=_LABEL_SIZE * scale, color=_ARROW_COLOURS[arrow.kind], bbox=backing)


def _draw_key(ax: "Axes", boxes: list[Box], arrows: list[Arrow], scale: float) -> None:
    """One row below the diagram, with only the kinds of box and arrow that it has."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    samples: list[Artist] = []
    if any(box.seen for box in boxes):
        samples.append(Patch(label="can be seen", **_SEEN_BOX))
    if not all(box.seen for box in boxes):
        samples.append(Patch(label="never seen", **_UNSEEN_BOX))
    for kind, ink in _ARROW_COLOURS.items():
        if any(arrow.kind == kind for arrow in arrows):
            dashes = _ARROW_DASHES[kind]
            samples.append(Line2D([], [], color=ink, linestyle=dashes, linewidth=_LINE_WIDTH * scale, label=kind))
    if any(box.is_new for box in boxes) or any(arrow.is_new for arrow in arrows):
        samples.append(Line2D([], [], label="new", color=_HIGHLIGHT, linewidth=6 * scale))
    ax.legend(
        handles=samples, loc="lower center", ncols=6, frameon=False, fontsize=_NOTE_SIZE * scale, columnspacing=1.4
    )
