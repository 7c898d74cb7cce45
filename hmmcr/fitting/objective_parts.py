"""The objective split by its sources, and the log-likelihoods that are sums of those parts."""

import numpy as np

from hmmcr.estimates.intervals import Uncertainty
from hmmcr.inference.multistart import having_role
from hmmcr.kernels import paths
from hmmcr.likelihood.binding import Binding
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.tape.terms import Array

# The names of the parts. The first two follow the name of an event, and of a penalty.
HISTORIES = " histories"
PENALTY = " penalty"
RANDOM_EFFECTS = "random effects"
LAPLACE = "Laplace correction"


def parts_of_objective(uncertainty: Uncertainty) -> dict[str, float]:
    """The objective by source: histories by their first event, each weighted penalty, and random effects."""
    binding = uncertainty.binding
    optimum = uncertainty.optimum
    by_event = _cost_of_histories(binding, uncertainty.point)
    penalties, expected_by_event = _penalties_and_expected_sightings(binding, uncertainty.point)
    by_event += expected_by_event

    parts = {}
    for event, cost in zip(binding.graph.events[1:], by_event[1:], strict=True):  # event 0 is 'not seen'
        parts[f"{event}{HISTORIES}"] = float(cost)
    for name, cost in zip(binding.penalties, penalties, strict=True):
        parts[f"{name}{PENALTY}"] = float(cost)
    if optimum.inner.any():
        standardised = optimum.point[having_role(binding.objective, RANDOM_EFFECT)]
        parts[RANDOM_EFFECTS] = float((standardised**2).sum() / 2)
        parts[LAPLACE] = optimum.value - sum(parts.values())
    return parts


def _cost_of_histories(binding: Binding, point: Array) -> Array:
    """By event: minus the log-likelihood of the histories that start with it."""
    animals = binding.animals
    first_events = animals.events[np.arange(len(animals.events)), animals.facts[:, paths.FIRST]]
    logliks, _ = binding.history_logliks(point)
    return -np.bincount(first_events, weights=logliks * binding.catalogue.counts, minlength=len(binding.graph.events))


def _penalties_and_expected_sightings(binding: Binding, point: Array) -> tuple[Array, Array]:
    """Each weighted penalty, and by event the expected first sightings, from one pass over the tape."""
    if binding.counts_population:
        expected = binding.population.first_sightings  # (profile, year, class, event, stage)
    else:
        expected = binding.tape.zeros(1, 1, 1, len(binding.graph.events), 1)
    penalties = [penalty.weight * penalty.value for penalty in binding.penalties.values()]
    values = binding.function(binding.tape.joined([*penalties, expected]))(point)
    of_penalties, of_expected = np.split(values, [len(penalties)])
    return of_penalties, of_expected.reshape(expected.shape).sum(axis=(0, 1, 2, 4))


def marginal_loglik(parts: dict[str, float]) -> float:
    """The log-likelihood with any random effects integrated out: minus every part but the penalties."""
    return -sum(cost for name, cost in parts.items() if not name.endswith(PENALTY))


def loglik_of_histories(parts: dict[str, float]) -> float:
    """The log-likelihood with any random effects at their estimates."""
    return -sum(cost for name, cost in parts.items() if name.endswith(HISTORIES))
