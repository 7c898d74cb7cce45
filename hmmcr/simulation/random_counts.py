"""Whole numbers of animals by stage, and the random draws that make and move them."""

from typing import NamedTuple

import numpy as np

from hmmcr.support.arithmetic import ratio
from hmmcr.tape.terms import Array

MOST_EXPECTED = 1e15  # whole numbers hold no more; only a wild draw comes near


class Counts(NamedTuple):
    """Each (..., profile, year, class, stage)."""

    alive: Array
    entered: Array
    """Those of them that were born or arrived in that year; in the first year, all."""


def poisson(expected: Array, rng: np.random.Generator) -> Array:
    return rng.poisson(expected.clip(0, MOST_EXPECTED))


def scattered(counts: Array, chances: Array, origins: Array, goals: Array, rng: np.random.Generator) -> Array:
    """Where counts (..., stages) go when each animal takes at most one of her edges, by chances (..., edges)."""
    arrived = np.zeros_like(counts)
    for origin in np.unique(origins):
        edges, left, room = np.flatnonzero(origins == origin), counts[..., origin], np.ones(counts.shape[:-1])
        for edge in edges:
            taken = rng.binomial(left, ratio(chances[..., edge], room).clip(0, 1))
            arrived[..., goals[edge]] += taken
            left, room = left - taken, room - chances[..., edge]
    return arrived
