"""The distributions that a prior can name. Each is a density on the natural scale, cut to the values possible.

A *cost* is a negative log density, less its constant.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.expressions import Expression, evaluate, parse
from hmmcr.support.errors import HmmcrError, unknown
from hmmcr.tape.terms import Term


class Scales(NamedTuple):
    """A value x, with log(x) and log(1 - x) taken from its link, where that loses no precision."""

    x: Term
    log: Any = None
    """A term, if x is positive."""
    log_rest: Any = None
    """A term, if x is a probability."""


def scales_of(link: str, linked: Term) -> Scales:
    """From a value on the link scale."""
    if link == "logit":
        x = linked.apply("logistic")
        return Scales(x, log=x.apply("log"), log_rest=(-linked).apply("logistic").apply("log"))
    if link == "log":
        return Scales(linked.apply("exp"), log=linked)
    return Scales(linked)


def half_square(term: Term) -> Term:
    """The cost of a standard normal."""
    return term * term / 2


def _normal(value: Scales, mean: float, sd: float) -> Term:
    return half_square((value.x - mean) / sd)


def _lognormal(value: Scales, mean: float, sd: float) -> Term:
    return half_square((value.log - mean) / sd) + value.log


def _logitnormal(value: Scales, mean: float, sd: float) -> Term:
    logit = value.log - value.log_rest
    return half_square((logit - mean) / sd) + value.log + value.log_rest


def _beta(value: Scales, a: float, b: float) -> Term:
    return (1 - a) * value.log + (1 - b) * value.log_rest


def _gamma(value: Scales, shape: float, rate: float) -> Term:
    return rate * value.x + (1 - shape) * value.log


def _exponential(value: Scales, rate: float) -> Term:
    return rate * value.x


class PriorFamily(NamedTuple):
    """A distribution, before its arguments are given."""

    cost: Callable[..., Term]
    arguments: tuple[str, ...]
    links: tuple[str, ...]
    """The links of the parameters whose every value it covers."""


FAMILIES = {
    "normal": PriorFamily(_normal, arguments=("mean", "sd"), links=("logit", "log", "identity")),
    "lognormal": PriorFamily(_lognormal, arguments=("mean", "sd"), links=("logit", "log")),
    "logitnormal": PriorFamily(_logitnormal, arguments=("mean", "sd"), links=("logit",)),
    "beta": PriorFamily(_beta, arguments=("a", "b"), links=("logit",)),
    "gamma": PriorFamily(_gamma, arguments=("shape", "rate"), links=("logit", "log")),
    "exponential": PriorFamily(_exponential, arguments=("rate",), links=("logit", "log")),
}


def cost_of(text: object, link: str, values: Scales, place: str) -> Term:
    """The cost that a text such as `beta(20, 2)` gives each value. `place` opens any error."""
    call = parse(text, place) if isinstance(text, str) else None
    if call is None or call.kind != "call":
        raise HmmcrError(f"{place}: write a distribution, such as normal(0, 1) or beta(2, 2), not {text!r}.")
    if call.value not in FAMILIES:
        raise unknown(place, "distribution", call.value, FAMILIES)
    family = FAMILIES[call.value]
    if link not in family.links:
        suitable = ", ".join(name for name, other in FAMILIES.items() if link in other.links)
        raise HmmcrError(f"{place}: {call.value} does not cover the values that it can take. Use {suitable}.")
    return family.cost(values, *_checked_arguments(call, family, place))


def _checked_arguments(call: Expression, family: PriorFamily, place: str) -> list[float]:
    usage = f"{call.value}({', '.join(family.arguments)})"

    def refuse_name(_: Expression) -> None:
        raise HmmcrError(f"{place}: {usage} takes numbers, not names.")

    numbers = [float(evaluate(operand, refuse_name, place)) for operand in call.operands]
    if len(numbers) != len(family.arguments) or not np.isfinite(numbers).all():
        raise HmmcrError(f"{place}: write {usage}, with a finite number for each.")
    for argument, number in zip(family.arguments, numbers, strict=True):
        if argument != "mean" and number <= 0:
            raise HmmcrError(f"{place}: in {usage}, {argument} must be more than zero.")
    return numbers
