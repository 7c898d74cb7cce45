"""The best minimum from several starts, with random effects integrated out, and its covariance."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.special import ndtri
from threadpoolctl import ThreadpoolController

from hmmcr.inference.estimability import Directions, count_on_boundaries, directions
from hmmcr.inference.laplace import Laplace
from hmmcr.inference.local_search import Minimum, along_ridges, minimise, off_idle_edges, on_edge
from hmmcr.inference.objective_surface import Differentiable, KnownStructure, Surface, in_order
from hmmcr.parameters.coordinates import FIXED_EFFECT, RANDOM_EFFECT, SPREAD
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, listed, warn
from hmmcr.support.progress import progress, tracked
from hmmcr.tape.terms import Array

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
USUAL_STARTS, SMALL_MODEL_STARTS, MOST_STARTS = 8, 20, 40
SMALL_MODEL = 25  # coordinates
SAME_OPTIMUM = 1e-3
WEAK_ERRORS = (np.inf, 0.9, 0.4)  # on the link scale; REML leaves out more values each time that it fails
DEGENERATE = 20.0  # the variance of a random effect given the data, as a multiple of its variance without them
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
    supported: Array
    """(k, coordinates): points within the 95% limits that curvature cannot see. Every interval holds their values."""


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
    structure: KnownStructure | None = None,
) -> Optimum:
    """With no number of `starts`, more are tried where the first ones disagree. `mapper` runs them."""
    if starts is not None:
        limits.check_count("starts", starts, 1)
    random = having_role(objective, RANDOM_EFFECT)
    with one_thread():
        minima = _from_many_starts(objective, start, starts, seed, mapper)
        values, first = np.array([minimum.value for minimum in minima]), minima[0].point
        minima = [each._replace(point=in_order(objective, structure, each.point)) for each in minima]
        if not random.any():
            surface, best = Surface(objective), minima[0]
            if len(minima) > 1 or best.point is not first:
                best = minimise(surface, best.point, random)
            best = off_idle_edges(surface, along_ridges(surface, best, random), random)
            return _with_rivals(_described(surface, best, random, values, structure), minima)

        # The starts were run with the spreads held. Close rivals may change places once the spreads are free.
        distinct = np.flatnonzero((np.diff(values, prepend=-np.inf) > 0.05) & (values < values[0] + 2))[:2]
        with progress("Integrating out random effects") as advance:
            rivals = [_integrated(objective, minima[k].point, random, random, advance) for k in distinct]
            laplace, best = min(rivals, key=lambda rival: (not rival[1].converged, rival[1].value))
            optimum = _described(laplace, off_idle_edges(laplace, best, random), random, values, structure)
            modes = ((minimum, surface.mode(minimum.point)) for surface, minimum in rivals)
            optimum = _with_rivals(optimum, [each._replace(point=mode.point) for each, mode in modes if mode])
            return _restricted(objective, optimum, advance) if reml else optimum


def _restricted(objective: Differentiable, optimum: Optimum, advance: Callable[[], None]) -> Optimum:
    """REML, from the maximum likelihood. A value that the data barely hold off its boundary has no finite integral."""
    spreads = having_role(objective, SPREAD)
    estimable = ~spreads & ~optimum.edge & ~optimum.uninformed
    estimable[qr(optimum.flat.T, pivoting=True)[2][: optimum.flat.shape[1]]] = False
    errors = np.linalg.norm(optimum.root, axis=1) * having_role(objective, FIXED_EFFECT) * Surface(objective).linked
    for most in WEAK_ERRORS:
        weak = estimable & (errors > most)
        held, last = ~spreads & ~weak, most == WEAK_ERRORS[-1]
        try:
            surface, minimum = _integrated(objective, optimum.point, estimable & ~weak, held, advance)
        except HmmcrError:
            if last:
                raise
            continue
        if minimum.converged or last:
            break
    if weak.any():
        names = listed((each.name for each in compress(objective.coordinates, weak)), 6)
        warn(
            f"REML cannot integrate out {names}, which the data barely determine, so they are maximised instead. "
            "Do not compare this objective with another fit's."
        )
    # What is estimable, and which other optima there are, was settled at the maximum likelihood.
    settled = {field: getattr(optimum, field) for field in ("flat", "uninformed", "n_parameters", "rivals")}
    return _described(surface, minimum, held, optimum.start_values, None)._replace(**settled)


def _with_rivals(optimum: Optimum, minima: list[Minimum]) -> Optimum:
    """One that is just as good is the same optimum, or the same with its labels swapped."""
    near, highest = [], optimum.value
    for minimum in sorted(minima, key=lambda minimum: minimum.value):
        if minimum.converged and highest + SAME_OPTIMUM < minimum.value < optimum.value + RISE:
            near.append(minimum.point)
            highest = minimum.value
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
    points = scattered(objective, start, starts or MOST_STARTS, seed)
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


def scattered(objective: Differentiable, start: Array, count: int, seed: int) -> Array:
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


def _described(
    surface: Surface, minimum: Minimum, held: Array, start_values: Array, structure: KnownStructure | None
) -> Optimum:
    mode = surface.mode(minimum.point) if isinstance(surface, Laplace) else None
    point, edge = mode.point if mode else minimum.point, on_edge(surface, minimum.point)
    free = ~held & ~edge
    jacobian = None if structure is None else cache(partial(structure.sensitivities, point))
    found = directions(surface, point, free, jacobian)
    n_parameters = found.root.shape[1] + count_on_boundaries(surface, structure, point, edge, free & ~found.uninformed)
    effective, inner, sound = float(n_parameters), np.zeros(len(point), bool), True
    if isinstance(surface, Laplace) and mode:
        inner, sound = surface.inner, _laplace_holds(surface.objective, mode.root)
        root = np.hstack([mode.response @ found.root, mode.root])
        found = Directions(root, np.linalg.qr(mode.response @ found.flat)[0], *found[2:])
        effective = effective_parameters(
            surface.joint,
            point,
            edge,
            n_parameters + int((inner & ~having_role(surface.objective, RANDOM_EFFECT)).sum()),
        )
    converged = minimum.converged and found.is_minimum and sound
    counts, no_points = (n_parameters, effective), np.zeros((0, len(point)))
    return Optimum(
        point, minimum.value, converged, edge, inner, *found[:3], *counts, start_values, no_points, no_points
    )


def _laplace_holds(objective: Differentiable, root: Array) -> bool:
    """Where the mode of the random effects is about to split, the approximation runs to a false infinite likelihood."""
    loose = having_role(objective, RANDOM_EFFECT) & ((root**2).sum(axis=1) > DEGENERATE)
    if loose.any():
        names = dict.fromkeys(each.parameter for each in compress(objective.coordinates, loose))
        warn(
            f"The Laplace approximation breaks down as the random effects of {listed(names)} grow, so their spread has "
            f"no estimate. Fix it, as with --fix 'sd({next(iter(names))})=1', or sample a posterior from this fit."
        )
    return not loose.any()


def effective_parameters(joint: Surface, point: Array, edge: Array, n_parameters: int) -> float:
    """Each random effect counts for the share of its prior variance that the data remove."""
    free = ~edge & ~having_role(joint.objective, SPREAD)
    root = directions(joint, point, free).root
    return n_parameters + float((1 - (root[having_role(joint.objective, RANDOM_EFFECT)] ** 2).sum(axis=1)).sum())
