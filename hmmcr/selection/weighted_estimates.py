"""One value averaged over models, from each model's estimate of it.

With Akaike weights w and an overdispersion factor c, on the natural scale:

    average = Σ w · estimate
    variance = Σ w · (c · se² + (estimate - average)²)

That is the variance within models plus that between them. The sums are over the models that can estimate the value,
whose weights are rescaled to add up to one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from hmmcr.estimates.intervals import BOUNDARY, CONFOUNDED, FIXED, NO_INFORMATION
from hmmcr.estimates.prediction import Estimate
from hmmcr.inference.multistart import Z
from hmmcr.parameters.coordinates import from_link, to_link
from hmmcr.tape.terms import Array

# The note on a value that only some of the models can estimate.
SOME_MODELS = "some models"
# Models that together hold no more of the weight than this put no note on an average. Without such an allowance, one
# hopeless model on a boundary would take the error away from a value that all the good ones estimate well.
NEGLIGIBLE_WEIGHT = 0.01


class WeightedEstimate(NamedTuple):
    """A model average, with the total weight of the models that went into it."""

    average: Estimate
    weight: float


@attrs.frozen(eq=False)
class ModelAverager:
    """Averages estimates that come in the order of `weights`, with None for a model that lacks the value."""

    weights: Array
    overdispersion: float

    def average(self, estimates: Sequence[Estimate | None], link: str) -> WeightedEstimate:
        """The average, with an interval that is symmetric on the link scale."""
        by_model = [Estimate(note=SOME_MODELS) if estimate is None else estimate for estimate in estimates]
        notes = np.array([estimate.note for estimate in by_model])
        usable = ~np.isin(notes, [SOME_MODELS, CONFOUNDED, NO_INFORMATION])
        total_weight = float(self.weights[usable].sum())
        if total_weight == 0:
            best_models_reason = str(notes[~usable][0])
            return WeightedEstimate(Estimate(note=best_models_reason), 0.0)

        weights = self.weights[usable] / total_weight
        values = np.array([estimate.estimate for estimate in by_model])[usable]
        errors = np.array([estimate.se for estimate in by_model])[usable]
        notes = notes[usable]
        mean = float(weights @ values)
        if (notes == FIXED).all() and np.ptp(values) == 0:
            return WeightedEstimate(Estimate(float(values[0]), note=FIXED), total_weight)
        if weights[notes == BOUNDARY].sum() > NEGLIGIBLE_WEIGHT:
            return WeightedEstimate(Estimate(mean, note=BOUNDARY), total_weight)

        within = self.overdispersion * np.nan_to_num(errors) ** 2  # a value with no error, as when fixed, adds none
        between = (values - mean) ** 2
        se = float(np.sqrt(weights @ (within + between)))
        lower, upper = _wald_limits(mean, se, link)
        note = SOME_MODELS if total_weight < 1 - NEGLIGIBLE_WEIGHT else ""
        return WeightedEstimate(Estimate(mean, se, lower, upper, note), total_weight)

    def average_realised(self, estimates: Sequence[Estimate | None]) -> WeightedEstimate:
        """The average of a number of animals alive, with an interval that keeps the skew of the models' own.

        An arm is the distance from an estimate to one of its limits. The models' arms are averaged, then lengthened in
        quadrature for the variance that the models' own errors leave out.
        """
        symmetric = self.average(estimates, "identity")
        model_weights = []
        with_limits = []
        for weight, estimate in zip(self.weights, estimates, strict=True):
            if estimate is not None and not estimate.note:
                model_weights.append(weight)
                with_limits.append(estimate)
        if not with_limits or symmetric.weight == 0:
            return symmetric

        weights = np.array(model_weights) / symmetric.weight
        values = np.array([estimate.estimate for estimate in with_limits])
        errors = np.array([estimate.se for estimate in with_limits])
        limits = np.array([(estimate.lower, estimate.upper) for estimate in with_limits])  # (model, lower or upper)
        mean_arms = weights @ (limits - values[:, None])

        average = symmetric.average
        se_within = np.sqrt(weights @ errors**2)
        added_arm = Z * np.sqrt(max(average.se**2 - se_within**2, 0))
        lower_arm, upper_arm = np.hypot(mean_arms, added_arm)
        # No model's limit is below the animals known to be alive, so the lowest of them is a safe floor.
        lower = max(average.estimate - lower_arm, limits[:, 0].min())
        upper = average.estimate + upper_arm
        return WeightedEstimate(average._replace(lower=float(lower), upper=float(upper)), symmetric.weight)


def _wald_limits(estimate: float, se: float, link: str) -> tuple[float, float]:
    """95% limits that are symmetric on the link scale, or on the natural scale where the link is not finite."""
    # The slope of the inverse link, by which the delta method takes an error to the link scale.
    if link == "logit" and 0 < estimate < 1:
        slope = estimate * (1 - estimate)
    elif link == "log" and estimate > 0:
        slope = estimate
    else:
        link = "identity"
        slope = 1.0
    lower, upper = from_link(link, to_link(link, estimate) + np.array([-Z, Z]) * se / slope)
    return float(lower), float(upper)
