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
import scipy

from hmmcr.inference.objective_surface import KnownStructure, Surface, laplace_spreads, usual_start
from hmmcr.parameters.coordinates import Coordinate, from_link
from hmmcr.tape.terms import Array

# A singular value of the Jacobian, with columns of length one, that counts as zero.
ROUNDING = 1e-6  # at an arbitrary point, where a true zero is only rounding
NEGLIGIBLE = 1e-3  # at an optimum, which is found only to about this where classes merge or a scale vanishes


def null_space(jacobian: Array, negligible: float) -> Array:
    """(columns, k): orthonormal directions that move no row. The columns' own scales do not matter."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    triangle = np.linalg.qr(jacobian / lengths, mode="r")  # the same singular values, from fewer rows
    rank = (np.linalg.svd(triangle, compute_uv=False) > negligible).sum()
    if rank == len(lengths):  # as is usual, and then the vectors are not worth their cost
        return np.zeros((rank, 0))
    _, _, vectors = np.linalg.svd(triangle)
    unscaled = vectors[rank:].T / lengths[:, None]
    return np.linalg.qr(unscaled).Q


class Directions(NamedTuple):
    """The directions from a point, sorted by what the data say about them."""

    root: Array
    """(coordinates, rank): the covariance is root @ root.T."""
    flat: Array
    """(coordinates, k): orthonormal directions in which coordinates trade off against each other."""
    uninformed: Array
    """(coordinates,): those on which the objective does not depend."""
    is_minimum: bool


class _Bends(NamedTuple):
    """The principal curvatures of a Hessian within some subspace."""

    curvatures: Array
    vectors: Array
    """(coordinates, curvatures): their directions."""
    of_single_coordinates: Array
    """The curvature that each direction would have if its coordinates did not trade off at all."""
    is_real: Array
    """Whether each curvature is surely more than error."""


RIDGE = 1e-3  # a curvature on the link scale. It means a standard error of 30, and arises just off a ridge's crest
TYPICAL_CURVATURE = 100  # to which a coordinate with no link is rescaled: a standard error of 0.1


def directions(surface: Surface, point: Array, free: Array, jacobian: Callable[[], Array] | None = None) -> Directions:
    """Among the free coordinates. `jacobian` is called only if the Hessian leaves a doubt; with none, that decides."""
    hessian = surface.hessian(point, free, precise=True)
    noise = surface.flat
    diagonal = np.zeros(len(free))
    diagonal[free] = abs(np.diag(hessian))

    # A coordinate with no link can be in any units, so it is held to a far lower mark, and is rescaled.
    least_curvature = noise * np.where(surface.linked, 1, noise)
    uninformed = free & (diagonal < least_curvature)
    if jacobian is not None and uninformed.any():
        sensitivity = np.linalg.norm(jacobian(), axis=0)
        uninformed &= sensitivity < np.sqrt(least_curvature) * _natural_slopes(surface, point)
    informed = free & ~uninformed
    unlinked_scales = np.sqrt(np.maximum(diagonal, least_curvature) / TYPICAL_CURVATURE)
    scales = np.where(surface.linked, 1, unlinked_scales)[informed]
    scaled = hessian[np.ix_(informed[free], informed[free])] / scales / scales[:, None]  # (informed, informed)

    bends = _bends(scaled, np.eye(len(scaled)), noise)
    is_minimum = _never_bends_down(bends, noise)
    flat = bends.vectors[:, ~bends.is_real]
    if jacobian is not None and flat.size:
        # The Jacobian proposes the flat directions, and the Hessian vetoes those that bend.
        proposed = _bends(scaled, null_space(jacobian()[:, informed] / scales, NEGLIGIBLE), noise)
        flat = proposed.vectors[:, ~proposed.is_real]
    if flat.size:
        across_flat = np.linalg.qr(flat, mode="complete").Q[:, flat.shape[1] :]
        bends = _bends(scaled, across_flat, noise)

    def over_all_coordinates(columns: Array) -> Array:
        whole = np.zeros((len(free), columns.shape[1]))
        whole[informed] = columns / scales[:, None]
        return whole

    positive_curvatures = np.maximum(bends.curvatures, noise * RIDGE)
    return Directions(
        root=over_all_coordinates(bends.vectors) / np.sqrt(positive_curvatures),
        flat=np.linalg.qr(over_all_coordinates(flat)).Q,
        uninformed=uninformed,
        is_minimum=is_minimum,
    )


def _bends(hessian: Array, basis: Array, noise: float) -> _Bends:
    """Within the span of the columns of `basis`."""
    curvatures, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    vectors = basis @ vectors
    of_single_coordinates = abs(np.diag(hessian)) @ vectors**2
    is_above_noise = curvatures > noise * of_single_coordinates
    is_lone = curvatures > of_single_coordinates / 2  # a lone coordinate is no ridge, however weak
    is_real = is_above_noise & ((curvatures > RIDGE) | is_lone)
    return _Bends(curvatures, vectors, of_single_coordinates, is_real)


def _never_bends_down(bends: _Bends, noise: float) -> bool:
    """Whether no curvature is clearly negative. The margins are wide, so that no ridge is taken for a saddle."""
    clearly_negative = -10 * RIDGE - 100 * noise * bends.of_single_coordinates
    return bool((bends.curvatures > clearly_negative).all())


def _natural_slopes(surface: Surface, point: Array) -> Array:
    """How far a value moves for a step on its link scale, where nearness to a boundary makes that less than one."""
    slopes = np.ones(len(point))
    for k, coordinate in enumerate(surface.coordinates):
        if coordinate.link == "logit":
            slopes[k] = 4 * from_link("logit", point[k]) * from_link("logit", -point[k])
        elif coordinate.link == "log":
            slopes[k] = np.exp(min(point[k], 0))
    return slopes


def count_on_boundaries(
    surface: Surface, structure: KnownStructure | None, point: Array, edge: Array, inside: Array
) -> int:
    """Each coordinate on a boundary counts as a parameter, unless it only ends a ridge that the others already count.

    `inside` marks the informed coordinates that are not on a boundary.
    """
    count = int(edge.sum())
    is_effect = ~laplace_spreads(surface.objective)
    if structure is None or not (edge & is_effect).any():
        return count
    arbitrary = np.where(edge | inside, arbitrary_point_near(surface.coordinates, point), point)
    if not np.isfinite(Surface(surface.objective).value(arbitrary)):
        return count

    jacobian = structure.sensitivities(arbitrary)
    ridges_with_them = null_space(jacobian[:, (edge | inside) & is_effect], ROUNDING).shape[1]
    if not ridges_with_them:
        return count
    ridges_without_them = null_space(jacobian[:, inside & is_effect], ROUNDING).shape[1]
    return count - (ridges_with_them - ridges_without_them)


# On the link scale.
ARBITRARY_REACH = 2  # from the usual start, which keeps a value well inside its boundaries
RIPPLE = 0.3  # keeps values from being equal by accident, which would cost the Jacobian rank


def arbitrary_point_near(coordinates: Sequence[Coordinate], point: Array) -> Array:
    """A point with nothing special about it, where the Jacobian has the rank that it has almost everywhere."""
    starts = usual_start(coordinates)
    is_linked = np.array([coordinate.link != "identity" for coordinate in coordinates], bool)
    well_inside = point.clip(starts - ARBITRARY_REACH, starts + ARBITRARY_REACH)
    ripple = RIPPLE * np.sin(1.0 + np.arange(len(point)))
    return np.where(is_linked, well_inside + ripple, point)


INVOLVED = 1e-3  # the share of a quantity's gradient, along a flat direction, that is more than error in that direction
GRADIENT_ROUNDING = 1e-9  # a gradient that is found by differences may be this large where the truth is zero


def depends_on(jacobian: Array, part: Array) -> Array:
    """For each row of a Jacobian, whether this part of it is a real share of the whole."""
    return np.linalg.norm(part, axis=-1) > INVOLVED * np.linalg.norm(jacobian, axis=-1) + GRADIENT_ROUNDING


MOVE_TOGETHER = 0.01  # the cosine between two quantities' moves. On separate ridges it is zero, but for error


def confounded_sets(names: list[str], jacobian: Array, flat: Array) -> list[list[str]]:
    """The quantities that move along flat directions, grouped with those that they move with."""
    moves = jacobian @ flat  # (quantities, flat directions)
    involved = np.flatnonzero(depends_on(jacobian, moves))
    if not len(involved):
        return []
    units = moves[involved] / np.linalg.norm(moves[involved], axis=1, keepdims=True)
    set_count, set_of = scipy.sparse.csgraph.connected_components(abs(units @ units.T) > MOVE_TOGETHER)
    return [[names[row] for row in involved[set_of == number]] for number in range(set_count)]
