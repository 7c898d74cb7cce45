"""The life-cycle graph as boxes and arrows. A ladder of ages is one box."""

import os
import textwrap
from collections import defaultdict
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmmcr.fitting.arguments import ModelLike
from hmmcr.fitting.fitted_model import Fit
from hmmcr.graph.checks import resolve
from hmmcr.graph.declaration import Arithmetic
from hmmcr.graph.expressions import parse
from hmmcr.graph.graph import REMAINDER, Graph
from hmmcr.graph.loading import load, parent_of
from hmmcr.plots import canvas
from hmmcr.plots.canvas import COLOURS, GREY, INK, literal
from hmmcr.plots.diagram_layout import Sheet, placed
from hmmcr.plots.labelled_fits import graph_of
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.terms import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOVE, BIRTH, ENTRY = "move, given survival", "birth", "entry"
LINES: dict[str, tuple[str, Any]] = {
    MOVE: (INK, "-"),
    BIRTH: (COLOURS[1], (0, (4, 2))),
    ENTRY: (COLOURS[2], (0, (1, 1.5))),
}
FILLS = {True: ("#D6EAF7", COLOURS[0]), False: ("#F4F4F4", GREY)}
NEW = "#FFD84D"
TITLE, SMALL, LABEL = 10.5, 8.0, 8.5  # points
LONGEST, MOST_LABELS = 24, 42


class Box(NamedTuple):
    title: str
    notes: list[str]
    seen: bool
    is_new: bool = False


class Arrow(NamedTuple):
    source: int
    target: int
    kind: str
    label: str
    is_new: bool = False


def _short(graph: Graph, source: Arithmetic) -> str:
    """An expression as declared or, if that is long, as a function of its names."""
    text = source if isinstance(source, str) else f"{source:g}"
    if len(text) > LONGEST:
        names = [part.value for part in parse(text, graph.model.name).walk() if part.kind in ("name", "index")]
        text = f"f({', '.join(name for name in dict.fromkeys(names) if name not in graph.stages.sets)})"
    return text.replace(" - ", " \N{MINUS SIGN} ").replace(" * ", " \N{MULTIPLICATION SIGN} ")


def _ages(ages: list[Any]) -> str:
    if len(ages) > 1 and ages == list(range(ages[0], ages[-1] + 1)):
        return f"ages {ages[0]}\N{EN DASH}{ages[-1]}"
    return f"age{'s' * (len(ages) > 1)} {', '.join(map(str, ages))}"


def boxes_of(graph: Graph) -> list[Box]:
    model, found = graph.model, []
    emitting = graph.keys_of("emissions")
    for name, stage in dict(graph.stages.declared).items():
        members = graph.stages.sets[name]
        chances = {str(value) for key in map(emitting.get, members) if key for value in model.emissions[key].values()}
        sighting = stage.sighting if stage.sighting is not None else " + ".join(sorted(chances)) or None
        facts = {"survival": stage.survival, "seen": sighting, "keeps mark": stage.keeps_mark}
        notes = [_ages([graph.stages.ages[member] for member in members])] if stage.ages else []
        notes += [f"{words}: {_short(graph, value)}" for words, value in facts.items() if value is not None]
        found.append(Box(name, [f"like {stage.like}", *notes] if stage.like else notes, sighting is not None))
    return found


def _branches(graph: Graph, table: str, stage: int, key: str) -> dict[int, str]:
    """Each target's label. A remainder is written out where that is short."""
    declared, labels = getattr(graph.model, table)[key], {}
    for target, source in declared.items():
        if source != REMAINDER:
            labels[target] = _short(graph, source)
    others = [text if text.isidentifier() or text.replace(".", "").isdigit() else "?" for text in labels.values()]
    rest = " \N{MINUS SIGN} ".join(["1", *others])
    rest = rest if len(rest) <= LONGEST and "?" not in others and len(set(others)) == len(others) else REMAINDER
    return {graph.stages.select(target, table, stage)[0]: labels.get(target, rest) for target in declared}


