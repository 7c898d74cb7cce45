"""A quick fit of a fit's model to another catalogue, for work that needs hundreds of them."""

import attrs
import numpy as np

from hmmcr.data.catalogue import Catalogue
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.fitting.maximum_likelihood import bind, described
from hmmcr.fitting.settings import HESSIAN
from hmmcr.graph.identities import Identity
from hmmcr.inference.local_search import NEAR_EDGE
from hmmcr.inference.multistart import find_optimum
from hmmcr.likelihood.model_structure import Structure
from hmmcr.parameters.coordinates import RANDOM_EFFECT, SPREAD, Coordinate
from hmmcr.support.errors import collecting_warnings

LEAST_LOG_SPREAD = -2.0


def refit(fit: Fit, catalogue: Catalogue) -> Fit:
    """One start, from the fit's estimates, and no profiles. Its warnings are kept in `warnings`, and not shown."""
    first, settings = uncertainty_of(fit), attrs.evolve(fit.settings, starts=1, profile=(), errors=HESSIAN)
    estimates = {
        each.identity: value for each, value in zip(first.binding.coordinates, first.optimum.point, strict=False)
    }
    with collecting_warnings() as messages:
        model, binding = bind(fit.model, catalogue, settings)
        start = np.array([_start(each, estimates) for each in binding.objective.coordinates], float)
        possible = np.isfinite(binding.objective.value_and_gradient(start)[0])
        optimum = find_optimum(
            binding.objective,
            1,
            settings.seed,
            settings.reml,
            start if possible else None,
            structure=Structure(binding),
        )
        again = described(model, binding, optimum, settings, boundaries=False)
    again.warnings = messages
    return again


def _start(coordinate: Coordinate, estimates: dict[Identity, float]) -> float:
    """An estimate on a boundary is brought inside, where the new data can move it."""
    if coordinate.role == RANDOM_EFFECT or coordinate.identity not in estimates:
        return coordinate.start
    estimate = float(estimates[coordinate.identity])
    if coordinate.role == SPREAD:
        return max(estimate, LEAST_LOG_SPREAD)
    if coordinate.link == "log":
        return max(estimate, -NEAR_EDGE)
    if coordinate.link == "logit":
        reach = max(NEAR_EDGE, abs(coordinate.start))  # a daily survival starts nearer to 1 than that
        return float(np.clip(estimate, -reach, reach))
    return estimate
