"""Errors that allow for chance in births, from whole populations simulated at the estimates.

The likelihood takes histories as independent, but a lucky decade of births is inherited. Each simulated catalogue gives
a score: the gradient of its log-likelihood at the true values. One Newton step turns that into the error that a fit of
it would make. The covariance of those steps is the sandwich H⁻¹JH⁻¹, where H is the Hessian and J the scores' variance.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from hmmcr.abundance.census import followed
from hmmcr.abundance.counter import RealisedCounter
from hmmcr.estimates.intervals import Uncertainty
from hmmcr.graph.graph import Graph
from hmmcr.inference.multistart import having_role, one_thread
from hmmcr.inference.objective_surface import laplace_spreads
from hmmcr.likelihood.animals import Animals, animals_of
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.objective import Objective
from hmmcr.likelihood.walking.segments import empty_plan, plan_histories
from hmmcr.parameters.coordinates import RANDOM_EFFECT
from hmmcr.simulation.random_counts import Counts
from hmmcr.simulation.same_design import several_like
from hmmcr.simulation.surveys import Simulated
from hmmcr.support.errors import HmmcrError, collecting_warnings
from hmmcr.support.executors import Workers, run_tasks, value_of
from hmmcr.tape.terms import Array

Rebinder = Callable[[], Uncertainty]
"""Gives a fit's uncertainty on a binding of its own. It can be sent to another process."""


class Trials(NamedTuple):
    """What simulated populations show at the true values, with one row for each population."""

    scores: Array
    """The gradient, over the objective's coordinates, of minus the log-likelihood."""
    misses: Array
    """Its realised numbers, less those that its catalogue leads one to expect at the true values."""


class SimulatedErrors(NamedTuple):
    """The errors that a fit of each simulated population would make."""

    steps: Array
    """(population, coordinate): the errors of the estimates."""
    misses: Array
    """As in `Trials`."""


def lives_are_linked(graph: Graph) -> bool:
    """Whether one animal's luck bears on others, through births or through rates that depend on numbers."""
    return bool(graph.births or graph.numbers_read)


POPULATIONS = 200  # they give each standard error to 5%
POPULATIONS_IN_ONE_TASK = 25  # each task binds the model again, and the progress bar moves once
LEAST_USABLE_SHARE = 0.9  # if more populations were lost, the rest would be a biased sample


def trials(
    rebind: Rebinder, seed: Sequence[int], executor: Workers, count: int = POPULATIONS, numbers: bool = True
) -> Trials:
    """Simulate `count` populations, and score them. Without `numbers`, their animals are not counted.

    Each task has a seed of its own, so the result is the same on any number of cores.
    """
    firsts = range(0, count, POPULATIONS_IN_ONE_TASK)
    runs = [range(first, min(first + POPULATIONS_IN_ONE_TASK, count)) for first in firsts]
    task = partial(_run_of_trials, rebind, seed, numbers)
    scores = []
    misses = []
    for outcome in run_tasks(task, runs, executor, "Simulating populations"):
        for score, miss in value_of(outcome):
            scores.append(score)
            misses.append(miss)
    if len(scores) < LEAST_USABLE_SHARE * count:
        raise HmmcrError(
            f"only {len(scores)} of {count} simulated populations gave a catalogue that the model can read."
        )
    return Trials(scores=np.array(scores), misses=np.array(misses))


def _run_of_trials(rebind: Rebinder, seed: Sequence[int], numbers: bool, run: range) -> list[tuple[Array, Array]]:
    """The score and the misses of each population of a run, less any whose catalogue the model cannot give."""
    usable = []
    with collecting_warnings(), one_thread():  # the fit has given the warnings
        uncertainty = rebind()
        binding = uncertainty.binding
        point = uncertainty.point
        counter = RealisedCounter(binding) if numbers and binding.counts_population else None
        rng = np.random.default_rng([*seed, run.start])
        for simulated in several_like(binding, point, rng, len(run)):
            frame = attrs.evolve(binding.frame, profile=simulated.profiles)
            animals = animals_of(binding.graph, frame, simulated.catalogue, binding.counts_population)
            score = _score(binding, point, animals, simulated.catalogue.counts)
            misses = np.zeros(0) if counter is None else _misses(counter, point, simulated, animals)
            if np.isfinite(score).all():
                usable.append((score, misses))
    return usable


def _score(binding: Binding, point: Array, animals: Animals, counts: Array) -> Array:
    """The gradient of minus the log-likelihood of other animals, on the fit's own tape."""
    plan, first_sightings = plan_histories(binding.chain_for(animals), animals.walk, counts)
    total = binding.expected_seen - (first_sightings.logs * first_sightings.counts).sum()
    _, gradient = Objective(binding.coordinates, binding.inputs, total, plan).value_and_gradient(point)
    return gradient[: binding.active]


