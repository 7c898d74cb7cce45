"""The best minimum from several starts, with random effects integrated out, and its covariance."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.special import ndtri
from threadpoolctl import ThreadpoolController

from hmmcr.inference.curvature import Directions, directions
from hmmcr.inference.laplace import Laplace
from hmmcr.inference.minimum import Minimum, along_ridges, minimise, on_edge
from hmmcr.inference.surfaces import Differentiable, Surface
from hmmcr.likelihood.coordinates import FIXED_EFFECT, RANDOM_EFFECT, SPREAD
from hmmcr.likelihood.terms import Array
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.progress import progress, tracked

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
USUAL_STARTS, SMALL_MODEL_STARTS, MOST_STARTS = 8, 20, 40
SMALL_MODEL = 25  # coordinates
SAME_OPTIMUM = 1e-3
Z = float(ndtri(0.975))
RISE = Z**2 / 2  # of the objective, at a 95% limit


class Optimum(NamedTuple):
    """Its arrays are over the objective's coordinates."""

    point: Array
    value: float
    converged: bool
    edge: Array
    """On a boundary."""
    inner: Array
    """Integrated out."""
    root: Array
    flat: Array
    uninformed: Array
    """These three are as in `Directions`."""
    n_parameters: int
    effective_parameters: float
    start_values: Array
    """The value that each start reached."""
    rivals: Array
    """(k, coordinates): the other local optima that lie within the 95% limits."""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """The matrices here are small: threads would only wait on each other, and would make results vary."""
    return _thread_pools().limit(limits=1)


def having_role(objective: Differentiable, role: str) -> Array:
    return np.array([coordinate.role == role for coordinate in objective.coordinates], bool)


def find_optimum(
    objective: Differentiable,
    starts: int | None = None,
    seed: int = 0,
    reml: bool = False,
    start: Array | None = None,
    mapper: Mapper = map,
) -> Optimum:
    """With no number of `starts`, more are tried where the first ones disagree. `mapper` runs them."""
    if starts is not None:
        limits.check_count("starts", starts, 1)
    random, spreads = having_role(objective, RANDOM_EFFECT), having_role(objective, SPREAD)
    with one_thread():
        minima = _from_many_starts(objective, start, starts, seed, mapper)
        values = np.array([minimum.value for minimum in minima])
        if not random.any():
            surface = Surface(objective)
            best = minimise(surface, minima[0].point, random) if len(minima) > 1 else minima[0]
            return _with_rivals(_described(surface, along_ridges(surface, best, random), random, values), minima)
        # The starts were run with the spreads held. Close rivals may change places once the spreads are free.
        distinct = np.flatnonzero((np.diff(values, prepend=-np.inf) > 0.05) & (values < values[0] + 2))[:2]
        with progress("Integrating out random effects") as advance:
            rivals = [_integrated(objective, minima[k].point, random, random, advance) for k in distinct]
            optimum = _described(*min(rivals, key=lambda rival: rival[1].value), random, values)
            modes = ((minimum, surface.mode(minimum.point)) for surface, minimum in rivals)
            optimum = _with_rivals(optimum, [each._replace(point=mode.point) for each, mode in modes if mode])
            if not reml:
                return optimum
            inner = ~spreads & ~optimum.edge & ~optimum.uninformed
            inner[qr(optimum.flat.T, pivoting=True)[2][: optimum.flat.shape[1]]] = False
            restricted = _described(*_integrated(objective, optimum.point, inner, ~spreads, advance), ~spreads, values)
        return restricted._replace(flat=optimum.flat, uninformed=optimum.uninformed, n_parameters=optimum.n_parameters)


def _with_rivals(optimum: Optimum, minima: list[Minimum]) -> Optimum:
    """One that is just as good is the same optimum, or the same with its labels swapped."""
    near = [each.point for each in minima if each.converged and SAME_OPTIMUM < each.value - optimum.value < RISE]
    return optimum._replace(rivals=np.vstack([optimum.rivals, *near]))


def _from_one_start(objective: Differentiable, slack: float, afar: bool, start: Array) -> Minimum:
    with one_thread():
        return minimise(Surface(objective), start, having_role(objective, SPREAD), slack, afar)


