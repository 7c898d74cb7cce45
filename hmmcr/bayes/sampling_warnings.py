"""Reasons to doubt a posterior: chains that have not converged, and answers that come from the priors."""

import numpy as np

from hmmcr.bayes.posterior import NUTS, Posterior, binding_of, points_of
from hmmcr.bayes.priors import SPREAD_PRIOR, Priors
from hmmcr.estimates.intervals import CONFOUNDED, NO_INFORMATION
from hmmcr.estimates.quantities import PARAMETER
from hmmcr.fitting.fitted_model import Fit, uncertainty_of
from hmmcr.parameters.coordinates import from_link
from hmmcr.support.errors import listed, warn
from hmmcr.support.spelling import in_callers_words, keyword

MOST_NAMES = 6  # in a warning, which should stay a few lines long


def warn_of_weaknesses(posterior: Posterior, priors: Priors) -> None:
    """Give every warning that applies."""
    _warn_of_disagreement(posterior)
    _warn_of_few_effective_draws(posterior)
    _warn_of_divergences(posterior)
    _warn_of_confounding(posterior.fit)
    _warn_of_flat_priors_ends(posterior, priors)
    _warn_of_lifted_spreads(posterior.fit, priors)
    _warn_of_independent_lives(posterior)


MOST_R_HAT = 1.01  # the usual limit for the rank-normalised R-hat


def _warn_of_disagreement(posterior: Posterior) -> None:
    if posterior.draws.sizes["chain"] == 1:
        warn("One chain cannot show whether the sampler has converged; run four.")
    if posterior.max_r_hat > MOST_R_HAT:
        r_hat = posterior.diagnostics["r_hat"].values
        worst_first = posterior.diagnostics["name"].values[np.argsort(-r_hat)]
        failing = worst_first[: (r_hat > MOST_R_HAT).sum()]
        warn(
            f"The chains disagree: R-hat reaches {posterior.max_r_hat:.3f}, and should be at most {MOST_R_HAT}, for "
            f"{listed(failing, MOST_NAMES)}. Do not rely on these yet; "
            f"give more {keyword('warmup')} and {keyword('draws')}."
        )


LEAST_ESS = 400  # the usual limit: it leaves about ten independent draws beyond each end of a 95% interval


def _warn_of_few_effective_draws(posterior: Posterior) -> None:
    if posterior.min_ess < LEAST_ESS:
        ess = posterior.diagnostics["ess"].values
        worst_first = posterior.diagnostics["name"].values[np.argsort(ess)]
        failing = worst_first[: (ess < LEAST_ESS).sum()]
        warn(
            f"The effective sample size falls to {posterior.min_ess:.0f}, and should be at least {LEAST_ESS}, for "
            f"{listed(failing, MOST_NAMES)}. Their intervals are rough; give more {keyword('draws')}."
        )


def _warn_of_divergences(posterior: Posterior) -> None:
    if posterior.divergences:
        total = posterior.draws.sizes["chain"] * posterior.draws.sizes["draw"]
        warn(
            f"{posterior.divergences} of {total} draws diverged, so part of the posterior may be missed. "
            f"More {keyword('warmup')}, or priors on what the data say little about, may cure it."
        )


def _parameters_noted(fit: Fit, note: str) -> list[str]:
    estimates = fit.estimates
    has_note = (estimates["kind"].values == PARAMETER) & (estimates["note"].values == note)
    return estimates["name"].values[has_note].tolist()


def _warn_of_confounding(fit: Fit) -> None:
    confounded = _parameters_noted(fit, CONFOUNDED)
    if confounded:
        warn(f"The data cannot separate {listed(confounded)}, so their posteriors rest on their priors.")


# A posterior reaches the end of a flat prior if more than this share of its draws come within this distance of it, on
# the link scale. The share is small since a likelihood that has levelled off spreads its draws thinly over a long way.
NEAR_END = 1.0
SHARE_NEAR_END = 0.002


def _warn_of_flat_priors_ends(posterior: Posterior, priors: Priors) -> None:
    binding = binding_of(posterior)
    uninformed = _parameters_noted(posterior.fit, NO_INFORMATION)  # their own note says that they are the prior
    flat_values = binding.tape.joined([flat.linked for flat in priors.flat])
    draws = binding.function(flat_values)(points_of(posterior))  # (draws, flat priors)
    names_by_end: dict[str, list[str]] = {}
    for flat, values in zip(priors.flat, draws.T, strict=True):
        if flat.name in uninformed:
            continue
        share_near_low = (values < flat.low + NEAR_END).mean()
        share_near_high = (values > flat.high - NEAR_END).mean()
        for end, share in ((flat.low, share_near_low), (flat.high, share_near_high)):
            if share > SHARE_NEAR_END:
                printed_end = f"{from_link(flat.link, end):.3g}"
                names_by_end.setdefault(printed_end, []).append(flat.name)
    for printed_end, names in names_by_end.items():
        warn(
            f"The data do not rule out values as far as {printed_end} for {listed(names)}, which is where the flat "
            "prior is made to end. The posterior depends on that arbitrary end; "
            f"give a prior of your own with {keyword('priors', flag='prior')}."
        )


def _warn_of_lifted_spreads(fit: Fit, priors: Priors) -> None:
    uncertainty = uncertainty_of(fit)
    lifted = []
    for coordinate, is_on_boundary in zip(uncertainty.binding.coordinates, uncertainty.edge, strict=True):
        if is_on_boundary and priors.described.get(coordinate.name) == SPREAD_PRIOR:
            lifted.append(coordinate.name)
    if lifted:
        warn(
            f"The fit put {listed(lifted)} at zero, but the default prior has 95% of a spread between 0.38 and 2.7. "
            "The yearly variation in this posterior owes much to that prior; exponential(2) would allow none."
        )


def _warn_of_independent_lives(posterior: Posterior) -> None:
    binding = binding_of(posterior)
    if posterior.sampler == NUTS and binding.counts_population and binding.graph.births:
        individual = in_callers_words(command="--individual", python="individual=True")
        warn(
            "This sampler takes lives as independent, so its intervals for expected numbers and their growth are "
            f"too narrow. For those, use a fit's simulated errors or {individual}. Its realised numbers are sound."
        )
