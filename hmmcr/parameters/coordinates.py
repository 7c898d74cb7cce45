"""The entries of the vector that is optimised or sampled, and the links between them and natural values."""

from typing import Any, NamedTuple

import numpy as np

from hmmcr.graph.declared_parts import DATA
from hmmcr.graph.identities import Identity

LINKS = {"probability": "logit", "positive": "log", "number": "log", "real": "identity", DATA: "identity"}
INVERSES = {"logit": "logistic", "log": "exp"}

# The roles of a coordinate.
FIXED_EFFECT = "fixed effect"
SPREAD = "spread"  # the log of a random effect's standard deviation
RANDOM_EFFECT = "random effect"  # standardised, so that its prior is a standard normal


class Coordinate(NamedTuple):
    """One entry of the vector."""

    name: str
    parameter: str
    role: str
    link: str
    start: float
    is_count: bool = False
    """Whether it scales with the size of the population."""
    identity: Identity = Identity("")
    """The value that it is, on the link scale; or the random effect, or spread."""
    is_of_animals: bool = False
    """Whether it is the spread of (1|id), whose effects the objective itself sums over."""


def to_link(link: str, values: Any) -> Any:
    """Natural values on the link scale, where a boundary is infinite."""
    with np.errstate(all="ignore"):
        if link == "logit":
            return np.log(np.divide(values, np.subtract(1, values)))
        if link == "log":
            return np.log(values)
    return values


def from_link(link: str, values: Any) -> Any:
    """Link-scale values on the natural scale."""
    with np.errstate(all="ignore"):
        if link == "logit":
            return 1 / (1 + np.exp(np.negative(values)))
        if link == "log":
            return np.exp(values)
    return values
