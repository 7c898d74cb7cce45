"""What the data can estimate. The fit, REML, posteriors, the parameter count and `identify` all decide it here.

A coordinate has no information if it moves no term of the likelihood. Coordinates are confounded if some change of
them together moves no term. Both are read from the Jacobian of the terms, whose rank does not depend on how near to a
boundary a value lies. The Hessian cannot tell: a survival of 0.999 has almost no curvature on the link scale.

The Hessian has a veto all the same. With few distinct histories, or where two classes merge, the Jacobian loses rank
in directions along which the likelihood still bends.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from hmmcr.inference.objective_surface import KnownStructure, Surface
from hmmcr.parameters.coordinates import SPREAD, Coordinate
from hmmcr.tape.terms import Array

# A singular value of the Jacobian, with columns of length one, that counts as zero.
ROUNDING = 1e-6  # at an arbitrary point, where a true zero is only rounding
NEGLIGIBLE = 1e-3  # at an optimum, which is found only to about this where classes merge or a scale vanishes
RIDGE = 1e-3  # a curvature on the link scale. It means a standard error of 30, and arises just off a ridge's crest
INVOLVED = 1e-3  # the share of a quantity's gradient, along a flat direction, that is more than error in that direction


class Directions(NamedTuple):
    root: Array
    """(coordinates, rank): the covariance is root @ root.T."""
    flat: Array
    """(coordinates, k): orthonormal directions in which coordinates trade off against each other."""
    uninformed: Array
    """(coordinates,): those on which the objective does not depend."""
    is_minimum: bool


def null_space(jacobian: Array, negligible: float) -> Array:
    """(columns, k): orthonormal directions that move no row. The columns' own scales do not matter."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    _, sizes, vectors = np.linalg.svd(np.linalg.qr(jacobian / lengths, mode="r"))
    return np.linalg.qr(vectors[(sizes > negligible).sum() :].T / lengths[:, None])[0]


def directions(surface: Surface, point: Array, free: Array, jacobian: Callable[[], Array] | None = None) -> Directions:
    """Among the free coordinates. `jacobian` is called only if the Hessian leaves a doubt; with none, that decides."""
    hessian, noise = surface.hessian(point, free, precise=True), surface.flat
    own = np.zeros(len(free))
    own[free] = abs(np.diag(hessian))
    # A coordinate with no link can be in any units, so it is held to a far lower mark, and is rescaled.
    least = noise * np.where(surface.linked, 1, noise)
    uninformed = free & (own < least)
    if jacobian and uninformed.any():
        uninformed &= np.linalg.norm(jacobian(), axis=0) < np.sqrt(least) * _natural_slopes(surface, point)
    informed = free & ~uninformed
    scales = np.where(surface.linked, 1, np.sqrt(np.maximum(own, least) / 100))[informed]
    scaled = hessian[np.ix_(informed[free], informed[free])] / scales / scales[:, None]

    curvatures, vectors, is_curved = _bends(scaled, np.eye(len(scaled)), noise)
    is_minimum = bool((curvatures > -10 * RIDGE - 100 * noise * (abs(np.diag(scaled)) @ vectors**2)).all())
    flat = vectors[:, ~is_curved]
    if jacobian and flat.size:
        _, unmoved, is_curved = _bends(scaled, null_space(jacobian()[:, informed] / scales, NEGLIGIBLE), noise)
        flat = unmoved[:, ~is_curved]
    if flat.size:
        others = np.linalg.qr(flat, mode="complete")[0][:, flat.shape[1] :]
        curvatures, vectors, _ = _bends(scaled, others, noise)

    def over_all(columns: Array) -> Array:
        whole = np.zeros((len(free), columns.shape[1]))
        whole[informed] = columns / scales[:, None]
        return whole

    root = over_all(vectors) / np.sqrt(np.maximum(curvatures, noise * RIDGE))
    return Directions(root, np.linalg.qr(over_all(flat))[0], uninformed, is_minimum)


def _bends(hessian: Array, basis: Array, noise: float) -> tuple[Array, Array, Array]:
    """Within the span of a basis: the principal curvatures, their directions, and whether each is surely real."""
    curvatures, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    vectors = basis @ vectors
    of_single_coordinates = abs(np.diag(hessian)) @ vectors**2
    is_lone = curvatures > of_single_coordinates / 2  # a lone coordinate is no ridge, however weak
    return curvatures, vectors, (curvatures > noise * of_single_coordinates) & ((curvatures > RIDGE) | is_lone)


def _natural_slopes(surface: Surface, point: Array) -> Array:
    """How far a value moves for a step on its link scale, where nearness to a boundary makes that less than one."""
    slopes = np.ones(len(point))
    for k, coordinate in enumerate(surface.coordinates):
        if coordinate.link == "logit":
            slopes[k] = 4 * expit(point[k]) * expit(-point[k])
        elif coordinate.link == "log":
            slopes[k] = np.exp(min(point[k], 0))
    return slopes


def count_on_boundaries(
    surface: Surface, structure: KnownStructure | None, point: Array, edge: Array, inside: Array
) -> int:
    """Each counts as a parameter, unless it is only the end of a ridge that the others already count.

    `inside` marks the informed coordinates that are not on a boundary.
    """
    is_spread = np.array([each.role == SPREAD for each in surface.coordinates], bool)
    if structure is None or not (edge & ~is_spread).any():
        return int(edge.sum())
    arbitrary = np.where(edge | inside, arbitrary_point_near(surface.coordinates, point), point)
    if not np.isfinite(surface.objective.values_and_gradients((arbitrary,))[0][0]):
        return int(edge.sum())
    jacobian = structure.sensitivities(arbitrary)
    with_them, without = (null_space(jacobian[:, each & ~is_spread], ROUNDING) for each in (edge | inside, inside))
    return int(edge.sum()) - (with_them.shape[1] - without.shape[1])


def arbitrary_point_near(coordinates: Sequence[Coordinate], point: Array) -> Array:
    """Well inside every boundary, and with a ripple that keeps values from being equal by accident."""
    starts = np.array([each.start for each in coordinates], float)
    is_linked = np.array([each.link != "identity" for each in coordinates], bool)
    return np.where(is_linked, point.clip(starts - 2, starts + 2) + 0.3 * np.sin(1.0 + np.arange(len(point))), point)


def depends_on(jacobian: Array, part: Array) -> Array:
    """For each row of a Jacobian, whether this part of it is a real share of the whole."""
    return np.linalg.norm(part, axis=-1) > INVOLVED * np.linalg.norm(jacobian, axis=-1) + 1e-9


def confounded_sets(names: list[str], jacobian: Array, flat: Array) -> list[list[str]]:
    """The quantities that move along flat directions, grouped with those that they move with."""
    moves = jacobian @ flat
    involved = np.flatnonzero(depends_on(jacobian, moves))
    if not len(involved):
        return []
    unit = moves[involved] / np.linalg.norm(moves[involved], axis=1, keepdims=True)
    count, labels = connected_components(abs(unit @ unit.T) > 0.01)
    return [[names[k] for k in involved[labels == label]] for label in range(count)]
