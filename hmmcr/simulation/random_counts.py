"""Whole numbers of animals by stage, and the random draws that make and move them."""

from typing import NamedTuple

import numpy as np

from hmmcr.support.arithmetic import ratio
from hmmcr.support.errors import HmmcrError
from hmmcr.tape.terms import Array

MOST_EXPECTED = 1e15  # whole numbers hold no more; only a wild draw comes near


class Counts(NamedTuple):
    """Numbers of animals, each (..., profile, year, class, stage)."""

    alive: Array
    entered: Array
    """Those of them that were born or arrived in that year; in the first year, all."""


def poisson(expected: Array, rng: np.random.Generator) -> Array:
    """Poisson counts, for expected numbers that may be a rounding error below zero, or absurdly large."""
    return rng.poisson(expected.clip(0, MOST_EXPECTED))


def scattered(counts: Array, chances: Array, origins: Array, goals: Array, rng: np.random.Generator) -> Array:
    """Where counts (..., stages) go when each animal takes at most one of her edges, by chances (..., edges).

    Each stage's multinomial is drawn as a binomial for each edge, among the animals that took no earlier one.
    """
    arrived = np.zeros_like(counts)
    for origin in np.unique(origins):
        animals_left = counts[..., origin]
        chance_left = np.ones(counts.shape[:-1])
        for edge in np.flatnonzero(origins == origin):
            taken = rng.binomial(animals_left, ratio(chances[..., edge], chance_left).clip(0, 1))
            arrived[..., goals[edge]] += taken
            animals_left = animals_left - taken
            chance_left = chance_left - chances[..., edge]
    return arrived


def choose(weights: Array, rng: np.random.Generator, total: float | None = None) -> Array:
    """For each row, a column drawn by weight; or the number of columns, with what `total` leaves over."""
    cumulative = np.ascontiguousarray(weights.T).cumsum(axis=0)  # rows are many and short, so this way is quicker
    row_sums = cumulative[-1]
    if not np.isfinite(row_sums).all():
        raise HmmcrError("A rate that the simulation needs is not a number: a covariate may be missing for some year.")
    level = rng.random(len(weights)) * (row_sums if total is None else total)
    return (level >= cumulative).sum(axis=0)
