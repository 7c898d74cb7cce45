"""The expressions of derived quantities and penalties, which read parameters and numbers as series over years."""

from hmmcr.graph.declaration import Arithmetic, Derived
from hmmcr.graph.declared_parts import DATA
from hmmcr.graph.expressions import FUNCTIONS, Expression, is_built_in
from hmmcr.graph.graph import Graph
from hmmcr.graph.sites import CALENDAR
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown

SUMMARIES = ("mean", "sd", "sum", "slope", "growth")  # each makes one number of a series
FUNCTIONS_OF_STAGES = ("moving", "years_until")  # their arguments are sets of stages, and not series
# Every function that a series has beyond those of any expression, with the number of its arguments.
ARGUMENT_COUNTS = dict.fromkeys(SUMMARIES, 1) | {"lag": 2, "moving": 2, "years_until": 2, "factor": 1}


def derived_source(graph: Graph, name: str) -> Arithmetic:
    """A derived quantity's expression as it is declared, whether bare or in a table."""
    derived = graph.model.derived[name]
    return derived.value if isinstance(derived, Derived) else derived


def by_age(graph: Graph, name: str) -> str | None:
    """The ladder at each age of which a derived quantity has a value, if there is one."""
    derived = graph.model.derived[name]
    return derived.by if isinstance(derived, Derived) else None


def coefficient_in(graph: Graph, name: str) -> tuple[str, str] | None:
    """The parameter and the term of a name such as `phi:mass`, which an expression holds in backticks."""
    parameter, _, term = name.partition(":")
    if term and parameter in graph.model.parameters:
        return graph.tied_to(parameter), term
    return None


def stages_apart(graph: Graph, expression: Expression) -> set[int]:
    """The stages that an expression names itself. In `rest + rest2`, the first does not also count its copy."""
    stages: set[int] = set()
    for name in expression.names:
        if name in graph.model.stages:
            stages.update(graph.stages.sets[name])
    return stages


def names_behind(graph: Graph, expression: Expression) -> set[str]:
    """An expression's names, and those of every derived quantity that it reads."""
    names = set(expression.names)
    for name in expression.names:
        if name in graph.model.derived and not by_age(graph, name):
            definition = graph.written_out(derived_source(graph, name), name)
            names |= names_behind(graph, definition)
    return names


def never_negative(graph: Graph, name: str) -> bool:
    """Whether a derived quantity only adds, multiplies and divides things that cannot be negative."""
    definition = graph.written_out(derived_source(graph, name), graph.place("derived", name))
    return _cannot_be_negative(graph, definition)


def _cannot_be_negative(graph: Graph, part: Expression) -> bool:
    if part.kind == "number":
        return bool(part.value >= 0)
    if part.is_call_of("+", "*", "/", "mean", "sum"):
        return all(_cannot_be_negative(graph, operand) for operand in part.operands)
    if part.kind == "call":
        return part.value in ("exp", *FUNCTIONS_OF_STAGES)
    if part.value in graph.model.parameters:
        return graph.model.parameters[part.value].kind not in ("real", DATA)
    if part.value in graph.stages.sets:
        return True
    return part.value in graph.model.derived and never_negative(graph, part.value)


def check_series(graph: Graph, source: Arithmetic, place: str, inside: tuple[str, ...] = ()) -> None:
    """Refuse unknown names, wrong calls and circles. `inside` names the derived quantity that this defines, if any."""
    _SeriesCheck(graph, place).check(graph.written_out(source, place), inside)


# Each level of derived quantities brings the depth of its own expression, so fewer are allowed than levels within one.
MOST_NESTED_QUANTITIES = limits.EXPRESSION_DEPTH // 2


class _SeriesCheck:
    """A walk through an expression and the derived quantities that it reads. `inside` has those that are open."""

    def __init__(self, graph: Graph, place: str) -> None:
        self.graph = graph
        self.place = place
        self.checked: set[str] = set()  # so that a quantity that is read many times is walked once

    def check(self, part: Expression, inside: tuple[str, ...]) -> None:
        graph = self.graph
        if part.kind == "number":
            return
        if part.kind == "call":
            self._check_call(part, inside)
        elif part.value in graph.model.derived and not by_age(graph, part.value):
            self._check_derived(part.value, inside)
        elif part.kind == "name" and coefficient_in(graph, part.value):
            if inside:
                raise HmmcrError(
                    f"{self.place}: a coefficient can take a prior, but a derived quantity cannot read it."
                )
        elif part.value not in (*graph.model.parameters, *graph.stages.sets, *CALENDAR):
            legal = [*graph.model.parameters, *graph.stages.plain_names, *graph.model.derived]
            raise unknown(self.place, "name", part.value, legal)

    def _check_call(self, call: Expression, inside: tuple[str, ...]) -> None:
        if not is_built_in(call.value):
            self._check_series_function(call)
        for operand in call.operands:
            if call.value in FUNCTIONS_OF_STAGES:
                self.graph.stages.named_by(operand, self.place)  # it refuses what is no stage
            else:
                self.check(operand, inside)

    def _check_series_function(self, call: Expression) -> None:
        function = call.value
        parameters = self.graph.model.parameters
        if function not in ARGUMENT_COUNTS:
            raise unknown(self.place, "function", function, [*FUNCTIONS, *ARGUMENT_COUNTS])
        if len(call.operands) != ARGUMENT_COUNTS[function]:
            raise HmmcrError(f"{self.place}: {function} takes {ARGUMENT_COUNTS[function]} argument(s).")
        if function == "factor" and call.operands[0].value not in parameters:
            raise unknown(self.place, "parameter", call.operands[0].value, parameters)

    def _check_derived(self, name: str, inside: tuple[str, ...]) -> None:
        if name in inside:
            raise HmmcrError(f"{self.place}: circular: {' > '.join([*inside, name])}.")
        limits.check(self.place, "nested derived quantities", len(inside), MOST_NESTED_QUANTITIES)
        if name not in self.checked:
            definition = self.graph.written_out(derived_source(self.graph, name), self.place)
            self.check(definition, (*inside, name))
            self.checked.add(name)
