"""What a life cycle shows: a box for each declared stage, and a labelled arrow for each move, birth and entry.

A ladder of ages is one box, and ageing within it has no arrow.
"""

import textwrap
from collections import defaultdict
from typing import Any, NamedTuple

from hmmcr.graph.declaration import Arithmetic
from hmmcr.graph.expressions import parse
from hmmcr.graph.graph import REMAINDER, Graph

# The kinds of arrow, as the diagram's key names them.
MOVE = "move, given survival"
BIRTH = "birth"
ENTRY = "entry"

_LABEL_CHARACTERS = 24  # the longest line that fits between two boxes


class Box(NamedTuple):
    """A stage, with a line of notes for each of its ages, survival and sighting."""

    title: str
    notes: list[str]
    seen: bool
    is_new: bool = False


class Arrow(NamedTuple):
    """From one box to another, by their numbers. An entry has its own box as its source."""

    source: int
    target: int
    kind: str
    label: str
    is_new: bool = False


def boxes_of(graph: Graph) -> list[Box]:
    """A box for each stage, in the order of their declaration."""
    boxes = []
    for name, stage in dict(graph.stages.declared).items():
        members = graph.stages.sets[name]
        sighting = stage.sighting
        if sighting is None:
            sighting = _sum_of_emissions(graph, members)
        notes = []
        if stage.like:
            notes.append(f"like {stage.like}")
        if stage.ages:
            notes.append(_ages_in_words([graph.stages.ages[member] for member in members]))
        chances = {"survival": stage.survival, "seen": sighting, "keeps mark": stage.keeps_mark, "found": stage.found}
        for words, chance in chances.items():
            if chance is not None:
                notes.append(f"{words}: {_shortened(graph, chance)}")
        other_ages = [graph.stages.ages[member] for member in members if graph.stages.declared[member][1] != stage]
        if other_ages:
            notes.append(f"not so at {_ages_in_words(other_ages)}")
        boxes.append(Box(name, notes, seen=sighting is not None))
    return boxes


def _sum_of_emissions(graph: Graph, stages: tuple[int, ...]) -> str | None:
    """The chance of any sighting, as the sum of the stages' distinct emissions; None if they have none."""
    emission_keys = graph.keys_of("emissions")
    chances: set[str] = set()
    for stage in stages:
        key = emission_keys.get(stage)
        if key:
            chances.update(str(chance) for chance in graph.model.emissions[key].values())
    if not chances:
        return None
    return " + ".join(sorted(chances))


def arrows_of(graph: Graph) -> list[Arrow]:
    """The moves, then the births, then the entries."""
    box_names = list(graph.stages.entries)
    box_of = [box_names.index(name) for name, _ in graph.stages.declared]  # by stage
    arrows = _arrows_in(graph, box_of, "transitions", MOVE) + _arrows_in(graph, box_of, "births", BIRTH)
    if graph.transitions and not graph.model.transitions:
        # A model of one stage need not declare that its animals stay in it.
        arrows.append(Arrow(source=0, target=0, kind=MOVE, label="1"))

    entry_labels = {}
    for stage, key in graph.keys_of("immigrants").items():
        entry_labels[box_of[stage]] = _wrapped(_shortened(graph, graph.model.immigrants[key]))
    return arrows + [Arrow(box, box, ENTRY, label) for box, label in entry_labels.items()]


