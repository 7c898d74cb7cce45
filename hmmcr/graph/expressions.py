"""Arithmetic in model files. It is parsed against a whitelist and walked here; Python never runs it.

Python's parser gives the grammar, but sees no name that the user wrote. Each is first swapped for a stand-in, so that
`lambda` or `class` can be a parameter. Of the tree that comes back, only the forms in `_convert` are accepted.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError


class Expression(NamedTuple):
    """A tree of arithmetic, in which each part is of one of five kinds.

    ======  ======================  ======================  ===================
    kind    example                 value                   operands
    ======  ======================  ======================  ===================
    number  0.5                     the number
    name    phi                     the name
    call    log(x), a + b           function or operator    its arguments
    index   p[1990], p[1990:1995]   the name                one index, or two
    label   A,B within psi[A,B]     the text as typed
    ======  ======================  ======================  ===================
    """

    kind: str
    value: Any
    operands: tuple["Expression", ...] = ()

    def walk(self) -> Iterator["Expression"]:
        """The expression itself and every part within it, outermost first."""
        yield self
        for operand in self.operands:
            yield from operand.walk()

    @property
    def is_named(self) -> bool:
        """Whether this part is a name, with or without an index."""
        return self.kind in ("name", "index")

    @property
    def names(self) -> set[str]:
        """The names anywhere within it, apart from those of functions."""
        return {part.value for part in self.walk() if part.is_named}

    def is_call_of(self, *functions: str) -> bool:
        """Whether this part calls one of these functions or operators."""
        return self.kind == "call" and self.value in functions


def number(value: float) -> Expression:
    """A constant."""
    return Expression("number", float(value))


ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negate": operator.neg,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "logit": lambda x: np.log(x / (1 - x)),
    "min": np.minimum,
    "max": np.maximum,
}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def is_built_in(function: str) -> bool:
    """Whether `evaluate` knows this function or operator. Any other call is left to its caller."""
    return function in ARITHMETIC or function in FUNCTIONS or function in COMPARISONS


# From text to a tree.

# A word that starts with no digit and may hold dots, as in R; or anything in backticks.
NAME = r"[^\W\d](?:\w|\.(?=\w))*|`[^`]+`"
# What is inside square brackets, if a comma or a lone equals sign shows that it is not arithmetic.
_LABEL = r"(?<=\[)[^\[\]()]*(?:,|(?<![<>=!])=(?!=))[^\[\]]*(?=\])"
# Numbers are matched too, so that the `e5` of `1e5` is not taken for a name.
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_WORD = re.compile(rf"(?P<label>{_LABEL})|{_NUMBER}|(?P<name>{NAME})")
_FORBIDDEN_CHARACTER = re.compile(r"[^\w\s.,:()\[\]<>=!*/+-]")

_SYMBOLS: dict[type[ast.AST], str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}

MOST_CHARACTERS_QUOTED = 200  # of a text that cannot be read: enough to know it by, without burying the message


def parse(source: str | float, place: str) -> Expression:
    """The tree of a text or a number, or an error that starts with `place`."""
    if not isinstance(source, str):
        return number(source)
    limits.check(place, "characters in one expression", len(source), limits.EXPRESSION_LENGTH)
    try:
        return _parse(source)
    except HmmcrError as error:
        raise HmmcrError(f"{place}: cannot read '{source[:MOST_CHARACTERS_QUOTED]}': {error}") from None


@lru_cache(maxsize=4096)  # one text is read for each stage of a ladder, and again whenever its model is resolved
def _parse(source: str) -> Expression:
    safe_text, meanings = _with_stand_ins(source)
    forbidden = _FORBIDDEN_CHARACTER.search(safe_text)
    if forbidden:
        raise HmmcrError(f"the character {forbidden[0]!r} is not allowed.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(safe_text, mode="eval")
        return _convert(tree.body, meanings, depth=0)
    except (RecursionError, MemoryError):
        raise HmmcrError(f"it is nested past the limit of {limits.EXPRESSION_DEPTH}.") from None
    except (SyntaxError, OverflowError):
        raise HmmcrError("it is not well-formed arithmetic.") from None


def _with_stand_ins(source: str) -> tuple[str, dict[str, Expression]]:
    """The text on one line with a stand-in for each name and label, and what each stand-in means."""
    meanings: dict[str, Expression] = {}

    def swap(word: re.Match[str]) -> str:
        stand_in = f"n{len(meanings)}"
        if word["label"] is not None:
            meanings[stand_in] = Expression("label", word["label"])
        elif word["name"] is not None:
            meanings[stand_in] = Expression("name", word["name"].strip("`"))
        else:
            return f" {word[0]} "
        return f" {stand_in} "

    swapped = _WORD.sub(swap, source).replace("^", "**")
    return " ".join(swapped.split()), meanings


def _convert(node: ast.AST, meanings: dict[str, Expression], depth: int) -> Expression:
    """The whitelist: each form of Python's tree that is allowed, as an `Expression`."""
    if depth > limits.EXPRESSION_DEPTH:
        raise RecursionError

    def converted(*operands: ast.AST) -> tuple[Expression, ...]:
        return tuple(_convert(operand, meanings, depth + 1) for operand in operands)

    match node:
        case ast.Constant(value=int() | float() as value):
            return number(value)
        case ast.Name(id=stand_in):
            return meanings[stand_in]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return Expression("call", "negate", converted(operand))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _convert(operand, meanings, depth + 1)
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _SYMBOLS:
            return Expression("call", _SYMBOLS[type(op)], converted(left, right))
        case ast.Call(func=ast.Name(id=stand_in), args=arguments, keywords=[]):
            function = meanings[stand_in].value
            _check_call(function, len(arguments))
            return Expression("call", function, converted(*arguments))
        case ast.Subscript(value=ast.Name(id=stand_in), slice=index):
            return Expression("index", meanings[stand_in].value, converted(*_ends_of(index)))
    raise HmmcrError("only numbers, names, + - * / **, comparisons, name[index] and known functions are allowed.")


