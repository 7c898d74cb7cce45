"""Draws of the parameters from a fit's normal approximation, tamed so that a forecast can run on them."""

import numpy as np

from hmmcr.estimates.intervals import Uncertainty
from hmmcr.graph.formulas import ANIMAL
from hmmcr.parameters.coordinates import FIXED_EFFECT, from_link
from hmmcr.tape.terms import Array

# A standard error on the link scale past which the normal approximation is not to be trusted: its 95% interval for a
# probability of one half is then 0.05 to 0.95.
VAGUE = 1.5


def vague_coordinates(uncertainty: Uncertainty) -> list[int]:
    """The positions of the fixed effects whose errors are huge on a log or logit scale, as they are near a boundary."""
    errors = np.linalg.norm(uncertainty.root, axis=1)
    vague = []
    for k, coordinate in enumerate(uncertainty.binding.coordinates):
        if coordinate.role == FIXED_EFFECT and coordinate.link != "identity" and errors[k] > VAGUE:
            vague.append(k)
    return vague


def tamed_draws(uncertainty: Uncertainty, count: int, rng: np.random.Generator) -> Array:
    """(draw, coordinate). A vague estimate is drawn on the natural scale, and a spread stays at its estimate."""
    centre = uncertainty.point
    points = centre + uncertainty.steps(count, rng)
    for k in vague_coordinates(uncertainty):
        link = uncertainty.binding.coordinates[k].link
        points[:, k] = _stepped_on_natural_scale(link, centre[k], steps=points[:, k] - centre[k])
    _hold_spreads(uncertainty, points)
    return points


# How near to its boundary a vague estimate may be drawn, as a share of its own distance. On it, the link is infinite.
NEAREST = 0.01


def _stepped_on_natural_scale(link: str, centre: float, steps: Array) -> Array:
    """The link-scale values that steps from `centre` reach, if they are taken along the tangent of the inverse link.

    A step d takes a positive value v to v (1 + d). It takes a probability p to p (1 + d (1 - p)), and so its complement
    to (1 - p) (1 - d p).
    """
    if link == "log":
        return centre + np.log((1 + steps).clip(NEAREST))
    probability = from_link(link, centre)
    factor = (1 + steps * (1 - probability)).clip(NEAREST)
    factor_of_complement = (1 - steps * probability).clip(NEAREST)
    return centre + np.log(factor / factor_of_complement)


def _hold_spreads(uncertainty: Uncertainty, points: Array) -> None:
    """Put each spread back at its estimate, and carry its error into its effects to first order.

    An effect is sd * z. So a step d in log(sd) changes it as the step z * d in z would.
    """
    binding = uncertainty.binding
    centre = uncertainty.point
    positions = {coordinate.name: k for k, coordinate in enumerate(binding.coordinates)}
    for predictor in binding.parameters.predictors.values():
        for term, random_term in predictor.random.items():
            if random_term.name not in positions or term == ANIMAL:
                continue  # its spread is fixed, or its effects are no coordinates
            spread = positions[random_term.name]
            is_its_effect = np.isin(binding.inputs.slots, random_term.effects.slots)
            step_in_spread = points[:, [spread]] - centre[spread]
            points[:, is_its_effect] += centre[is_its_effect] * step_in_spread
            points[:, spread] = centre[spread]
