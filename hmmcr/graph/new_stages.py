"""The stages that each derived quantity counts, and the warning for a variant's new stage that is left out.

A variant inherits groups, derived quantities and tables that were written before its new stage existed. A total that
misses the stage would be silently too small. The sign of such a slip is that a neighbour of the new stage, one that
leads to it or that it leads to, is included while the stage itself is not.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from hmmcr.graph.declaration import Arithmetic
from hmmcr.graph.expressions import Expression
from hmmcr.graph.graph import Graph
from hmmcr.graph.series_expressions import FUNCTIONS_OF_STAGES, by_age, derived_source, stages_apart
from hmmcr.support.errors import MOST_CHOICES_LISTED, listed, unknown, warn

# The tables that a stage can be left out of, and what it means for the stage.
CONSEQUENCES = {
    "emissions": "is never seen",
    "births": "has no young",
    "initial": "starts with no animals",
    "immigrants": "gets no immigrants",
}


class _Reading(NamedTuple):
    """A set of stages that an expression reads: their numbers, or as the origin or the goal of a move or a wait."""

    role: Literal["numbers", "origin", "goal"]
    stages: set[int]


def stages_counted(graph: Graph, name: str) -> set[int]:
    """The stages whose numbers a derived quantity or a penalty adds up, itself or through another."""
    counted: set[int] = set()
    for reading in _readings(graph, name):
        if reading.role == "numbers":
            counted |= reading.stages
    return counted


def _expressions_by_quantity(graph: Graph) -> dict[str, list[Arithmetic]]:
    """The expressions of each derived quantity and penalty that can read stages."""
    expressions = {}
    for name in graph.model.derived:
        if not by_age(graph, name):
            expressions[name] = [derived_source(graph, name)]
    for name, penalty in graph.model.penalties.items():
        expressions[name] = [penalty.on, penalty.mean, penalty.sd]
    return expressions


def _readings(graph: Graph, quantity: str) -> Iterator[_Reading]:
    """Each set of stages that a derived quantity or a penalty reads, itself or through another."""
    for source in _expressions_by_quantity(graph).get(quantity, []):
        expression = graph.written_out(source, quantity)
        yield from _readings_in(graph, expression, quantity, stages_apart(graph, expression))


def _readings_in(graph: Graph, part: Expression, quantity: str, apart: set[int]) -> Iterator[_Reading]:
    def counted(stages: Expression) -> set[int]:
        return set(graph.stages.counted_by(stages, place=quantity, owner=quantity, apart=apart))

    if part.is_call_of(*FUNCTIONS_OF_STAGES):
        origin, goal = map(counted, part.operands)
        yield _Reading("goal", goal)
        if part.value == "moving":
            yield _Reading("origin", origin)
    elif part.kind == "call":
        for operand in part.operands:
            yield from _readings_in(graph, operand, quantity, apart)
    elif part.value in graph.model.derived:
        yield from _readings(graph, part.value)
    elif part.kind == "index" and part.value in graph.stages.ladders:  # the index picks ages
        yield _Reading("numbers", counted(part))
    elif part.value in graph.stages.sets:  # any index picks years
        yield _Reading("numbers", counted(Expression("name", part.value)))


def check_new_stages(graph: Graph) -> None:
    """Refuse an unknown name in `not_in`, and warn of each new stage that is left out of something unannounced."""
    model = graph.model
    legal = [*model.groups, *model.derived, *model.penalties, *model.parameters, *CONSEQUENCES]
    for name, stage in model.stages.items():
        for owner in stage.not_in:
            if owner not in legal:
                raise unknown(graph.place("stages", name, "not_in"), "group, derived quantity or table", owner, legal)
        is_new = stage.written_with is not None
        if is_new:
            omissions = [owner for owner in _left_out_of(graph, name) if owner not in stage.not_in]
            if omissions:
                warn(_omission_warning(graph, name, omissions))


def _left_out_of(graph: Graph, name: str) -> list[str]:
    """The groups, quantities and tables that the neighbours of a stage, or of a ladder, are in and it is not."""
    stages = graph.stages
    declared = graph.model.stages[name]
    new = set(stages.sets[name])
    groups = {group: set(stages.counted([group], group)) for group in graph.model.groups}
    if declared.like is not None:
        # It follows its original into everything but a group that the variant wrote out without it.
        originals = {stages.origins[stage] for stage in new}
        return [group for group, members in groups.items() if _passes_over(members, new, originals)]

    neighbours, rivals = _neighbours_and_rivals(graph, new)
    owners = [group for group, members in groups.items() if _passes_over(members, new, neighbours)]
    for quantity in _expressions_by_quantity(graph):
        if _quantity_passes_over(graph, quantity, new, neighbours, rivals):
            owners.append(quantity)

    # What was written in knowledge of the stage leaves it out on purpose.
    owners = [owner for owner in owners if owner not in (declared.written_with or ())]
    tables = [table for table, members in _stages_in_tables(graph).items() if _passes_over(members, new, neighbours)]
    return owners + tables


def _neighbours_and_rivals(graph: Graph, new: set[int]) -> tuple[set[int], set[int]]:
    """The stages that lead to the new ones or follow them; and those that animals can go to in their place."""
    links = graph.links
    before = {stage for stage, target in links if target in new} - new
    after = {target for stage, target in links if stage in new} - new
    rivals = {target for stage, target in links if stage in before} - new
    return before | after, rivals


def _passes_over(members: set[int], new: set[int], nearby: set[int]) -> bool:
    """Whether a set has some of the nearby stages, but none of the new ones."""
    return not members.isdisjoint(nearby) and members.isdisjoint(new)


def _quantity_passes_over(graph: Graph, quantity: str, new: set[int], neighbours: set[int], rivals: set[int]) -> bool:
    """Whether a derived quantity or a penalty misses the new stages in a count, a move or a wait."""
    if _passes_over(stages_counted(graph, quantity), new, neighbours):
        return True

    # A move is missed only where the new stage borders on its origin; a wait, where it borders on its goal.
    readings = list(_readings(graph, quantity))
    origins = [reading.stages for reading in readings if reading.role == "origin"]
    if origins:
        return any(_passes_over(origin, new, neighbours) for origin in origins)
    goals = [reading.stages for reading in readings if reading.role == "goal"]
    return any(_passes_over(goal, new, neighbours | rivals) for goal in goals)


def _stages_in_tables(graph: Graph) -> dict[str, set[int]]:
    return {
        "emissions": graph.seen_stages,
        "births": {birth.stage for birth in graph.births if birth.stage is not None},
        "initial": set(graph.initial),
        "immigrants": set(graph.immigrants),
    }


def _omission_warning(graph: Graph, name: str, omissions: list[str]) -> str:
    """What a new stage is left out of, how to mend that, and how to say that it is meant."""
    stage = graph.model.stages[name]
    faults = []
    uncounted_in = [owner for owner in omissions if owner not in CONSEQUENCES]
    if uncounted_in:
        faults.append(f"is left out of {listed(uncounted_in, MOST_CHOICES_LISTED)}")
    for owner in omissions:
        if owner in CONSEQUENCES:
            faults.append(f"{CONSEQUENCES[owner]} ({owner})")

    if stage.like is None:
        unlike = "its neighbours"
        remedy = 'give it like = "STAGE", or add it to these'
    else:
        unlike = stage.like
        remedy = "add it to these"
    not_in = ", ".join(f'"{owner}"' for owner in (*stage.not_in, *omissions))
    return (
        f"{graph.model.name}: unlike {unlike}, the new stage {name} {'; '.join(faults)}. "
        f"If that is a mistake, {remedy}. If it is meant, give it not_in = [{not_in}]."
    )