def arrows_of(graph: Graph) -> list[Arrow]:
    """Moves within a ladder are ageing, and are not drawn."""
    model, stages = graph.model, graph.stages
    box_of = [list(model.stages).index(name) for name, _ in stages.declared]
    found: dict[tuple[int, int, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for table, kind in (("transitions", MOVE), ("births", BIRTH)):
        for stage, key in graph.keys_of(table).items():
            for target, label in _branches(graph, table, stage, key).items():
                if kind == BIRTH or box_of[target] != box_of[stage] or target == stage:
                    found[box_of[stage], box_of[target], kind][label].append(stage)
    if not model.transitions and graph.transitions:
        found[0, 0, MOVE]["1"].append(0)
    arrows = []
    for (source, target, kind), labels in found.items():
        lines = [
            label + (f" ({_ages([stages.ages[k] for k in members])})" if len(members) < box_of.count(source) else "")
            for label, members in labels.items()
        ]
        arrows.append(Arrow(source, target, kind, "\n".join(_wrapped(line) for line in lines)))
    entering = graph.keys_of("immigrants").items()
    entries = {box_of[stage]: _wrapped(_short(graph, model.immigrants[key])) for stage, key in entering}
    return arrows + [Arrow(box, box, ENTRY, label) for box, label in entries.items()]


def _wrapped(label: str) -> str:
    if len(label) > LONGEST - 4:
        label = label.replace(" (age", "\n(age")
    return "\n".join(textwrap.fill(line, LONGEST, break_long_words=False) for line in label.split("\n"))


def _half_size(lines: list[str], points: float) -> Array:
    """In inches, from the font's mean width."""
    return np.array([max(map(len, lines), default=0) * 0.56, len(lines) * 1.25]) * points / 144


def _lines(text: str) -> str:
    return "\n".join(map(literal, text.split("\n")))


def _with_new_marked(graph: Graph, parent: Graph | None) -> tuple[list[Box], list[Arrow]]:
    """What the parent lacks. With no parent at hand: the stages that a variant added, and their arrows."""
    boxes, arrows = boxes_of(graph), arrows_of(graph)

    def link(arrow: Arrow, names: list[str]) -> tuple[str, str, str]:
        return names[arrow.source], names[arrow.target], arrow.kind

    names = list(graph.model.stages)
    if parent is None:
        old = [name for name, stage in graph.model.stages.items() if stage.written_with is None]
        old_links = {link(each, names) for each in arrows if {names[each.source], names[each.target]} <= set(old)}
    else:
        old = list(parent.model.stages)
        old_links = {link(each, old) for each in arrows_of(parent)}
    boxes = [box._replace(is_new=box.title not in old) for box in boxes]
    return boxes, [arrow._replace(is_new=link(arrow, names) not in old_links) for arrow in arrows]


def life_cycle(model: ModelLike | Fit, *, parent: ModelLike | None = None, ax: "Axes | None" = None) -> "Axes":
    """The stages of a model or of a fit's model, with an arrow for each move, birth and entry.

    What its `parent` lacks is highlighted. That is by default the model that a file extends.
    """
    graph = graph_of(model) if isinstance(model, Fit) else resolve(load(model))
    if parent is None and isinstance(model, str | os.PathLike):
        parent = parent_of(model)
    with collecting_warnings():
        earlier = None if parent is None else resolve(load(parent))
    (boxes, arrows), ax = _with_new_marked(graph, earlier), canvas.axes_or_new(ax)
    titles = np.array([_half_size([box.title], TITLE * 1.15) for box in boxes])
    notes = np.array([_half_size(box.notes, SMALL) for box in boxes])
    half = np.array([max(titles[:, 0].max(), notes[:, 0].max(), 0.4), (titles + notes)[:, 1].max()]) + 0.07
    pitch = 2 * half + [1.6, 1.3]
    centres = placed(len(boxes), [arrow[:2] for arrow in arrows]) * pitch
    sheet = Sheet(centres, np.tile(half, (len(boxes), 1)))
    routes, labels = _routed(sheet, arrows)
    scale = _frame(ax, *sheet.bounds())
    style: dict[str, Any] = {"ha": "center", "va": "center", "color": INK}
    for box, centre, title, note in zip(boxes, centres, titles, notes, strict=True):
        _draw_box(ax, box, centre, half, scale)
        ax.text(centre[0], centre[1] + note[1], literal(box.title), size=TITLE * scale, weight="bold", **style)
        ax.text(centre[0], centre[1] - title[1], _lines("\n".join(box.notes)), size=SMALL * scale, **style)
    for arrow, points in routes.items():
        _draw_arrow(ax, arrow, points, scale)
    for arrow, centre in labels.items():
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.2 * scale}
        style["color"] = LINES[arrow.kind][0]
        ax.text(centre[0], centre[1], _lines(arrow.label), size=LABEL * scale, bbox=backing, **style)
    _draw_key(ax, boxes, arrows, scale)
    return ax


def _routed(sheet: Sheet, arrows: list[Arrow]) -> tuple[dict[Arrow, Array], dict[Arrow, Array]]:
    """Each arrow's points, and the centre of its label. Short links choose first, then loops, then long links."""
    lengths = {each: np.linalg.norm(sheet.centres[each.source] - sheet.centres[each.target]) for each in arrows}
    near = 1.4 * min(filter(None, lengths.values()), default=1)
    shared = {arrow: sum({*each[:2]} == {*arrow[:2]} for each in arrows) > 1 for arrow in arrows}
    routes: dict[Arrow, Array] = {}
    labels: dict[Arrow, Array] = {}

    def label(arrow: Arrow, beyond: int | None) -> None:
        if len(arrows) <= MOST_LABELS:
            labels[arrow] = sheet.label(
                routes[arrow], _half_size(arrow.label.split("\n"), LABEL), beyond, shared[arrow]
            )

    short = [arrow for arrow in arrows if 0 < lengths[arrow] < near]
    for arrow in short:
        routes[arrow] = sheet.link(arrow.source, arrow.target, shared[arrow])
    for arrow in (each for each in arrows if not lengths[each]):
        routes[arrow] = (sheet.entry if arrow.kind == ENTRY else sheet.loop)(arrow.source)
        label(arrow, arrow.source)
    for arrow in short:
        label(arrow, None)
    long = sorted((arrow for arrow in arrows if arrow not in routes), key=lambda each: float(lengths[each]))
    for arrow in long:
        routes[arrow] = sheet.link(arrow.source, arrow.target, shared[arrow])
    for arrow in long:
        label(arrow, None)
    return routes, labels


def _frame(ax: "Axes", low: Array, high: Array) -> float:
    """Make room for the key below, and give the inches on the page for each inch of the layout."""
    spare = max(0.0, 6.2 - (high - low)[0]) / 2
    low, high = low - [spare, 0.35], high + np.array([spare, 0])
    size = high - low
    canvas.resize(ax, *(size * min(1, 16 / size.max())))
    if ax.get_gid() == canvas.OWN:
        ax.set_position((0, 0, 1, 1))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    room = np.array(ax.get_position().size) * ax.figure.bbox.size / ax.figure.dpi
    ax.set_aspect("equal")
    return float((room / size).min())


def _highlight(is_new: bool, width: float) -> list[Any]:
    """A band behind what is new in a variant."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground=NEW, dashes={"dash_offset": 0, "dash_list": None})] if is_new else []


def _draw_box(ax: "Axes", box: Box, centre: Array, half: Array, scale: float) -> None:
    from matplotlib.patches import FancyBboxPatch

    face, edge = FILLS[box.seen]
    shape = "round,pad=0,rounding_size=0.08"
    (left, bottom), (width, height) = centre - half, 2 * half
    style: dict[str, Any] = {
        "fc": face,
        "ec": edge,
        "lw": 1.1 * scale,
        "path_effects": _highlight(box.is_new, 9 * scale),
    }
    ax.add_patch(FancyBboxPatch((left, bottom), width, height, boxstyle=shape, **style))


def _draw_arrow(ax: "Axes", arrow: Arrow, points: Array, scale: float) -> None:
    from matplotlib.patches import Polygon

    ink, dashes = LINES[arrow.kind]
    shaft = points[: max(1, np.flatnonzero(np.r_[True, np.linalg.norm(points - points[-1], axis=1) > 0.1])[-1])]
    back = shaft[-1] - points[-1]
    wing = 0.04 * back[::-1] * [-1, 1] / np.linalg.norm(back)
    ax.plot(*shaft.T, color=ink, ls=dashes, lw=1.1 * scale, path_effects=_highlight(arrow.is_new, 6 * scale))
    ax.add_patch(Polygon([points[-1], shaft[-1] + wing, shaft[-1] - wing], color=ink, linewidth=0.5 * scale))


def _draw_key(ax: "Axes", boxes: list[Box], arrows: list[Arrow], scale: float) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    names = {True: "can be seen", False: "never seen"}
    handles: list[Any] = [
        Patch(facecolor=face, edgecolor=edge, label=names[seen])
        for seen, (face, edge) in FILLS.items()
        if any(box.seen == seen for box in boxes)
    ]
    handles += [
        Line2D([], [], color=ink, linestyle=dashes, linewidth=1.1 * scale, label=kind)
        for kind, (ink, dashes) in LINES.items()
        if any(arrow.kind == kind for arrow in arrows)
    ]
    if any(each.is_new for each in (*boxes, *arrows)):  # type: ignore[attr-defined]
        handles.append(Line2D([], [], label="new", color=NEW, linewidth=6 * scale))
    ax.legend(handles=handles, loc="lower center", ncols=6, frameon=False, fontsize=SMALL * scale, columnspacing=1.4)
