"""What a bound model shows of itself beyond its objective: which terms each coordinate moves, and its symmetries."""

from functools import cached_property

import numpy as np

from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.class_order import ClassOrder
from hmmcr.likelihood.objective import Objective
from hmmcr.parameters.coordinates import Coordinate
from hmmcr.tape.terms import Array, Term


class Structure:
    """Points are over the active coordinates."""

    def __init__(self, binding: Binding) -> None:
        self.binding = binding

    def sensitivities(self, point: Array) -> Array:
        """A matrix (rows, coordinates) with the same null space as the Jacobian of all the terms of the likelihood.

        The terms are the log-probability of each distinct piece of history, the expected first sightings and the
        penalties' residuals. Each row is the exact gradient of a random mixture of them. They are weighted so that the
        squared length of a column is about the information on its coordinate.
        """
        objective, weights, scales = self._mixture
        rng = np.random.default_rng(0)
        # Twice as many rows as columns keep every singular value within a factor of about three.
        rows = np.empty((2 * len(point) + 10, len(point)))
        for row in rows:
            weights[:] = np.sqrt(self.binding.plan.weights) * rng.normal(size=len(weights))
            mixture = scales * rng.normal(size=len(scales))
            row[:] = objective.value_and_gradient(np.concatenate([point, mixture]))[1][: len(point)]
        return np.nan_to_num(rows / np.sqrt(len(rows)), nan=0.0, posinf=0.0, neginf=0.0)

    @cached_property
    def _mixture(self) -> tuple[Objective, Array, Array]:
        """An objective whose last inputs weigh the terms on the tape; its segments' weights; each term's scale."""
        binding, tape = self.binding, self.binding.tape
        terms = [(binding.first_sightings.logs, np.sqrt(binding.first_sightings.counts))]
        terms += [(penalty.residuals, np.sqrt(penalty.weight)) for penalty in binding.penalties.values()]
        if binding.counts_population:
            new = binding.population.first_sightings.sum(4).sum(2).slots
            terms.append((Term(tape, np.unique(new)), 1 / np.sqrt(binding.catalogue.animals)))
        scales = np.concatenate([np.broadcast_to(scale, term.shape) for term, scale in terms])

        mixture, weights = tape.inputs(len(scales)), binding.plan.weights.copy()
        total = (tape.joined([term for term, _ in terms]) * mixture).sum()
        inputs = tape.joined([binding.inputs[: binding.active], mixture])
        unnamed = [Coordinate("", "", "", "identity", 0.0)] * len(inputs.slots)
        return Objective(unnamed, inputs, total, binding.plan._replace(weights=weights)), weights, scales

    @cached_property
    def _order(self) -> ClassOrder:
        return ClassOrder(self.binding)

    def in_order(self, point: Array) -> Array:
        """The point with its hidden classes renamed so that the first has the lowest value."""
        whole = np.concatenate([point, self.binding.start[len(point) :]])
        return self._order(whole[None])[0, : len(point)]