def _misses(counter: RealisedCounter, point: Array, simulated: Simulated, animals: Animals) -> Array:
    """A simulated population's realised numbers, less their estimates from its catalogue at the true values."""
    catalogue = simulated.catalogue
    removed = np.bincount(catalogue.last, weights=catalogue.removed, minlength=catalogue.occasions)
    counts = Counts(alive=simulated.counts.alive[None], entered=simulated.counts.entered[None])
    true_numbers = counter.vectors(point[None], counts, removed)[0]
    return true_numbers - counter.mean(point, followed(counter.binding, animals, catalogue), removed)


def errors_from(uncertainties: Sequence[Uncertainty], all_trials: Sequence[Trials], seed: int) -> list[SimulatedErrors]:
    """The errors of one fit, or of the populations of a joint fit, whose roots have the same columns.

    With H⁻¹ = R Rᵀ, the Newton step for a score s is -R (Rᵀ s). The part in brackets is in standard units, and there
    the scores of a joint fit's populations add up.
    """
    rng = np.random.default_rng([seed, 0, 0])
    count = min(len(trial.scores) for trial in all_trials)
    directions = uncertainties[0].optimum.root.shape[1]
    standardised = np.zeros((count, directions))
    for uncertainty, trial in zip(uncertainties, all_trials, strict=True):
        scores = trial.scores[:count] + _prior_scores(uncertainty, count, rng)
        standardised -= scores @ uncertainty.optimum.root

    # The spreads of random effects are not estimated by a Newton step, so their errors stay those of the Hessian,
    # which in these units are standard normal.
    holding_spreads = directions_given_spreads(uncertainties)
    moving_spreads = np.eye(directions) - holding_spreads
    standardised = standardised @ holding_spreads + rng.normal(size=standardised.shape) @ moving_spreads

    errors = []
    for uncertainty, trial in zip(uncertainties, all_trials, strict=True):
        errors.append(SimulatedErrors(steps=standardised @ uncertainty.optimum.root.T, misses=trial.misses[:count]))
    return errors


def directions_given_spreads(uncertainties: Sequence[Uncertainty]) -> Array:
    """The projection, in the columns of the covariance's root, onto the directions that move no spread."""
    rows = []
    for uncertainty in uncertainties:
        is_spread = laplace_spreads(uncertainty.binding.objective)
        rows.append(uncertainty.optimum.root[is_spread])
    spreads = np.vstack(rows)  # (spread, direction)
    return np.eye(spreads.shape[1]) - np.linalg.pinv(spreads) @ spreads


def _prior_scores(uncertainty: Uncertainty, count: int, rng: np.random.Generator) -> Array:
    """(population, coordinate): draws of the score of the random effects' distribution and of the penalties.

    These are information too, and have errors of their own: each standardised effect or residual is standard normal.
    """
    binding = uncertainty.binding
    is_effect = having_role(binding.objective, RANDOM_EFFECT)
    scores = is_effect * rng.normal(size=(count, binding.active))
    for penalty in binding.penalties.values():
        for k in range(penalty.residuals.shape[0]):
            residual = Objective(binding.coordinates, binding.inputs, penalty.residuals[k], empty_plan())
            _, gradient = residual.value_and_gradient(uncertainty.point)
            scores += np.sqrt(penalty.weight) * np.outer(rng.normal(size=count), gradient[: binding.active])
    return scores


SMALL_STEP = 1e-4  # on the link scale: the length of a step whose effect is taken as linear


def errors_of_realised(counter: RealisedCounter, point: Array, errors: SimulatedErrors) -> Array:
    """(population, vector): what each population's realised numbers would be missed by, with the estimates' errors.

    A step's effect on the estimated numbers is taken as linear. So it is found only for directions that span all the
    steps, which are usually fewer.
    """
    at_estimates = counter.mean(point)
    moves_at_all = np.flatnonzero(errors.steps.any(axis=0))
    directions, lengths = np.linalg.qr(errors.steps[:, moves_at_all].T)  # (moving, direction), (direction, population)
    total_misses = errors.misses.copy()
    for direction, length_in_each in zip(directions.T, lengths, strict=True):
        moved = point.copy()
        moved[moves_at_all] += SMALL_STEP * direction
        slope = (counter.mean(moved) - at_estimates) / SMALL_STEP
        total_misses -= np.outer(length_in_each, slope)
    return total_misses
