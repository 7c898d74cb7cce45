"""From a Hessian to the directions that the data inform and those that they do not."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from hmmcr.likelihood.terms import Array

INVOLVED = 1e-3  # the share of a quantity's gradient, along a flat direction, that makes it inestimable
RIDGE = 1e-3  # a curvature on the link scale, where it means a standard error of 30


class Directions(NamedTuple):
    root: Array
    """(coordinates, rank): the covariance is root @ root.T."""
    flat: Array
    """(coordinates, k): orthonormal directions in which coordinates trade off against each other."""
    uninformed: Array
    """(coordinates,): those on which the objective does not depend."""
    is_minimum: bool


def directions(hessian: Array, free: Array, linked: Array, noise: float) -> Directions:
    """`linked` marks the coordinates on a link scale; the others can be in any units, so they are rescaled."""
    uninformed, own = np.zeros(len(free), bool), abs(np.diag(hessian))
    uninformed[free] = own < noise * np.where(linked[free], 1, noise)
    informed, kept = free & ~uninformed, ~uninformed[free]
    scales = np.where(linked[informed], 1, np.sqrt(own[kept] / 100))
    scaled = hessian[np.ix_(kept, kept)] / scales / scales[:, None]
    curvatures, vectors = np.linalg.eigh(scaled)
    basis = np.zeros((len(free), len(curvatures)))
    basis[informed] = vectors / scales[:, None]
    # A little off the crest of a curved ridge there is a slight curvature, of either sign.
    # A lone coordinate is no ridge, however weak.
    typical = abs(np.diag(scaled)) @ vectors**2
    curved = (curvatures > noise * typical) & ((curvatures > RIDGE) | (curvatures > typical / 2))
    root = basis[:, curved] / np.sqrt(curvatures[curved])
    is_minimum = bool((curvatures > -10 * RIDGE - 100 * noise * typical).all())
    return Directions(root, np.linalg.qr(basis[:, ~curved])[0], uninformed, is_minimum)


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
