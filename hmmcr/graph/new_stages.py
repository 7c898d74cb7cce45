"""Where each stage is seen, counted and started; and what a variant's new stage has been left out of."""

from hmmcr.graph.declaration import Arithmetic
from hmmcr.graph.expressions import Expression
from hmmcr.graph.graph import Graph
from hmmcr.graph.series_expressions import by_age, derived_source, stages_apart
from hmmcr.support.errors import listed, unknown, warn

TABLES = ("emissions", "births", "initial", "immigrants")
CONSEQUENCES = {
    "emissions": "is never seen",
    "births": "has no young",
    "initial": "starts with no animals",
    "immigrants": "gets no immigrants",
}


def stages_in_tables(graph: Graph) -> dict[str, set[int]]:
    return {
        "emissions": {stage for stage, row in graph.emissions.items() if row.closed or row.branches},
        "births": {site.stage for site in graph.births if site.stage is not None},
        "initial": set(graph.initial),
        "immigrants": set(graph.immigrants),
    }


def _readers(graph: Graph) -> dict[str, list[Arithmetic]]:
    """The expressions of each derived quantity and penalty."""
    model = graph.model
    derived = {name: [derived_source(graph, name)] for name in model.derived if not by_age(graph, name)}
    return derived | {name: [each.on, each.mean, each.sd] for name, each in model.penalties.items()}


def stages_counted(graph: Graph, name: str) -> set[int]:
    """Those whose numbers a derived quantity or a penalty adds up, itself or through another."""
    return set().union(*(stages for kind, stages in _parts(graph, name) if kind == "numbers"))


def _parts(graph: Graph, name: str) -> list[tuple[str, set[int]]]:
    """Each set of stages that is read: as `numbers`, as the `origin` of a move, or as a `goal`."""
    found: list[tuple[str, set[int]]] = []

    def visit(part: Expression, apart: set[int]) -> None:
        def counted(stages: Expression) -> set[int]:
            return set(graph.stages.counted_by(stages, name, name, apart))

        if part.kind == "call" and part.value in ("moving", "years_until"):
            origin, goal = map(counted, part.operands)
            found.append(("goal", goal))
            if part.value == "moving":
                found.append(("origin", origin))
        elif part.kind == "call":
            for operand in part.operands:
                visit(operand, apart)
        elif part.value in graph.model.derived:
            found.extend(_parts(graph, part.value))
        elif part.value in graph.stages.sets:
            is_a_rung = part.kind == "index" and part.value in graph.stages.ladders
            found.append(("numbers", counted(part if is_a_rung else Expression("name", part.value))))

    for source in _readers(graph).get(name, ()):
        expression = graph.written_out(source, name)
        visit(expression, stages_apart(graph, expression))
    return found


def left_out_of(graph: Graph, name: str) -> list[str]:
    """What the neighbours of a stage, or of a ladder, are in and it is not."""
    stages = graph.stages
    own, declared = set(stages.sets[name]), graph.model.stages[name]
    moves = {(stage, target) for stage, row in graph.transitions.items() for target in row.targets}
    moves |= {(site.stage, site.to) for site in graph.births}  # type: ignore[misc]
    before = {stage for stage, target in moves if target in own} - own
    after = {target for stage, target in moves if stage in own} - own
    alternatives = {target for stage, target in moves if stage in before} - own

    def misses(members: set[int], near: set[int] = before | after) -> bool:
        return bool(near & members) and not own & members

    groups = {group: set(stages.counted([group], group)) for group in graph.model.groups}
    if declared.like is not None:
        # It follows its original into everything but a group that the variant wrote out without it.
        originals = {stages.origins[stage] for stage in own}
        return [group for group, members in groups.items() if misses(members, originals)]

    found = [group for group, members in groups.items() if misses(members)]
    for reader in _readers(graph):
        parts = _parts(graph, reader)
        is_uncounted = misses(stages_counted(graph, reader))
        is_bypassed = any(kind == "goal" and misses(members, before | after | alternatives) for kind, members in parts)
        origins = [members for kind, members in parts if kind == "origin"]
        # A move is missed only where the new stage borders on its origin; a wait, where it borders on its goal.
        if is_uncounted or any(map(misses, origins)) or (is_bypassed and not origins):
            found.append(reader)
    found = [each for each in found if each not in (declared.written_with or ())]
    return found + [table for table, members in stages_in_tables(graph).items() if misses(members)]


def check_new_stages(graph: Graph) -> None:
    model = graph.model
    for name, stage in model.stages.items():
        legal = [*model.groups, *model.derived, *model.penalties, *model.parameters, *TABLES]
        for owner in (owner for owner in stage.not_in if owner not in legal):
            raise unknown(graph.place("stages", name, "not_in"), "group, derived quantity or table", owner, legal)
        if stage.written_with is None:
            continue
        missed = [each for each in left_out_of(graph, name) if each not in stage.not_in]
        if not missed:
            continue

        uncounted = [each for each in missed if each not in TABLES]
        faults = [f"is left out of {listed(uncounted, 30)}"] if uncounted else []
        faults += [f"{CONSEQUENCES[table]} ({table})" for table in missed if table in TABLES]
        unlike = "its neighbours" if stage.like is None else stage.like
        remedy = 'give it like = "STAGE", or add it to these' if stage.like is None else "add it to these"
        meant = ", ".join(f'"{each}"' for each in (*stage.not_in, *missed))
        warn(
            f"{model.name}: unlike {unlike}, the new stage {name} {'; '.join(faults)}. If that is a mistake, {remedy}. "
            f"If it is meant, give it not_in = [{meant}]."
        )
