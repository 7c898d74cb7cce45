"""Errors that allow for chance in births, from whole populations simulated at the estimates.

The likelihood takes histories as independent, but a lucky decade of births is inherited. Each simulated catalogue gives
a score: the gradient of its log-likelihood at the true values. One Newton step turns that into the error that a fit of
it would make. The covariance of those steps is the sandwich H⁻¹JH⁻¹.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from hmmcr.abundance.census import followed
from hmmcr.abundance.counter import Counter
from hmmcr.estimates.intervals import Uncertainty
from hmmcr.graph.graph import Graph
from hmmcr.inference.multistart import one_thread
from hmmcr.likelihood.animals import Animals, animals_of
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.chain import state_masks
from hmmcr.likelihood.objective import Objective
from hmmcr.likelihood.segments import empty_plan, plan_histories
from hmmcr.parameters.coordinates import RANDOM_EFFECT, SPREAD
from hmmcr.simulation.random_counts import Counts
from hmmcr.simulation.surveys import several_like
from hmmcr.support.errors import HmmcrError, collecting_warnings
from hmmcr.support.executors import Workers, run_tasks, value_of
from hmmcr.tape.terms import Array

POPULATIONS = 200  # they give each standard error to 5%
IN_ONE_TASK = 25  # each task binds the model again, and the progress bar moves once
LEAST_USABLE = 0.9  # of the populations; the rest would be a biased sample
SMALL_STEP = 1e-4  # on the link scale: the longest part of a step whose effect is taken as linear

Rebinder = Callable[[], Uncertainty]
"""Gives a fit's uncertainty on a binding of its own. It can be sent to another process."""


class Trials(NamedTuple):
    """One row for each simulated population."""

    scores: Array
    """The gradient, over the objective's coordinates, of minus the log-likelihood."""
    misses: Array
    """Its realised numbers, less those that its catalogue leads one to expect at the true values."""


class Errors(NamedTuple):
    steps: Array
    """(populations, coordinates): errors of the estimates."""
    misses: Array
    """As in `Trials`."""


def lives_are_linked(graph: Graph) -> bool:
    return bool(graph.births or graph.numbers_read)


def trials(
    rebind: Rebinder, seed: Sequence[int], executor: Workers, count: int = POPULATIONS, numbers: bool = True
) -> Trials:
    """Each task has a seed of its own, so the result is the same on any number of cores."""
    runs = [range(first, min(first + IN_ONE_TASK, count)) for first in range(0, count, IN_ONE_TASK)]
    outcomes = run_tasks(partial(_some_trials, rebind, seed, numbers), runs, executor, "Simulating populations")
    found = [each for outcome in outcomes for each in value_of(outcome)]
    if len(found) < LEAST_USABLE * count:
        raise HmmcrError(
            f"only {len(found)} of {count} simulated populations gave a catalogue that the model can read."
        )
    return Trials(*map(np.array, zip(*found, strict=True)))


def _some_trials(rebind: Rebinder, seed: Sequence[int], numbers: bool, run: range) -> list[tuple[Array, Array]]:
    with collecting_warnings(), one_thread():  # the fit has given them
        uncertainty = rebind()
        binding, point = uncertainty.binding, uncertainty.point
        counter = Counter(binding) if numbers and binding.counts_population else None
        found = []
        for simulated in several_like(binding, point, np.random.default_rng([*seed, run.start]), len(run)):
            catalogue = simulated.catalogue
            animals = animals_of(binding.graph, attrs.evolve(binding.frame, profile=simulated.profiles), catalogue)
            score, misses = _score(binding, point, animals, catalogue.counts), np.zeros(0)
            if counter is not None:
                removed = np.bincount(catalogue.last, catalogue.removed, catalogue.occasions)
                real = counter.vectors(point[None], Counts(*(each[None] for each in simulated.counts)), removed)
                misses = real[0] - counter.mean(point, followed(binding, animals, catalogue), removed)
            if np.isfinite(score).all():
                found.append((score, misses))
    return found


def _score(binding: Binding, point: Array, animals: Animals, counts: Array) -> Array:
    chain = binding.chain._replace(masks=state_masks(binding, animals.masks))
    plan, first_sightings = plan_histories(chain, animals, counts)
    total = binding.expected_seen - (first_sightings.logs * first_sightings.counts).sum()
    return Objective(binding.coordinates, binding.inputs, total, plan).value_and_gradient(point)[1][: binding.active]


def directions_given_spreads(uncertainties: Sequence[Uncertainty]) -> Array:
    """The projection, in the columns of the covariance's root, onto the directions that move no spread."""
    rows = []
    for each in uncertainties:
        is_spread = np.array([coordinate.role == SPREAD for coordinate in each.binding.objective.coordinates], bool)
        rows.append(each.optimum.root[is_spread])
    spreads = np.vstack(rows)
    return np.eye(spreads.shape[1]) - np.linalg.pinv(spreads) @ spreads


def errors_from(uncertainties: Sequence[Uncertainty], found: Sequence[Trials], seed: int) -> list[Errors]:
    """For one fit, or for the populations of a joint fit, whose roots have the same columns.

    The spreads of random effects are not estimated by a Newton step, so their errors stay those of the Hessian.
    """
    count, rng = min(len(each.scores) for each in found), np.random.default_rng([seed, 0, 0])
    standardised = np.zeros((count, uncertainties[0].optimum.root.shape[1]))
    for uncertainty, own in zip(uncertainties, found, strict=True):
        standardised -= (own.scores[:count] + _prior_scores(uncertainty, count, rng)) @ uncertainty.optimum.root
    others = directions_given_spreads(uncertainties)
    standardised = standardised @ others + rng.normal(size=standardised.shape) @ (np.eye(len(others)) - others)
    return [
        Errors(standardised @ each.optimum.root.T, own.misses[:count])
        for each, own in zip(uncertainties, found, strict=True)
    ]


def _prior_scores(uncertainty: Uncertainty, count: int, rng: np.random.Generator) -> Array:
    """A random effect's distribution and a penalty are information too, and they have errors of their own."""
    binding, active = uncertainty.binding, uncertainty.binding.active
    is_effect = np.array([each.role == RANDOM_EFFECT for each in binding.objective.coordinates], bool)
    scores = is_effect * rng.normal(size=(count, active))
    for penalty in binding.penalties.values():
        for residual in range(penalty.residuals.shape[0]):
            alone = Objective(binding.coordinates, binding.inputs, penalty.residuals[residual], empty_plan())
            gradient = alone.value_and_gradient(uncertainty.point)[1][:active]
            scores += np.sqrt(penalty.weight) * np.outer(rng.normal(size=count), gradient)
    return scores


def errors_of_realised(counter: Counter, point: Array, errors: Errors) -> Array:
    """(populations, vector): what each population's realised numbers would be missed by, with the estimates' errors."""
    centre, found = counter.mean(point), errors.misses.copy()
    for row, step in zip(found, errors.steps, strict=True):
        share = SMALL_STEP / max(abs(step).max(initial=0), SMALL_STEP)
        moved = point + share * np.pad(step, (0, len(point) - len(step)))
        row -= (counter.mean(moved) - centre) / share
    return found