def _ends_of(index: ast.AST) -> list[ast.AST]:
    """Both ends of `from:to`, or else the index itself."""
    if isinstance(index, ast.Slice) and index.lower and index.upper and index.step is None:
        return [index.lower, index.upper]
    return [index]


def _check_call(function: str, argument_count: int) -> None:
    """Refuse a wrong call of a built-in function. Which other functions exist depends on the place."""
    if function in ARITHMETIC or function in COMPARISONS:
        raise HmmcrError(f"there is no function '{function}'.")
    if function in ("min", "max"):
        if argument_count != 2:
            raise HmmcrError(f"{function} takes 2 arguments.")
    elif function in FUNCTIONS and argument_count != 1:
        raise HmmcrError(f"{function} takes 1 argument.")


# From a tree to a value.


def evaluate(expression: Expression, leaf: Callable[[Expression], Any], place: str) -> Any:
    """The value of an expression. `leaf` gives that of each name, index and call that is not built in.

    A value is an array, or a term whose arithmetic is recorded on a tape, which is known by its method `apply`.
    """
    if expression.kind == "number":
        return np.float64(expression.value)
    if expression.kind != "call" or not is_built_in(expression.value):
        return leaf(expression)
    arguments = [evaluate(operand, leaf, place) for operand in expression.operands]
    with np.errstate(all="ignore"):
        return _apply(expression.value, arguments, place)


def _apply(function: str, arguments: list[Any], place: str) -> Any:
    if function in ARITHMETIC:
        return ARITHMETIC[function](*arguments)

    terms = [argument for argument in arguments if hasattr(argument, "apply")]
    if function in FUNCTIONS:
        if terms:
            return terms[0].apply(function, *arguments)
        return FUNCTIONS[function](*arguments)

    if terms:  # a step in a parameter would have no gradient
        raise HmmcrError(f"{place}: '{function}' can compare years and ages, but not parameters.")
    left, right = arguments
    zero_unless_missing = 0.0 * left * right
    return COMPARISONS[function](left, right) + zero_unless_missing


def whole_number(expression: Expression, known: dict[str, float], place: str) -> int:
    """The value of an index such as `age + 1` or `last - 10`, which can use the `known` names."""

    def leaf(part: Expression) -> np.float64:
        if part.kind != "name" or part.value not in known:
            names = " or ".join(known) if known else "no names"
            raise HmmcrError(f"{place}: an index can use numbers and {names}.")
        return np.float64(known[part.value])

    value = float(evaluate(expression, leaf, place))
    if not value.is_integer():
        raise HmmcrError(f"{place}: the index {value} is not a whole number.")
    return int(value)


def constant(source: str | float, place: str) -> float:
    """The value of a number, or of arithmetic on numbers alone."""

    def leaf(part: Expression) -> np.float64:
        raise HmmcrError(f"{place}: give a number, not '{part.value}'.")

    return float(evaluate(parse(source, place), leaf, place))
