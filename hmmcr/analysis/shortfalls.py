"""Warnings for the cases in which simulation has shown that intervals hold the truth too seldom."""

import numpy as np

from hmmcr.analysis.intervals import Table, Uncertainty
from hmmcr.analysis.quantities import PARAMETER, Quantity
from hmmcr.graph.series import names_behind
from hmmcr.likelihood.objective import Objective
from hmmcr.likelihood.segments import empty_plan
from hmmcr.support.errors import listed, warn

PULLED = 0.5  # standard errors: a bias of this size lowers a 95% interval's coverage to 92%
NEARLY_CONFOUNDED = 0.99  # a correlation at which each error is seven times what it would be with the other known


def warn_of_short_intervals(uncertainty: Uncertainty, named: dict[str, Quantity], table: Table) -> None:
    parameters = uncertainty.binding.graph.model.parameters
    plain = {
        name: each
        for (name, each), note in zip(named.items(), table.note, strict=True)
        if each.kind == PARAMETER and each.identity.name in parameters and note == ""
    }
    _warn_of_spreads_at_zero(uncertainty)
    if plain and uncertainty.optimum.converged:
        rows = uncertainty.linearised(list(plain.values())).jacobian @ uncertainty.root
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        units = np.divide(rows, lengths, out=np.zeros(rows.shape), where=lengths > 0)
        _warn_of_pulls(uncertainty, plain, units)
        _warn_of_near_confounding(uncertainty, plain, units)


def _warn_of_spreads_at_zero(uncertainty: Uncertainty) -> None:
    at_zero = {each.name for each, edge in zip(uncertainty.binding.coordinates, uncertainty.edge, strict=True) if edge}
    for name, predictor in uncertainty.binding.parameters.predictors.items():
        for term, effect in predictor.random.items():
            if effect.name in at_zero:
                warn(
                    f"{effect.name} is estimated as zero, so the values of {name} by {term} are not told apart, and "
                    "their intervals are too narrow for any one of them. Sample a posterior, or fix "
                    f"{effect.name} at its upper limit, to see how far they may differ."
                )


def _warn_of_pulls(uncertainty: Uncertainty, plain: dict[str, Quantity], units: np.ndarray) -> None:
    """A penalty that the data resist moves other parameters, and their intervals take no account of its being wrong."""
    binding, graph = uncertainty.binding, uncertainty.binding.graph
    # Starting numbers and single years' effects are what the papers' penalties are there to steady.
    life_history = {
        name for name in graph.parameters_in(graph.moving_sites) if not binding.parameters.predictors[name].random
    }
    for name, penalty in binding.penalties.items():
        if name.startswith(("prior on ", "borrowed ")):
            continue  # the user has just asked for its pull
        cost = Objective(binding.coordinates, binding.inputs, penalty.weight * penalty.value, empty_plan())
        shifts = units @ (cost.value_and_gradient(uncertainty.point)[1] @ uncertainty.root)
        read = names_behind(graph, graph.written_out(graph.model.penalties[name].on, name))
        moved = [
            label
            for (label, each), shift in zip(plain.items(), shifts, strict=True)
            if abs(shift) > PULLED and graph.tied_to(each.identity.name) in life_history - read
        ]
        if moved:
            warn(
                f"The penalty '{name}' moves {listed(moved, 6)} by over half a standard error. If what it assumes is "
                "wrong, those intervals will often miss. Compare several weights with `sweep`."
            )


def _warn_of_near_confounding(uncertainty: Uncertainty, plain: dict[str, Quantity], units: np.ndarray) -> None:
    """Along such a ridge the estimates stray towards its ends, and take their neighbours with them."""
    graph, names = uncertainty.binding.graph, list(plain)
    owners = np.array([graph.tied_to(each.identity.name) for each in plain.values()])
    is_pair = np.triu((abs(units @ units.T) > NEARLY_CONFOUNDED) & (owners[:, None] != owners))
    pairs = {(owners[one], owners[other]): (names[one], names[other]) for one, other in np.argwhere(is_pair)[::-1]}
    for (one, other), labels in pairs.items():
        rows = [row for owner in (one, other) for row in uncertainty.binding.parameters.sharing.get(owner, ())]
        neighbours = sorted({member for row in rows for member, _ in row.members} - {one, other})
        also = f", and those of {listed(neighbours)}," if neighbours else ""
        warn(
            f"The data can hardly tell {labels[0]} from {labels[1]}: their estimates have a correlation beyond "
            f"{NEARLY_CONFOUNDED}. Their intervals{also} may miss too often. Fix one, or give it a prior."
        )
