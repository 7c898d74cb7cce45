"""Why an estimate has no standard error. `estimability.py` judges coordinates; this passes that on to quantities."""

import numpy as np

from hmmcr.estimates.normal_approximation import Linearised, NormalApproximation
from hmmcr.estimates.quantities import PARAMETER, Quantity, terms_of
from hmmcr.inference.estimability import depends_on
from hmmcr.tape.terms import Array

FIXED = "fixed"
BOUNDARY = "boundary"
CONFOUNDED = "confounded"
NO_INFORMATION = "no information"


def notes_for(normal: NormalApproximation, quantities: list[Quantity], linear: Linearised) -> Array:
    """Each quantity's note, which is empty for an ordinary estimate."""
    is_constant = terms_of(normal.binding, quantities).is_constant
    has_no_value = np.isnan(linear.linked)
    reads_uninformed = depends_on(linear.jacobian, linear.jacobian[:, normal.uninformed])

    first_that_holds = [
        # A value at its limit is on the boundary, however loosely the coordinates that put it there are held.
        (_is_at_limit(linear) & ~is_constant, BOUNDARY),
        (_is_confounded(normal, quantities, linear), CONFOUNDED),
        (is_constant & ~has_no_value, FIXED),
        (reads_uninformed | has_no_value, NO_INFORMATION),
        (_runs_with_a_boundary(normal, quantities, linear), BOUNDARY),
    ]
    conditions, notes = zip(*first_that_holds, strict=True)
    return np.select(conditions, notes, "").astype(object)


AT_BOUNDARY = 15.0  # on the link scale: within 3e-7, which no catalogue could tell from the boundary itself


def _is_at_limit(linear: Linearised) -> Array:
    """Whether each is as good as 0, or is a probability as good as 1."""
    is_zero = (linear.links != "identity") & (linear.linked < -AT_BOUNDARY)
    is_one = (linear.links == "logit") & (linear.linked > AT_BOUNDARY)
    return is_zero | is_one


HARMLESS = 0.01  # of a standard error for each unit along a flat direction: less than a table shows


def _is_confounded(normal: NormalApproximation, quantities: list[Quantity], linear: Linearised) -> Array:
    """Whether each moves along a flat direction, or is the coefficient of a column that others make redundant."""
    drift = linear.jacobian @ normal.flat  # (quantities, flat directions)
    matters = np.linalg.norm(drift, axis=1) > HARMLESS * normal.link_errors(linear)
    is_coefficient = np.array([_is_coefficient(quantity) for quantity in quantities], bool)
    is_collinear = is_coefficient & np.isnan(linear.linked)
    return (depends_on(linear.jacobian, drift) & matters) | is_collinear


def _is_coefficient(quantity: Quantity) -> bool:
    return quantity.kind == PARAMETER and ":" in quantity.identity.name


def _runs_with_a_boundary(normal: NormalApproximation, quantities: list[Quantity], linear: Linearised) -> Array:
    """Whether each is a coordinate on a boundary, or would go on changing as such coordinates ran further."""
    on_edge = {normal.binding.coordinates[k].identity for k in np.flatnonzero(normal.edge)}
    is_on_edge = np.array([quantity.identity in on_edge for quantity in quantities], bool)
    outward_slopes = linear.jacobian @ normal.way_out[:, None]  # (quantities, 1)
    # However small its gradient has become, most of it points outwards.
    is_held_there = abs(outward_slopes[:, 0]) > np.linalg.norm(linear.jacobian, axis=1) / 2
    return is_on_edge | depends_on(linear.jacobian, outward_slopes) | is_held_there
