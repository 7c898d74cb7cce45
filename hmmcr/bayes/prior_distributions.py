"""The distributions that a prior can name. Each is a density on the natural scale, cut to the values possible."""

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
    log_rest: Any = None


class Family(NamedTuple):
    arguments: tuple[str, ...]
    links: tuple[str, ...]
    cost: Callable[..., Term]
    """The negative log density, less its constant."""


def scales_of(link: str, linked: Term) -> Scales:
    if link == "logit":
        x = linked.apply("logistic")
        return Scales(x, x.apply("log"), (-linked).apply("logistic").apply("log"))
    return Scales(linked.apply("exp"), linked) if link == "log" else Scales(linked)


def half_square(term: Term) -> Term:
    return term * term / 2


FAMILIES = {
    "normal": Family(("mean", "sd"), ("logit", "log", "identity"), lambda v, mean, sd: half_square((v.x - mean) / sd)),
    "lognormal": Family(("mean", "sd"), ("logit", "log"), lambda v, mean, sd: half_square((v.log - mean) / sd) + v.log),
    "logitnormal": Family(
        ("mean", "sd"),
        ("logit",),
        lambda v, mean, sd: half_square((v.log - v.log_rest - mean) / sd) + v.log + v.log_rest,
    ),
    "beta": Family(("a", "b"), ("logit",), lambda v, a, b: (1 - a) * v.log + (1 - b) * v.log_rest),
    "gamma": Family(("shape", "rate"), ("logit", "log"), lambda v, shape, rate: rate * v.x + (1 - shape) * v.log),
    "exponential": Family(("rate",), ("logit", "log"), lambda v, rate: rate * v.x),
}


def cost_of(text: object, link: str, values: Scales, place: str) -> Term:
    """The negative log density that a text such as `beta(20, 2)` gives each value."""
    expression = parse(text, place) if isinstance(text, str) else None
    if expression is None or expression.kind != "call":
        raise HmmcrError(f"{place}: write a distribution, such as normal(0, 1) or beta(2, 2), not {text!r}.")
    if expression.value not in FAMILIES:
        raise unknown(place, "distribution", expression.value, FAMILIES)
    family = FAMILIES[expression.value]
    usage = f"{expression.value}({', '.join(family.arguments)})"
    if link not in family.links:
        fitting = ", ".join(name for name, other in FAMILIES.items() if link in other.links)
        raise HmmcrError(f"{place}: {expression.value} does not cover the values that it can take. Use {fitting}.")

    def refuse(_: Expression) -> None:
        raise HmmcrError(f"{place}: {usage} takes numbers, not names.")

    numbers = [float(evaluate(operand, refuse, place)) for operand in expression.operands]
    if len(numbers) != len(family.arguments) or not np.isfinite(numbers).all():
        raise HmmcrError(f"{place}: write {usage}, with a finite number for each.")
    for argument, number in zip(family.arguments, numbers, strict=True):
        if argument != "mean" and number <= 0:
            raise HmmcrError(f"{place}: in {usage}, {argument} must be more than zero.")
    return family.cost(values, *numbers)
