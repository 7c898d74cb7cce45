"""The entries of the vector that is optimised or sampled, and the links between them and natural values."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from hmmcr.graph.identities import Identity

LINKS = {"probability": "logit", "positive": "log", "number": "log", "real": "identity"}
INVERSES = {"logit": "logistic", "log": "exp"}
# Roles. A spread is the log of a random effect's standard deviation; a random effect is standardised.
FIXED_EFFECT, SPREAD, RANDOM_EFFECT = "fixed effect", "spread", "random effect"


class Coordinate(NamedTuple):
    name: str
    parameter: str
    role: str
    link: str
    start: float
    is_count: bool = False
    """Whether it scales with the size of the population."""
    identity: Identity = Identity("")
    """The value that it is, on the link scale; or the random effect, or spread."""


def to_link(link: str, values: Any) -> Any:
    with np.errstate(all="ignore"):
        return logit(values) if link == "logit" else np.log(values) if link == "log" else values


def from_link(link: str, values: Any) -> Any:
    with np.errstate(all="ignore"):
        return expit(values) if link == "logit" else np.exp(values) if link == "log" else values
