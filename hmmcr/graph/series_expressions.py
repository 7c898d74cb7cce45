"""The expressions of derived quantities and penalties, which read parameters and numbers as series over years."""

from hmmcr.graph.declaration import Arithmetic, Derived
from hmmcr.graph.expressions import FUNCTIONS, Expression, is_built_in
from hmmcr.graph.graph import Graph
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown

SUMMARIES = ("mean", "sd", "sum", "slope", "growth")
# The other functions, with the number of their arguments.
ARGUMENTS = dict.fromkeys(SUMMARIES, 1) | {"lag": 2, "moving": 2, "years_until": 2, "factor": 1}
CALENDAR = ("year", "first", "last")


def derived_source(graph: Graph, name: str) -> Arithmetic:
    derived = graph.model.derived[name]
    return derived.value if isinstance(derived, Derived) else derived


def by_age(graph: Graph, name: str) -> str | None:
    derived = graph.model.derived[name]
    return derived.by if isinstance(derived, Derived) else None


def coefficient_in(graph: Graph, name: str) -> tuple[str, str] | None:
    """The parameter and the term of a name such as `phi:mass`, which an expression holds in backticks."""
    parameter, _, term = name.partition(":")
    return (graph.tied_to(parameter), term) if term and parameter in graph.model.parameters else None


def stages_apart(graph: Graph, expression: Expression) -> set[int]:
    """Those that an expression names itself. In `rest + rest2`, the first does not also count the second."""
    return {stage for name in expression.names if name in graph.model.stages for stage in graph.stages.sets[name]}


def names_behind(graph: Graph, expression: Expression) -> set[str]:
    """Its names, and those of every derived quantity that it reads."""
    names = set(expression.names)
    for name in expression.names & graph.model.derived.keys():
        if not by_age(graph, name):
            names |= names_behind(graph, graph.written_out(derived_source(graph, name), name))
    return names


def never_negative(graph: Graph, name: str) -> bool:
    """Whether a derived quantity only adds, multiplies and divides things that cannot be negative."""

    def sure(part: Expression) -> bool:
        kind, value, operands = part
        if kind == "number":
            return bool(value >= 0)
        if kind == "call":
            keeps_sign = value in ("+", "*", "/", "mean", "sum") and all(map(sure, operands))
            return keeps_sign or value in ("exp", "moving", "years_until")
        if value in graph.model.parameters:
            return graph.model.parameters[value].kind != "real"
        return value in graph.stages.sets or (value in graph.model.derived and never_negative(graph, value))

    return sure(graph.written_out(derived_source(graph, name), graph.place("derived", name)))


def check_series(graph: Graph, source: Arithmetic, place: str, inside: tuple[str, ...] = ()) -> None:
    model, checked = graph.model, set()

    def check(part: Expression, inside: tuple[str, ...]) -> None:
        if part.kind == "call" and not is_built_in(part.value):
            if part.value not in ARGUMENTS:
                raise unknown(place, "function", part.value, [*FUNCTIONS, *ARGUMENTS])
            if len(part.operands) != ARGUMENTS[part.value]:
                raise HmmcrError(f"{place}: {part.value} takes {ARGUMENTS[part.value]} argument(s).")
            if part.value in ("moving", "years_until"):
                for operand in part.operands:
                    graph.stages.named_by(operand, place)
                return
            if part.value == "factor" and part.operands[0].value not in model.parameters:
                raise unknown(place, "parameter", part.operands[0].value, model.parameters)
        if part.kind == "call":
            for operand in part.operands:
                check(operand, inside)
        elif part.value in model.derived and not by_age(graph, part.value):
            if part.value in inside:
                raise HmmcrError(f"{place}: circular: {' > '.join([*inside, part.value])}.")
            limits.check(place, "nested derived quantities", len(inside), limits.EXPRESSION_DEPTH // 2)
            if part.value not in checked:
                check(graph.written_out(derived_source(graph, part.value), place), (*inside, part.value))
                checked.add(part.value)
        elif part.kind == "name" and coefficient_in(graph, part.value):
            if inside:
                raise HmmcrError(f"{place}: a coefficient can take a prior, but a derived quantity cannot read it.")
        elif part.kind != "number" and part.value not in (*model.parameters, *graph.stages.sets, *CALENDAR):
            stages = [name for name in graph.stages.sets if "[" not in name]
            raise unknown(place, "name", part.value, [*model.parameters, *stages, *model.derived])

    check(graph.written_out(source, place), inside)