def _arrows_in(graph: Graph, box_of: list[int], table: str, kind: str) -> list[Arrow]:
    """The arrows of one of the model's tables. Where the ages of a ladder differ, each label says whose it is."""
    # For each pair of boxes, the stages that have each label.
    links: dict[tuple[int, int], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for stage, key in graph.keys_of(table).items():
        for target, label in _branch_labels(graph, table, stage, key).items():
            is_ageing = kind == MOVE and box_of[target] == box_of[stage] and target != stage
            if not is_ageing:
                links[box_of[stage], box_of[target]][label].append(stage)

    arrows = []
    for (source_box, target_box), stages_by_label in links.items():
        lines = []
        for label, stages in stages_by_label.items():
            if len(stages) < box_of.count(source_box):
                ages = [graph.stages.ages[stage] for stage in stages]
                label += f" ({_ages_in_words(ages)})"
            lines.append(_wrapped(label))
        arrows.append(Arrow(source_box, target_box, kind, "\n".join(lines)))
    return arrows


def _branch_labels(graph: Graph, table: str, stage: int, key: str) -> dict[int, str]:
    """The label of each stage that a row of a table leads to."""
    branches = getattr(graph.model, table)[key]
    explicit = {target: _shortened(graph, chance) for target, chance in branches.items() if chance != REMAINDER}
    remainder = _remainder_label(list(explicit.values()))
    labels = {}
    for target in branches:
        target_stage, *_ = graph.stages.select(target, table, stage)
        labels[target_stage] = explicit.get(target, remainder)
    return labels


def _remainder_label(others: list[str]) -> str:
    """One less the other branches, where that is short and plain; otherwise the word itself."""
    written_out = " \N{MINUS SIGN} ".join(["1", *others])
    are_single_terms = all(text.isidentifier() or text.replace(".", "").isdigit() for text in others)
    are_distinct = len(set(others)) == len(others)
    if are_single_terms and are_distinct and len(written_out) <= _LABEL_CHARACTERS:
        return written_out
    return REMAINDER


def _shortened(graph: Graph, expression: Arithmetic) -> str:
    """An expression as declared or, if that is long, as a function of its names: `f(a, b)`."""
    text = expression if isinstance(expression, str) else f"{expression:g}"
    if len(text) > _LABEL_CHARACTERS:
        parts = parse(text, graph.model.name).walk()
        names = dict.fromkeys(part.value for part in parts if part.kind in ("name", "index"))
        arguments = [name for name in names if name not in graph.stages.sets]
        text = f"f({', '.join(arguments)})"
    return text.replace(" - ", " \N{MINUS SIGN} ").replace(" * ", " \N{MULTIPLICATION SIGN} ")


def _ages_in_words(ages: list[Any]) -> str:
    """One age, a run of ages, or a list of them."""
    if len(ages) == 1:
        return f"age {ages[0]}"
    if ages == list(range(ages[0], ages[-1] + 1)):
        return f"ages {ages[0]}\N{EN DASH}{ages[-1]}"
    return f"ages {', '.join(map(str, ages))}"


_LONGEST_WITH_AGES = 20  # a longer label nearly fills its line, so its ages go on the next


def _wrapped(label: str) -> str:
    if len(label) > _LONGEST_WITH_AGES:
        label = label.replace(" (age", "\n(age")
    lines = [textwrap.fill(line, _LABEL_CHARACTERS, break_long_words=False) for line in label.split("\n")]
    return "\n".join(lines)


def with_new_marked(graph: Graph, parent: Graph | None) -> tuple[list[Box], list[Arrow]]:
    """The boxes and arrows, marked where the parent lacks them.

    With no parent at hand, what is new is the stages that a variant added, and their arrows.
    """
    arrows = arrows_of(graph)
    names = list(graph.stages.entries)
    if parent is None:
        old_names = [name for name in names if graph.model.stages[name].written_with is None]
        old_links = set()
        for arrow in arrows:
            if names[arrow.source] in old_names and names[arrow.target] in old_names:
                old_links.add(_link(arrow, names))
    else:
        old_names = list(parent.stages.entries)
        old_links = {_link(arrow, old_names) for arrow in arrows_of(parent)}
    marked_boxes = [box._replace(is_new=box.title not in old_names) for box in boxes_of(graph)]
    marked_arrows = [arrow._replace(is_new=_link(arrow, names) not in old_links) for arrow in arrows]
    return marked_boxes, marked_arrows


def _link(arrow: Arrow, box_names: list[str]) -> tuple[str, str, str]:
    """An arrow by the names of its boxes, which unlike their numbers are the same in a variant and its parent."""
    return box_names[arrow.source], box_names[arrow.target], arrow.kind
