"""The best point with all that is known about it: its covariance, its boundaries, its rivals and its parameters."""

from functools import cache, partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hmmcr.inference.estimability import count_on_boundaries, directions
from hmmcr.inference.laplace import Laplace, Mode
from hmmcr.inference.local_search import Minimum, on_edge
from hmmcr.inference.objective_surface import KnownStructure, Surface, having_role, laplace_spreads
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.support.errors import listed, warn
from hmmcr.support.spelling import in_callers_words
from hmmcr.tape.terms import Array

Z = NormalDist().inv_cdf(0.975)  # standard errors from an estimate to its 95% limit: 1.96
RISE = Z**2 / 2  # of the objective, at a 95% limit: 1.92. The data *support* any point with a smaller rise
SAME_OPTIMUM = 1e-3  # a gap in the objective that is wider than a search's error, and too small to change a conclusion


class Optimum(NamedTuple):
    """Its arrays are over the objective's coordinates. A saved fit stores its fields by name."""

    point: Array
    value: float
    converged: bool
    edge: Array
    """A mask of the coordinates on a boundary."""
    inner: Array
    """A mask of those that are integrated out."""
    root: Array
    """(coordinates, rank): the covariance is root @ root.T."""
    flat: Array
    """(coordinates, k): orthonormal directions in which coordinates trade off against each other."""
    uninformed: Array
    """A mask of the coordinates on which the objective does not depend."""
    n_parameters: int
    """The estimable parameters, those on a boundary included."""
    effective_parameters: float
    """The same, with a share for each random effect."""
    start_values: Array
    """The value that each start reached."""
    rivals: Array
    """(k, coordinates): the other local optima that lie within the 95% limits."""
    supported: Array
    """(k, coordinates): points within the 95% limits that curvature cannot see. Every interval holds their values."""


def described(
    surface: Surface, minimum: Minimum, held: Array, start_values: Array, structure: KnownStructure | None
) -> Optimum:
    """A minimum with its covariance and its count of parameters, but as yet no rivals."""
    mode = surface.mode(minimum.point) if isinstance(surface, Laplace) else None
    point = minimum.point if mode is None else mode.point
    edge = on_edge(surface, minimum.point)
    free = ~held & ~edge

    jacobian = None if structure is None else cache(partial(structure.sensitivities, point))
    curvature = directions(surface, point, free, jacobian)
    rank = curvature.root.shape[1]
    n_parameters = rank + count_on_boundaries(surface, structure, point, edge, inside=free & ~curvature.uninformed)

    no_points = np.zeros((0, len(point)))
    optimum = Optimum(
        point=point,
        value=minimum.value,
        converged=minimum.converged and curvature.is_minimum,
        edge=edge,
        inner=np.zeros(len(point), bool),
        root=curvature.root,
        flat=curvature.flat,
        uninformed=curvature.uninformed,
        n_parameters=n_parameters,
        effective_parameters=float(n_parameters),
        start_values=start_values,
        rivals=no_points,
        supported=no_points,
    )
    if isinstance(surface, Laplace) and mode is not None:
        return _with_inner_coordinates(optimum, surface, mode)
    return optimum


def _with_inner_coordinates(optimum: Optimum, surface: Laplace, mode: Mode) -> Optimum:
    """Extend the covariance to what was integrated out.

    An inner coordinate has two independent errors: its mode moves with the outer ones, and it varies about its mode.
    """
    is_sound = _laplace_holds(surface, mode)
    integrated_fixed_effects = int((surface.inner & ~having_role(surface.objective, RANDOM_EFFECT)).sum())
    not_random = optimum.n_parameters + integrated_fixed_effects
    return optimum._replace(
        converged=optimum.converged and is_sound,
        inner=surface.inner,
        root=np.hstack([mode.response @ optimum.root, mode.root]),
        flat=np.linalg.qr(mode.response @ optimum.flat).Q,
        effective_parameters=effective_parameters(surface.joint, optimum.point, optimum.edge, not_random),
    )


# The variance of a random effect given the data, as a multiple of its variance without them. Data should shrink it.
DEGENERATE = 20.0


def _laplace_holds(surface: Laplace, mode: Mode) -> bool:
    """Where the mode of the random effects is about to split, the approximation runs to a false infinite likelihood."""
    variances = (mode.root**2).sum(axis=1)
    loose = np.flatnonzero(having_role(surface.objective, RANDOM_EFFECT) & (variances > DEGENERATE))
    if not len(loose):
        return True
    names = list(dict.fromkeys(surface.coordinates[k].parameter for k in loose.tolist()))
    fixing = in_callers_words(command=f"--fix 'sd({names[0]})=1'", python=f"fixed={{'sd({names[0]})': 1}}")
    warn(
        f"The Laplace approximation breaks down as the random effects of {listed(names)} grow, so their spread has "
        f"no estimate. Fix it, as with {fixing}, or sample a posterior from this fit."
    )
    return False


def effective_parameters(joint: Surface, point: Array, edge: Array, n_parameters: int) -> float:
    """`n_parameters`, plus for each random effect the share of its prior variance, which is 1, that the data remove."""
    free = ~edge & ~laplace_spreads(joint.objective)
    root = directions(joint, point, free).root
    variances = (root[having_role(joint.objective, RANDOM_EFFECT)] ** 2).sum(axis=1)
    return n_parameters + float((1 - variances).sum())


def with_rivals(optimum: Optimum, minima: list[Minimum]) -> Optimum:
    """Add the other minima that the data support, each once.

    One that is just as good as another is the same optimum, or the same with its labels swapped.
    """
    rivals = []
    last_value = optimum.value
    for minimum in sorted(minima, key=lambda minimum: minimum.value):
        if minimum.converged and last_value + SAME_OPTIMUM < minimum.value < optimum.value + RISE:
            rivals.append(minimum.point)
            last_value = minimum.value
    return optimum._replace(rivals=np.vstack([optimum.rivals, *rivals]))
