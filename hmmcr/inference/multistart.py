"""The best minimum from several starts, since a hidden-Markov likelihood can have several optima.

Each start is searched roughly, with the spreads of any random effects held. The best is then polished or, if there are
random effects, handed to `marginal_likelihood.py`.
"""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from hmmcr.inference.local_search import Minimum, minimise
from hmmcr.inference.marginal_likelihood import marginal_optimum, restricted_optimum
from hmmcr.inference.objective_surface import (
    Differentiable,
    KnownStructure,
    Surface,
    having_role,
    in_order,
    laplace_spreads,
    parameter_sizes,
    usual_start,
)
from hmmcr.inference.optimum import RISE, SAME_OPTIMUM, Optimum, Z, described, with_rivals
from hmmcr.inference.ridges import along_ridges, off_idle_edges
from hmmcr.parameters.coordinates import FIXED_EFFECT, RANDOM_EFFECT
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.progress import progress, tracked
from hmmcr.support.spelling import in_callers_words
from hmmcr.tape.terms import Array

__all__ = ["RISE", "SAME_OPTIMUM", "Mapper", "Optimum", "Z", "find_optimum", "having_role", "one_thread", "scattered"]

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""The built-in `map`, or an executor's."""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """The matrices here are small: threads would only wait on each other, and would make results vary."""
    return _thread_pools().limit(limits=1)


def find_optimum(
    objective: Differentiable,
    starts: int | None = None,
    seed: int = 0,
    reml: bool = False,
    start: Array | None = None,
    mapper: Mapper = map,
    structure: KnownStructure | None = None,
) -> Optimum:
    """The best minimum from `starts` points around `start`, with its covariance. `mapper` runs the searches.

    With no number of `starts`, more are tried where the first ones disagree.
    """
    if starts is not None:
        limits.check_count("starts", starts, 1)
    with one_thread():
        as_found = _from_many_starts(objective, start, starts, seed, mapper)
        minima = [minimum._replace(point=in_order(objective, structure, minimum.point)) for minimum in as_found]

        if having_role(objective, RANDOM_EFFECT).any():
            with progress("Integrating out random effects") as advance:
                optimum = marginal_optimum(objective, minima, structure, advance)
                return restricted_optimum(objective, optimum, advance) if reml else optimum

        surface = Surface(objective)
        best = minima[0]
        none_held = np.zeros(len(best.point), bool)
        was_relabelled = best.point is not as_found[0].point
        if len(minima) > 1 or was_relabelled:  # a lone start has had the full tolerance already
            best = minimise(surface, best.point, none_held)
        best = along_ridges(surface, best, none_held)
        best = off_idle_edges(surface, best, none_held)
        start_values = np.array([minimum.value for minimum in minima])
        return with_rivals(described(surface, best, none_held, start_values, structure), minima)


# More starts trade time against the chance of missing the best optimum. A small model's cost little.
USUAL_STARTS = 8
SMALL_MODEL_STARTS = 20
SMALL_MODEL = 25  # coordinates
MOST_STARTS = 40
AGREEMENT = 0.7  # unless a larger share of the first starts reach the best optimum, the rest are tried too
ROUGH_SLACK = 1e3  # times the tolerance: enough to rank the starts, of which only the best is then polished


def _first_count(coordinate_count: int) -> int:
    """How many starts to try at first, if the user has not said."""
    if coordinate_count == 0:
        return 1
    return SMALL_MODEL_STARTS if coordinate_count <= SMALL_MODEL else USUAL_STARTS


def _from_many_starts(
    objective: Differentiable, given_start: Array | None, starts: int | None, seed: int, mapper: Mapper
) -> list[Minimum]:
    """The minima, best first."""
    centre = usual_start(objective.coordinates) if given_start is None else given_start
    count = _first_count(len(centre)) if starts is None else starts
    points = scattered(objective, centre, MOST_STARTS if starts is None else starts, seed)
    slack = 1.0 if count == 1 else ROUGH_SLACK
    afar = given_start is None or count > 1
    search = partial(_from_one_start, objective, slack, afar)

    minima = list(tracked(mapper(search, points[:count]), "Trying starts", count))
    values = np.array([minimum.value for minimum in minima])
    share_at_best = (values < values.min() + SAME_OPTIMUM).mean()
    if starts is None and share_at_best <= AGREEMENT:
        minima += tracked(mapper(search, points[count:]), "Trying more starts", len(points) - count)

    minima.sort(key=lambda minimum: minimum.value)
    if not np.isfinite(minima[0].value):
        raise HmmcrError(
            "No start gave the data a chance above zero. Check for branches whose sum can pass one, and give the "
            "parameters in them a `start` in the model."
        )
    _warn_if_starts_disagree(minima)
    return minima


def _from_one_start(objective: Differentiable, slack: float, afar: bool, start: Array) -> Minimum:
    """One search, which may run in another process. A spread is held if it waits on Laplace's integral."""
    with one_thread():
        return minimise(Surface(objective), start, laplace_spreads(objective), slack, afar)


def _warn_if_starts_disagree(minima: list[Minimum]) -> None:
    gaps = np.array([minimum.value for minimum in minima if minimum.converged]) - minima[0].value
    is_worse = gaps > SAME_OPTIMUM
    if not is_worse.any():
        return
    at_best = max(1, (~is_worse).sum())
    distinct_gaps = dict.fromkeys(f"{gap:.3g}" for gap in gaps[is_worse])
    option = in_callers_words(command="--starts", python="a larger starts=")
    warn(
        f"The starts disagree: {at_best} of {len(minima)} reached the best optimum, and others stopped at local "
        f"optima worse by {listed(distinct_gaps, 4)}. The best is reported; {option} tries more."
    )


# Standard deviations of the scatter, on the link scale. Wider ones reach more valleys, but also more plateaus.
LOGIT_WIDTH = 1.2
OTHER_WIDTH = 0.5
# The values of a long series, such as one for each year, move mostly together: a jagged series is a poor start.
LONG_SERIES = 12
LONG_SERIES_JITTER = 0.3


def scattered(objective: Differentiable, start: Array, count: int, seed: int) -> Array:
    """(count, coordinates): the given start, then others around it. Only fixed effects move.

    Each moves by a shift that all its parameter's values share, plus a jitter of its own if there are several.
    """
    is_logit = np.array([coordinate.link == "logit" for coordinate in objective.coordinates], bool)
    widths = np.where(is_logit, LOGIT_WIDTH, OTHER_WIDTH)
    widths[~having_role(objective, FIXED_EFFECT)] = 0.0
    parameter_of, sizes = parameter_sizes(objective.coordinates)
    jitter_scales = np.select([sizes > LONG_SERIES, sizes > 1], [LONG_SERIES_JITTER, 1.0], 0.0)

    noise = np.random.default_rng(seed).normal(size=(count, 2, len(start)))
    shifts = noise[:, 0, parameter_of]
    jitters = noise[:, 1] * jitter_scales
    points = start + widths * (shifts + jitters)
    points[0] = start
    return points