def _from_many_starts(
    objective: Differentiable, given: Array | None, starts: int | None, seed: int, mapper: Mapper
) -> list[Minimum]:
    """The minima, best first."""
    start = np.array([each.start for each in objective.coordinates], float) if given is None else given
    count = starts or (1 if not len(start) else SMALL_MODEL_STARTS if len(start) <= SMALL_MODEL else USUAL_STARTS)
    points = _scattered(objective, start, starts or MOST_STARTS, seed)
    run = partial(_from_one_start, objective, 1.0 if count == 1 else 1e3, given is None or count > 1)
    minima = list(tracked(mapper(run, points[:count]), "Trying starts", count))
    values = np.array([minimum.value for minimum in minima])
    if starts is None and not (values < values.min() + SAME_OPTIMUM).mean() > 0.7:
        minima += tracked(mapper(run, points[count:]), "Trying more starts", len(points) - count)
    minima.sort(key=lambda minimum: minimum.value)
    if not np.isfinite(minima[0].value):
        raise HmmcrError(
            "No start gave the data a chance above zero. Check for branches whose sum can pass one, and give the "
            "parameters in them a `start` in the model."
        )
    values = np.array([minimum.value for minimum in minima if minimum.converged]) - minima[0].value
    if (values > SAME_OPTIMUM).any():
        gaps = listed(dict.fromkeys(f"{gap:.3g}" for gap in values[values > SAME_OPTIMUM]), 4)
        warn(
            f"The starts disagree: {max(1, (values <= SAME_OPTIMUM).sum())} of {len(minima)} reached the best optimum, "
            f"and others stopped at local optima worse by {gaps}. The best is reported; --starts tries more."
        )
    return minima


def _scattered(objective: Differentiable, start: Array, count: int, seed: int) -> Array:
    """The given start, then others around it. The values of one parameter move partly together."""
    coordinates, rng = objective.coordinates, np.random.default_rng(seed)
    _, owner, sizes = np.unique([each.parameter for each in coordinates], return_inverse=True, return_counts=True)
    widths = np.array([1.2 if each.link == "logit" else 0.5 for each in coordinates]) * having_role(
        objective, FIXED_EFFECT
    )
    noise = rng.normal(size=(count, 2, len(start)))
    points = start + widths * (
        noise[:, 0, owner] + noise[:, 1] * np.where(sizes[owner] > 12, 0.3, 1.0 * (sizes[owner] > 1))
    )
    points[0] = start
    return points


def _integrated(
    objective: Differentiable, start: Array, inner: Array, held: Array, advance: Callable[[], None]
) -> tuple[Laplace, Minimum]:
    surface = Laplace(objective, start, inner, advance)
    minimum = along_ridges(surface, minimise(surface, start, held), held)
    if not np.isfinite(minimum.value):
        raise HmmcrError("The random effects have no mode at the start, so they cannot be integrated out.")
    return surface, minimum


def _described(surface: Surface, minimum: Minimum, held: Array, start_values: Array) -> Optimum:
    point, edge = minimum.point, on_edge(surface, minimum.point)
    free = ~held & ~edge
    found = directions(surface.hessian(point, free, precise=True), free, surface.linked, surface.flat)
    n_parameters = found.root.shape[1] + int(edge.sum())
    effective, inner = float(n_parameters), np.zeros(len(point), bool)
    if isinstance(surface, Laplace) and (mode := surface.mode(point)):
        point, inner = mode.point, surface.inner
        root = np.hstack([mode.response @ found.root, mode.root])
        found = Directions(root, np.linalg.qr(mode.response @ found.flat)[0], *found[2:])
        effective = effective_parameters(
            surface.joint,
            point,
            edge,
            n_parameters + int((inner & ~having_role(surface.objective, RANDOM_EFFECT)).sum()),
        )
    converged = minimum.converged and found.is_minimum
    counts, rivals = (n_parameters, effective), np.zeros((0, len(point)))
    return Optimum(point, minimum.value, converged, edge, inner, *found[:3], *counts, start_values, rivals)


def effective_parameters(joint: Surface, point: Array, edge: Array, n_parameters: int) -> float:
    """Each random effect counts for the share of its prior variance that the data remove."""
    free = ~edge & ~having_role(joint.objective, SPREAD)
    root = directions(joint.hessian(point, free, precise=True), free, joint.linked, joint.flat).root
    return n_parameters + float((1 - (root[having_role(joint.objective, RANDOM_EFFECT)] ** 2).sum(axis=1)).sum())
