"""What a bound model shows of itself beyond its objective: which terms each coordinate moves, and its symmetries."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.class_order import ClassOrder
from hmmcr.likelihood.objective import Objective
from hmmcr.parameters.coordinates import Coordinate
from hmmcr.tape.terms import Array, Term

# Twice as many random rows as columns keep every singular value within a factor of about three.
ROWS_PER_COORDINATE = 2
SPARE_ROWS = 10  # for small models, where chance counts for more


class _Mixture(NamedTuple):
    """A weighted sum of all the terms of the likelihood."""

    objective: Objective
    """Its inputs are the active coordinates, and then the weight of each term on the tape."""
    segment_weights: Array
    """The weights of the segments of history, which the objective reads from this very array."""
    term_scales: Array
    """How large the weight of each term on the tape should be."""


class Structure:
    """What the optimiser and the checks may ask of a binding. Points are over the active coordinates."""

    def __init__(self, binding: Binding) -> None:
        self.binding = binding

    def sensitivities(self, point: Array) -> Array:
        """A matrix (rows, coordinates) with the same null space as the Jacobian of all the terms of the likelihood.

        The terms are the log-probability of each distinct piece of history, the expected first sightings and the
        penalties' residuals. Each row is the exact gradient of a random mixture of them. They are weighted so that the
        squared length of a column is about the information on its coordinate.
        """
        mixture = self._mixture
        segment_scales = np.sqrt(self.binding.plan.weights)
        rng = np.random.default_rng(0)
        rows = np.empty((ROWS_PER_COORDINATE * len(point) + SPARE_ROWS, len(point)))
        for row in rows:
            mixture.segment_weights[:] = segment_scales * rng.normal(size=len(segment_scales))
            term_weights = mixture.term_scales * rng.normal(size=len(mixture.term_scales))
            _, gradient = mixture.objective.value_and_gradient(np.concatenate([point, term_weights]))
            row[:] = gradient[: len(point)]
        return np.nan_to_num(rows / np.sqrt(len(rows)), nan=0.0, posinf=0.0, neginf=0.0)

    @cached_property
    def _mixture(self) -> _Mixture:
        binding = self.binding
        tape = binding.tape
        terms, term_scales = self._terms_on_the_tape()
        term_weights = tape.inputs(len(term_scales))
        total = (terms * term_weights).sum()
        inputs = tape.joined([binding.inputs[: binding.active], term_weights])
        unnamed = Coordinate(name="", parameter="", role="", link="identity", start=0.0)
        plan = binding.plan._replace(weights=binding.plan.weights.copy())
        objective = Objective([unnamed] * len(inputs.slots), inputs, total, plan)
        return _Mixture(objective, plan.weights, term_scales)

    def _terms_on_the_tape(self) -> tuple[Term, Array]:
        """The terms that are not segments of history, and the scale of each: both (terms,)."""
        binding = self.binding
        terms = [binding.first_sightings.logs]
        scales = [np.sqrt(binding.first_sightings.counts)]
        for penalty in binding.penalties.values():
            terms.append(penalty.residuals)
            scales.append(np.full(penalty.residuals.shape, np.sqrt(penalty.weight)))
        if binding.counts_population:
            newly_seen = binding.population.first_sightings.sum(4).sum(2)  # (profile, year, event)
            distinct = Term(binding.tape, np.unique(newly_seen.slots))
            terms.append(distinct)
            scales.append(np.full(distinct.shape, 1 / np.sqrt(binding.catalogue.animals)))
        return binding.tape.joined(terms), np.concatenate(scales)

    @cached_property
    def _class_order(self) -> ClassOrder:
        return ClassOrder(self.binding)

    def in_order(self, point: Array) -> Array:
        """The point with its hidden classes renamed so that the first has the lowest value."""
        with_idle = np.concatenate([point, self.binding.start[len(point) :]])
        (renamed,) = self._class_order(with_idle[None])
        return renamed[: len(point)]
