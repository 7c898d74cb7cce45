"""An expression at its place in the graph: written out in full, and checked for the names that it can use there."""

from typing import NamedTuple

from hmmcr.graph.declaration import Arithmetic, Model
from hmmcr.graph.expressions import FUNCTIONS, Expression, is_built_in, number, parse
from hmmcr.graph.stages import Stages
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown

STABLE = "stable"  # a stage's or a group's share of the stable distribution
PREVIOUS = "previous"  # the number in a stage or group in the year that a step starts from
CALENDAR = ("year", "first", "last")  # the year at hand, and the catalogue's first and last

# The stage that a parameter is read for, and the stage moved to. Either may be absent.
Context = tuple[int | None, int | None]


class Site(NamedTuple):
    """An expression with `let`, ties and `age` written out, and where it stands."""

    expression: Expression
    place: str
    """The model's name and the keys that lead to it, as messages give them."""
    stage: int | None = None
    to: int | None = None
    """The stage that a move leads to, or that the young are born into."""


def place_in(model: Model, *keys: str) -> str:
    """How a message names an entry of a model, as in `cjs: stages.alive.survival`."""
    return f"{model.name}: {'.'.join(keys)}"


def end_of_ties(model: Model, name: str) -> str:
    """The parameter that `same_as` finally leads to. Any other name stands for itself."""
    parameters = model.parameters
    chain = [name]
    while name in parameters:
        other = parameters[name].same_as
        if not other:
            break
        place = place_in(model, "parameters", name, "same_as")
        if other not in parameters:
            raise unknown(place, "parameter", other, parameters)
        if other in chain:
            raise HmmcrError(f"{place}: circular: {' > '.join([*chain, other])}.")
        if parameters[other].kind != parameters[name].kind:
            raise HmmcrError(f"{place}: {name} and {other} are of different kinds.")
        chain.append(other)
        name = other
    return name


def write_out(model: Model, source: Arithmetic, place: str, age: int | None) -> Expression:
    """An expression with every `let`, tie and `age` replaced by what it stands for."""
    # Each `let` that uses another twice doubles the length, so a short text can stand for a vast expression.
    parts_written = 0

    def written(part: Expression, open_lets: tuple[str, ...], depth: int) -> Expression:
        nonlocal parts_written
        parts_written += 1
        if depth > limits.EXPRESSION_DEPTH or parts_written > limits.EXPRESSION_LENGTH:
            raise HmmcrError(f"{place}: written out, the expression is past the limit on depth or length.")

        if part.kind == "name" and part.value == "age" and age is not None:
            return number(age)
        if part.kind == "name" and part.value in model.let:
            let_place = place_in(model, "let", part.value)
            if part.value in open_lets:
                raise HmmcrError(f"{let_place}: circular: {' > '.join(open_lets)}.")
            meaning = parse(model.let[part.value], let_place)
            return written(meaning, (*open_lets, part.value), depth + 1)

        value = end_of_ties(model, part.value) if part.is_named else part.value
        operands = tuple(written(operand, open_lets, depth + 1) for operand in part.operands)
        return Expression(part.kind, value, operands)

    return written(parse(source, place), open_lets=(), depth=0)


def context_of(part: Expression, site: Site, stages: Stages) -> Context:
    """`p` is read for the site's own stage and destination; `p[other]` for that stage."""
    if part.kind == "name":
        return site.stage, site.to
    chosen = stages.named_by(part.operands[0], site.place, site.stage)
    if len(chosen) != 1 or len(part.operands) != 1:
        raise HmmcrError(f"{site.place}: {part.value}[...] takes one stage here.")
    return chosen[0], None


def check_names(model: Model, stages: Stages, site: Site, extra: tuple[str, ...]) -> None:
    """Refuse any name but parameters, years, built-in functions, and the `extra` ones that this site can use."""
    _NameCheck(model, stages, site).check(site.expression, extra)


class _NameCheck(NamedTuple):
    """A walk through one site's expression."""

    model: Model
    stages: Stages
    site: Site

    def check(self, part: Expression, extra: tuple[str, ...]) -> None:
        if part.kind == "call":
            self._check_call(part, extra)
        elif part.kind != "number":
            self._check_name(part, extra)

    def _check_call(self, call: Expression, extra: tuple[str, ...]) -> None:
        if call.value == STABLE and STABLE in extra and len(call.operands) == 1:
            self.stages.named_by(call.operands[0], self.site.place)  # it refuses what is no stage
        elif call.value == PREVIOUS:
            self._check_previous(call, extra)
        elif is_built_in(call.value):
            for operand in call.operands:
                self.check(operand, extra)
        else:
            raise unknown(self.site.place, "function", call.value, FUNCTIONS)

    def _check_previous(self, call: Expression, extra: tuple[str, ...]) -> None:
        place = self.site.place
        if PREVIOUS not in extra:
            raise HmmcrError(f"{place}: only survival, transitions, births and immigrants can read numbers.")
        if len(call.operands) not in (1, 2):
            raise HmmcrError(f"{place}: write {PREVIOUS}(STAGES), or {PREVIOUS}(STAGES, NUMBER AT THE START).")
        self.stages.named_by(call.operands[0], place)
        if len(call.operands) == 2:
            number_at_start = call.operands[1]
            self.check(number_at_start, extra=())

    def _check_name(self, part: Expression, extra: tuple[str, ...]) -> None:
        place = self.site.place
        if part.value in self.model.parameters:
            context_of(part, self.site, self.stages)  # it refuses an index that is not one stage
        elif part.kind == "name" and part.value == "age":
            raise HmmcrError(f"{place}: `age` needs a stage that declares `age` or `ages`.")
        elif part.kind == "index" or (part.kind == "name" and part.value not in (*CALENDAR, *extra)):
            error = unknown(place, "name", part.value, [*self.model.parameters, *self.model.let, *extra])
            raise HmmcrError(f'{error} A column of the yearly table is declared as a parameter with kind = "data".')
