"""A quick fit of a fit's model to another catalogue, for work that needs hundreds of them."""

import attrs
import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.estimates.intervals import Uncertainty
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.fitting.maximum_likelihood import bind, described
from hmmcr.fitting.settings import HESSIAN
from hmmcr.inference.local_search import NEAR_EDGE
from hmmcr.inference.multistart import find_optimum
from hmmcr.likelihood.model_structure import Structure
from hmmcr.likelihood.objective import Objective
from hmmcr.parameters.coordinates import RANDOM_EFFECT, SPREAD, Coordinate
from hmmcr.support.errors import collecting_warnings
from hmmcr.tape.terms import Array


def refit(fit: Fit, catalogue: Catalogue) -> Fit:
    """One start, from the fit's estimates, and no profiles. Its warnings are kept in `warnings`, and not shown."""
    original = uncertainty_of(fit)
    settings = attrs.evolve(fit.settings, starts=1, profile=(), errors=HESSIAN)
    with collecting_warnings() as messages:
        model, binding = bind(fit.model, catalogue, settings)
        optimum = find_optimum(
            binding.objective,
            starts=1,
            seed=settings.seed,
            reml=settings.reml,
            start=_start_from(original, binding.objective),
            structure=Structure(binding),
        )
        refitted = described(model, binding, optimum, settings, boundaries=False)
    refitted.warnings = messages
    return refitted


def _start_from(original: Uncertainty, objective: Objective) -> Array | None:
    """The original estimates over a new objective's coordinates, or None if they cannot give the new catalogue."""
    identities = [coordinate.identity for coordinate in original.binding.objective.coordinates]
    estimates = dict(zip(identities, original.optimum.point, strict=True))
    start = objective.start.copy()
    for k, coordinate in enumerate(objective.coordinates):
        if coordinate.role != RANDOM_EFFECT and coordinate.identity in estimates:
            start[k] = _off_the_boundary(coordinate, float(estimates[coordinate.identity]))
    value, _ = objective.value_and_gradient(start)
    return start if np.isfinite(value) else None


LEAST_LOG_SPREAD = -2.0  # a spread of 0.14; towards zero the slope in its log vanishes, and a search would not leave


def _off_the_boundary(coordinate: Coordinate, estimate: float) -> float:
    """An estimate on a boundary is brought inside, where the new data can move it."""
    if coordinate.role == SPREAD:
        return max(estimate, LEAST_LOG_SPREAD)
    if coordinate.link == "log":
        return max(estimate, -NEAR_EDGE)
    if coordinate.link == "logit":
        reach = max(NEAR_EDGE, abs(coordinate.start))  # a daily survival starts nearer to 1 than NEAR_EDGE
        return float(np.clip(estimate, -reach, reach))
    return estimate
