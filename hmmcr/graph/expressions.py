"""Arithmetic in model files. It is parsed against a whitelist and walked here; Python never runs it."""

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
    """A number, a name, a call of a function or operator, or `index`: name[one] or name[from:to].

    An index that is not arithmetic, as in psi[A,B] or phi[sex=F], is a `label` that holds its text.
    """

    kind: str
    value: Any
    operands: tuple["Expression", ...] = ()

    def walk(self) -> Iterator["Expression"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    @property
    def names(self) -> set[str]:
        return {part.value for part in self.walk() if part.kind in ("name", "index")}


def number(value: float) -> Expression:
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
_SYMBOLS = dict(
    zip(
        (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
        ("+", "-", "*", "/", "**", *COMPARISONS),
        strict=True,
    )
)
NAME = r"[^\W\d](?:\w|\.(?=\w))*|`[^`]+`"
_LABEL = r"(?<=\[)[^\[\]()]*(?:,|(?<![<>=!])=(?!=))[^\[\]]*(?=\])"
_WORD = re.compile(rf"({_LABEL})|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|({NAME})")


def parse(source: str | float, place: str) -> Expression:
    if not isinstance(source, str):
        return number(source)
    limits.check(place, "characters in one expression", len(source), limits.EXPRESSION_LENGTH)
    try:
        return _parse(source)
    except HmmcrError as error:
        raise HmmcrError(f"{place}: cannot read '{source[:200]}': {error}") from None


@lru_cache(maxsize=4096)
def _parse(source: str) -> Expression:
    # Names are swapped for safe ones, so that `lambda` or `class` can be a parameter.
    names: list[str] = []

    def swap(word: re.Match[str]) -> str:
        label, name = word.groups()
        if label is None and name is None:
            return f" {word[0]} "
        names.append(label or name.strip("`"))
        return f" {'l' if label else 'n'}{len(names) - 1} "

    safe = " ".join(_WORD.sub(swap, source).replace("^", "**").split())
    if stray := re.search(r"[^\w\s.,:()\[\]<>=!*/+-]", safe):
        raise HmmcrError(f"the character {stray[0]!r} is not allowed.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return _convert(ast.parse(safe, mode="eval").body, names, 0)
    except (RecursionError, MemoryError):
        raise HmmcrError(f"it is nested past the limit of {limits.EXPRESSION_DEPTH}.") from None
    except (SyntaxError, OverflowError):
        raise HmmcrError("it is not well-formed arithmetic.") from None


def _convert(node: ast.AST, names: list[str], depth: int) -> Expression:
    if depth > limits.EXPRESSION_DEPTH:
        raise RecursionError

    def each(*nodes: ast.AST) -> tuple[Expression, ...]:
        return tuple(_convert(inner, names, depth + 1) for inner in nodes)

    match node:
        case ast.Constant(value=int() | float() as value):
            return number(value)
        case ast.Name(id=name):
            return Expression("label" if name[0] == "l" else "name", names[int(name[1:])])
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return Expression("call", "negate", each(operand))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return each(operand)[0]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _SYMBOLS:
            return Expression("call", _SYMBOLS[type(op)], each(left, right))
        case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _SYMBOLS:
            return Expression("call", _SYMBOLS[type(op)], each(left, right))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            function = names[int(name[1:])]
            wanted = 2 if function in ("min", "max") else 1
            if function in FUNCTIONS and len(arguments) != wanted:
                raise HmmcrError(f"{function} takes {wanted} argument{'s' * (wanted - 1)}.")
            if function in ARITHMETIC or function in COMPARISONS:
                raise HmmcrError(f"there is no function '{function}'.")
            return Expression("call", function, each(*arguments))
        case ast.Subscript(value=ast.Name(id=name), slice=ast.Slice(lower=low, upper=high, step=None)) if low and high:
            return Expression("index", names[int(name[1:])], each(low, high))
        case ast.Subscript(value=ast.Name(id=name), slice=index):
            return Expression("index", names[int(name[1:])], each(index))
    raise HmmcrError("only numbers, names, + - * / **, comparisons, name[index] and known functions are allowed.")


def is_built_in(function: str) -> bool:
    return function in ARITHMETIC or function in FUNCTIONS or function in COMPARISONS


def evaluate(expression: Expression, leaf: Callable[[Expression], Any], place: str) -> Any:
    """The value, given those of names, indices and other calls. Values are arrays or objects with `apply`."""
    kind, value, operands = expression
    if kind == "number":
        return np.float64(value)
    if kind != "call" or not is_built_in(value):
        return leaf(expression)
    arguments = [evaluate(operand, leaf, place) for operand in operands]
    recorded = [argument for argument in arguments if hasattr(argument, "apply")]
    with np.errstate(all="ignore"):
        if value in ARITHMETIC:
            return ARITHMETIC[value](*arguments)
        if value in FUNCTIONS:
            return recorded[0].apply(value, *arguments) if recorded else FUNCTIONS[value](*arguments)
        if recorded:
            raise HmmcrError(f"{place}: '{value}' can compare years and ages, but not parameters.")
        return COMPARISONS[value](*arguments) + 0.0 * arguments[0] * arguments[1]  # a missing value stays missing


def whole_number(expression: Expression, known: dict[str, float], place: str) -> int:
    """An index such as `age + 1` or `last - 10`."""

    def leaf(part: Expression) -> Any:
        if part.kind != "name" or part.value not in known:
            raise HmmcrError(f"{place}: an index can use numbers and {' or '.join(known) or 'no names'}.")
        return np.float64(known[part.value])

    value = float(evaluate(expression, leaf, place))
    if not value.is_integer():
        raise HmmcrError(f"{place}: the index {value} is not a whole number.")
    return int(value)
