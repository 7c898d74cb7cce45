"""Priors that several populations of a joint fit have in common, and that must count once.

Two penalties are the same if they are the same function of the shared coordinates, whatever their names. That is
tested at random points which agree in the shared coordinates, and in no others.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from hmmcr.graph.identities import Identity
from hmmcr.likelihood.binding import Binding
from hmmcr.likelihood.objective import Objective
from hmmcr.populations.shared_values import AGREEMENT, random_points
from hmmcr.support.errors import listed, warn
from hmmcr.tape.terms import Array, Term

# Two different penalties could be nearly equal at one random point by chance, but hardly at several.
N_POINTS = 3


class _ProbedPenalty(NamedTuple):
    """One population's penalty, with its values at the random points and the coordinates that it reads."""

    population: str
    name: str
    values: Array
    reads: set[Identity]


def objectives_without_repeats(bindings: Mapping[str, Binding], shared: Collection[Identity]) -> list[Objective] | None:
    """Each population's objective, less any penalty that an earlier population has too. None if there is no repeat."""
    points = random_points(bindings, shared, N_POINTS)
    counted: list[_ProbedPenalty] = []
    objectives = []
    has_repeats = False
    for label, binding in bindings.items():
        of_earlier_populations = list(counted)
        total = binding.total
        for name, penalty in binding.penalties.items():
            cost = penalty.weight * penalty.value
            values = binding.function(cost)(points[label])
            probed = _ProbedPenalty(population=label, name=name, values=values, reads=_coordinates_read(binding, cost))
            if _is_repeat(probed, of_earlier_populations):
                total = total - cost
                has_repeats = True
            else:
                _warn_of_rivals(probed, of_earlier_populations, shared)
                counted.append(probed)
        n_active = binding.active
        objectives.append(Objective(binding.coordinates[:n_active], binding.inputs[:n_active], total, binding.plan))
    return objectives if has_repeats else None


def _coordinates_read(binding: Binding, term: Term) -> set[Identity]:
    is_read = binding.tape.depths(term)[binding.inputs.slots] >= 0  # a node that the term does not need has no depth
    return {coordinate.identity for coordinate, read in zip(binding.coordinates, is_read, strict=True) if read}


def _is_repeat(penalty: _ProbedPenalty, earlier: list[_ProbedPenalty]) -> bool:
    if not penalty.reads:
        return False  # a constant moves no estimate
    return any(np.allclose(penalty.values, other.values, rtol=AGREEMENT, atol=0) for other in earlier)


def _warn_of_rivals(penalty: _ProbedPenalty, earlier: list[_ProbedPenalty], shared: Collection[Identity]) -> None:
    """Different penalties on one shared value all count, which is right only if they state different knowledge."""
    shared_reads = penalty.reads.intersection(shared)
    rivals = [f"{other.name} of {other.population}" for other in earlier if other.reads & shared_reads]
    if rivals:
        warn(
            f"The penalty {penalty.name} of {penalty.population} bears on a shared value, as does {listed(rivals)}. "
            "They differ, so each counts. If they state the same knowledge, keep it in one of the fits alone."
        )
